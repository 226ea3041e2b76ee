"""Random trips, written in a random spelling of their times, delimiters and names."""

import csv
import datetime as dt
import io
from collections import Counter

ENDS = [
    *(("origin", "destination"), ("From Station", "To Station"), ("origen", "destino")),
    *(("start_station_id", "end_station_id"), ("source", "target"), ("출발역", "도착역")),
]
MONTHS = [
    "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec",
    "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
    "Januar Februar März April Mai Juni Juli August September Oktober November Dezember",
    "ene feb mar abr may jun jul ago sep oct nov dic",
    "января февраля марта апреля мая июня июля августа сентября октября ноября декабря",
]
DATES = [
    *("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%-m/%-d/%y", "%d.%m.%y", "%y/%m/%d", "%y-%m-%d"),
    *("%Y%m%d", "%y%m%d", "%d%m%Y", "%m%d%Y", "%d%m%y", "%Y年%-m月%-d日", "%-d {} %Y", "%d-{}-%y"),
]
PARTS = [
    ("year", "month", "day", "hour", "minute"),
    ("Jahr", "Monat", "Tag", "Stunde", "Minute"),
    ("año", "mes", "día", "hora", "minuto"),
    ("年", "月", "日", "時", "分"),
]


def minutes(time):
    return 60 * time.hour + time.minute


def marked(time, form, halves):
    return time.strftime(form).format(halves[time.hour // 12])


WRITTEN = [
    *(lambda t, f=f: t.strftime(f) for f in ("%H:%M", "%-H:%M:%S", "%Hh%M", "%-H時%-M分")),
    *(lambda t, f=f: t.strftime(f) for f in ("%I:%M %p", "%H%M", "%H%M%S", "%H.%M")),
    lambda t: marked(t, "{} %-I:%M", ("오전", "오후")),
    lambda t: marked(t, "{}%I:%M:%S", ("上午", "下午")),
    lambda t: marked(t, "%-I:%M {}", ("a. m.", "p. m.")),
    lambda t: 100 * t.hour + t.minute,
]
COUNTED = [
    lambda t: 10_000 * t.hour + 100 * t.minute,
    lambda t: round(t.hour + t.minute / 100, 2),
    lambda t: round(minutes(t) / 60, 2),
    lambda t: round(minutes(t) / 1440, 6),
    minutes,
    lambda t: 60 * minutes(t),
]


def _time_columns(random, step):
    """Return a function for each column of the time, by its name."""
    form, months = random.choice(DATES), random.choice(MONTHS).split()
    lost = random.random() < 0.5

    def date(time, more=""):
        text = time.strftime(form + more).format(months[time.month - 1])
        return int(text) if lost and text.isdecimal() else text

    day, clock = random.choice([("date", "time"), ("Fecha", "Hora"), ("Datum", "Uhrzeit")])
    stamp = random.choice(["time", "started_at", "timestamp", "when"])
    written, counted, first = random.choice(WRITTEN), random.choice(COUNTED), random.randrange(2)
    *calendar, hour, minute = random.choice(PARTS)
    fields = dict(
        zip(calendar, (lambda t: t.year, lambda t: t.month, lambda t: t.day), strict=True)
    )
    sixtieths = {hour: lambda t: t.hour, minute: lambda t: t.minute}
    halved = {hour: lambda t: f"{t:%-I}", "AM/PM": lambda t: f"{t:%p}"}
    layouts = [
        {stamp: lambda t: f"{date(t)} {written(t)}"},
        {day: date, clock: written},
        {day: date, clock: counted},
        {day: date, "time_slot": lambda t: minutes(t) // step + first},
        {day: date} | sixtieths,
        fields | sixtieths,
        fields | sixtieths | halved,
        {stamp: lambda t: int(t.replace(tzinfo=dt.UTC).timestamp())},
    ]
    if not form.strip("%Yymd"):
        more = "%H" if step == 60 else random.choice(["%H%M", "%H%M%S"])
        layouts += [{stamp: lambda t: date(t, more)}] * 3
    return random.choice(layouts)


def random_file(random):
    """Return a file's text, its `freq`, and its trips by origin, destination and slot."""
    step = random.choice([15, 30, 60])
    start = dt.datetime(2009, 1, 1) + dt.timedelta(random.randrange(5800))
    days, exact = random.choice([1, 2, 5, 20, 45]), random.random() < 0.5
    low, high = random.choice([(0, 24), (0, 24), (5, 24), (6, 20), (7, 10)])
    columns, ends = _time_columns(random, step), random.choice(ENDS)
    rows, trips = [], Counter()
    for _ in range(random.choice([12, 60, 300])):
        minute = random.randrange(60 * low, 60 * high)
        slot = start + dt.timedelta(random.randrange(days), minutes=minute // step * step)
        time = slot + dt.timedelta(minutes=minute % step * exact)
        pair = random.sample(["Elm", "Oak", "Ash", "Yew"], 2)
        rows.append(dict(zip(ends, pair, strict=True)) | {n: f(time) for n, f in columns.items()})
        trips[*pair, f"{slot:%Y-%m-%d %H:%M}"] += 1
    text, header = io.StringIO(), random.sample([*rows[0]], len(rows[0]))
    writer = csv.DictWriter(text, header, delimiter=random.choice(",;\t|"))
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue(), f"{step}min", trips
