"""The names of months and weekdays, in the main languages of open transport data."""

from __future__ import annotations

from functools import lru_cache

from fenxr.records.words import folded

# English, Spanish, Portuguese, French, Italian, German, Dutch, Nordic, Finnish, Polish, Turkish
# and Russian, without accents. A month's name is often declined in a date.
_MONTHS = (
    "january enero janeiro janvier gennaio januar janner januari tammikuuta styczen stycznia ocak"
    " январь января",
    "february febrero fevereiro fevrier febbraio februar februari helmikuuta luty lutego subat"
    " февраль февраля",
    "march marzo marco mars marz maerz mrz maart mrt marts maaliskuuta marzec marca mart марта",
    "april abril avril aprile huhtikuuta kwiecien kwietnia nisan апрель апреля",
    "may mayo maio mai maggio mei maj toukokuuta maja mayis май мая",
    "june junio junho juin giugno juni kesakuuta czerwiec czerwca haziran июнь июня",
    "july julio julho juillet luglio juli heinakuuta lipiec lipca temmuz июль июля",
    "august agosto aout augustus augusti elokuuta sierpien sierpnia agustos августа",
    "september septiembre setiembre setembro septembre settembre syyskuuta wrzesien wrzesnia eylul"
    " сентябрь сентября",
    "october octubre outubro octobre ottobre oktober lokakuuta pazdziernika ekim октябрь октября",
    "november noviembre novembro novembre listopada kasim ноябрь ноября",
    "december diciembre dezembro decembre dicembre dezember desember joulukuuta grudzien grudnia"
    " aralik декабрь декабря",
)
_WEEKDAYS = """monday tuesday wednesday thursday friday saturday sunday weekdays weekends holidays
    lunes martes miercoles jueves viernes sabado domingo laborable festivo segunda terca quarta
    quinta sexta lundi mardi mercredi jeudi vendredi samedi dimanche lunedi martedi mercoledi
    giovedi venerdi sabato domenica montag dienstag mittwoch donnerstag freitag samstag sonntag
    werktag maandag dinsdag woensdag donderdag vrijdag zaterdag zondag"""
_SHORTEST = 3


@lru_cache(maxsize=2**10)
def month(word: str) -> int | None:
    """Return the number of the one month whose name starts with `word`.

    >>> month("Mär"), month("déc"), month("jui")
    (3, 12, None)
    """
    start = folded(word).rstrip(".")
    if start == "marraskuuta":  # Finnish for November, which would make "mar" two months
        return 11
    found = [at for at, names in enumerate(_MONTHS, 1) if f" {start}" in f" {names}"]
    return found[0] if len(found) == 1 and len(start) >= _SHORTEST else None


def is_weekday(cell: str) -> bool:
    start = folded(cell).rstrip(".")
    return len(start) > 1 and any(name.startswith(start) for name in _WEEKDAYS.split())
