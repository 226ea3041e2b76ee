"""What the words in a column's name mean, in the main languages of open transport data."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

# Each idea's words, without case or accents. They may be run together, in any order.
_WORDS = {
    "start": """origin orig org start starting started begin from source src pickup entry boarding
        departure depart departed dep checkout sender caller tapin tapon strt rent unlock
        origen retiro inicio
        inicial entrada ascenso subida desde origem retirada embarque partida origine debut emprunt
        entree montee partenza inizio quelle quell abfahrt einstieg ausleihe beginn herkunft
        herkomst vertrek instap checkin fra fran avgang lahto poczatkowa wynajmu baslangic binis
        отправления начала откуда 起点 起始 起 出发 出發 出発 开始 開始 进站 進站 上车 上車 借车
        借車 乗車 発 출발 승차 대여 시작""",
    "end": """destination dest dst end ending ended target dropoff exit alighting arrival arr return
        receiver recipient callee tapout tapoff lock
        destino arribo llegada fin final descenso bajada
        hasta devolucion devolucao desembarque chegada saida fim arrivee retour sortie descente
        destinazione arrivo uscita ziel ende ankunft ausstieg ruckgabe nach bestemming aankomst
        uitstap eind naar til till ankomst slut slutt paluu palautus koncowa zwrotu bitis varis inis
        назначения прибытия окончания куда 终点 終點 終点 迄 目的 到达 到達 到着 结束 結束 終了 出站
        下车 下車 还车 還車 降車 着 도착 하차 반납 종료""",
    # A departure beside an arrival, and an exit beside an entry.
    "leaving": "salida",
    "place": """station stn stop location loc zone node place kiosk dock airport area community city
        terminal statn
        estacion parada zona estacao paragem gare arret stazione fermata haltestelle
        bahnhof ort halte plaats stasjon hallplats asema stacja istasyon durak станция станции 站点
        站點 车站 車站 場站 站 駅 地 역 정류장 대여소""",
    "id": "id uid identifier identifiant kennung tunnus",
    "code": "code codigo codice cod kod код 代码 代碼 コード 코드",
    "number": "number no num nr numero nummer номер 编号 編號 番号 번호",
    "name": "name nombre nome nom naam navn namn nimi nazwa название 名称 名稱 名 명",
    "latitude": "latitude lat latitud latitudine breite breitengrad широта 纬度 緯度 위도",
    "longitude": """longitude lon lng long longitud longitudine lange langengrad долгота 经度 經度
        経度 경도""",
    "stamp": "datetime timestamp ts zeitstempel zeitpunkt horodatage horodate 日時 일시",
    "date": "date dt fecha data datum dato pvm tarih дата 日期 日付 年月日 날짜 일자",
    "day": "day dia jour giorno tag dag paiva dzien gun день 日 일",
    "time": """time tiempo horario zeit uhrzeit tijd tid aika czas zaman время 时间 時間 時刻 시간
        시각""",
    "hour": "hour hr hora heure ora stunde uur timme tunti godzina saat час 小时 时 時 시",
    "minute": "minute min minuto minuut minut 分 분",
    "second": "second sec segundo seconde secondo sekunde 秒 초",
    "month": "month mes mois mese monat maand maned manad miesiac месяц 月 월",
    "year": "year yr ano annee anno jahr jaar rok год 年 년",
    "slot": """slot interval period bin band franja periodo intervalo periode tranche creneau fascia
        intervall 时段 時段 時間帯 시간대""",
    "local": "local utc",
    "trip": """trip ride journey rental lpep tpep transit event service travel business operating
        observed recorded viaje viagem trajet voyage viaggio fahrt reise rit reis 기준""",
    "trips": """trips rides journeys riders ridership passengers pax flow flows volume demand viajes
        pasajeros viajeros afluencia flujo viagens passageiros fluxo trajets voyages voyageurs
        passagers deplacements flux viaggi passeggeri spostamenti flusso fahrten reisen reisende
        fahrgaste wege ritten reizigers reiser resor matkat podroze yolcu поездки поездок 人次 客流
        客流量 流量 人数 人數 乗客数 인원 승객수 통행량 건수""",
    "count": """count counts cnt quantity qty cantidad conteo quantidade qtd nb quantita conteggio
        anzahl aantal antall antal liczba sayisi количество 数量 數量 次数 件数""",
    "total": "total estimated sum",
    "value": "value valor valeur valore wert waarde",
    "reading": "reading measurement observation speed traveltime",
    # What one trip has, and so is no number of trips.
    "trait": """duration dur length distance dist km miles meters metres minutes mins seconds secs
        hours elapsed delay fare price cost amount fee tip tips tolls tax extra
        extras charges temperature battery rating surcharge age birth
        gender sex type class bike bicycle vehicle user customer card passenger party port zip
        route line flight week weekday dow index row unnamed duracion distancia edad genero bici
        usuario tarifa duracao idade duree durata distanza dauer distanz entfernung preis duur
        afstand""",
}
# Too short to be sure of: "do" is a drop-off in New York, and "of the" in Lisbon.
_FAINT = {
    "start": "o pu on in von van de da i u",
    "end": "d to do off out a para vers bis j v",
    "count": "n",
    "": "of the and at del la el du des di della der y e et und",
}
_IDEAS = {word: idea for idea, words in _WORDS.items() for word in words.split()}
_FAINT_IDEAS = {word: idea for idea, words in _FAINT.items() for word in words.split()}
# Joined up, these halves are words of their own.
_HALVES = re.compile(r"\b(pick|drop|check|tap|date|time) (up|off|out|in|on|stamp|time)\b")
# Zeek's logs have many more pairs of "orig" and "resp", for ports, bytes and packets.
_ZEEK = {"id.orig_h": "origin id", "id.resp_h": "destination id"}
_LONGEST = 60


class Meaning(NamedTuple):
    ideas: frozenset[str]
    #: The words that are not known.
    others: tuple[str, ...]

    def has(self, *ideas: str) -> bool:
        return not self.ideas.isdisjoint(ideas)

    def only(self, *ideas: str) -> bool:
        """Return whether it says something, and nothing but some of these."""
        return bool(self.ideas) and not self.others and self.ideas <= {*ideas}


@lru_cache(maxsize=2**12)
def meaning(name: str) -> Meaning:
    """Return the ideas in a name.

    >>> [sorted(meaning(name).ideas) for name in ("PULocationID", "Estación de destino", "출발역")]
    [['id', 'place', 'start'], ['end', 'place'], ['place', 'start']]
    """
    if len(name) > _LONGEST:
        return Meaning(frozenset(), (name,))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])|(?<=\D)(?=\d)", " ", name)
    words = _words(_ZEEK.get(name, spaced))
    # Capitals may mislead, as in "PUlocationID".
    if not _unknown(whole := _words(name)) and (_unknown(words) or len(whole) < len(words)):
        words = whole
    others = _unknown(words)
    ideas = {_IDEAS[word] for word in words if word in _IDEAS}
    faint = {_FAINT_IDEAS[word] for word in words if word in _FAINT_IDEAS} - {""}
    # "de" and "a" are ends when they stand alone, and otherwise only join other words.
    joining = len(words) > 1 and not {"o", "d", "pu", "do", "to", "on", "off", "von"} & {*words}
    if ideas & {"start", "end", "leaving"} or joining or faint >= {"start", "end"}:
        faint -= {"start", "end"}
    # "Number of trips" counts, and "trip number" names.
    if ideas & {"number", "name"} and "trips" in ideas:
        ideas -= {"number", "name"}
    if "at" in words and ideas & {"start", "end", "trip"}:
        ideas.add("stamp")
    return Meaning(frozenset(ideas | faint), others)


def folded(text: str) -> str:
    """Return text without case, and Latin letters without their accents."""
    parts = unicodedata.normalize("NFKD", text.casefold().replace("\u0131", "i").replace("ø", "o"))
    return unicodedata.normalize("NFC", re.sub("(?<=[a-z])[\u0300-\u036f]+", "", parts))


def _words(name: str) -> list[str]:
    chunks = _HALVES.sub(r"\1\2", " ".join(re.findall(r"[^\W_]+", folded(name)))).split()
    return [word for chunk in chunks for word in _parted(chunk) or [chunk]]


def _unknown(words: list[str]) -> tuple[str, ...]:
    return tuple(word for word in words if word not in _IDEAS and word not in _FAINT_IDEAS)


def _parted(chunk: str) -> list[str] | None:
    """Return the fewest known words that spell a chunk, such as "startstationid"."""
    best: dict[int, list[str]] = {0: []}
    for stop in range(1, len(chunk) + 1):
        ways = [
            [*words, chunk[start:stop]]
            for start, words in best.items()
            if _may_join(chunk[start:stop], start)
        ]
        if ways:
            best[stop] = min(ways, key=len)
    return best.get(len(chunk))


def _may_join(word: str, start: int) -> bool:
    # German joins its words with an "s", which also makes a plural.
    inside = ("of", "and", "at", "to") if start else ("o", "d", "n", "pu", "do", "to")
    return word in _IDEAS or word in inside
