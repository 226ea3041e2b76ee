"""The usual names of columns, and which row of a file holds them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Sequence

_START = "origin|orig|start|starting|from|source|src|pu|pickup|entry|boarding|departure|checkout"
_END = "destination|dest|dst|end|ending|to|target|do|dropoff|exit|alighting|arrival|return"
_PLACE = "station|stn|stop|location|loc|zone|node|place|kiosk|dock|airport|(?:community)?area|city"
_KIND = "(?P<kind>id|code|number|no|name|)"
_BEGIN = (
    "(?:[lt]pep|trip|ride|rental|journey)?"
    "(?:start|started|starting|begin|pickup|departure|depart|departed|checkout|entry|boarding)"
)
_ZONE = "(?:local|utc)?"

ENDS = {
    "origin": re.compile(f"(?:(?:{_START})(?:{_PLACE})?|(?:{_PLACE})(?:{_START})|o){_KIND}"),
    "destination": re.compile(f"(?:(?:{_END})(?:{_PLACE})?|(?:{_PLACE})(?:{_END})|d){_KIND}"),
}
# A name that says "start" goes before one that does not.
STAMPS = (
    re.compile(f"{_BEGIN}(?:at|datetime|dateandtime|timestamp|ts){_ZONE}|started"),
    re.compile(
        f"(?:(?:transit|event|trip)?(?:timestamp|datetime)|ts|observedat|recordedat){_ZONE}"
    ),
)
DATES = (
    re.compile(f"{_BEGIN}(?:date|day){_ZONE}"),
    re.compile("(?:service|trip|travel|business|operating)?date|(?:service)?day"),
)
CLOCKS = (
    re.compile(f"{_BEGIN}(?:time|hour){_ZONE}"),
    re.compile(f"(?:time|hour|hr)(?:ofday|slot)?{_ZONE}"),
)
TIMES = (*STAMPS, *DATES, *CLOCKS)
# These name a place in some files and a time in others.
EITHER = re.compile("start|departure|pickup|checkout|end|arrival|dropoff|return")
# Not `passenger_count`, which in taxi records is the size of the party on one trip.
COUNTS = re.compile(
    "(?:n|num|numberof|total|estimated)?(?:ridership|trips|rides|riders|journeys|passengers)"
    "|(?:trips?|rides?|journey)?counts?|cnt|n|flows?|volume|value|pax|demand"
)
READINGS = re.compile("value|reading|measurement|observation|speed|traveltime")

_DATE = re.compile(
    r"\d{1,4}[-/.年] ?\d\d?[-/.月] ?\d|\d\d?[- ]?[A-Za-z]{3,9}[- ,.]*\d\d"
    r"|[A-Za-z]{3,9}\.? \d\d?,? \d{4}|\d{8}|\d{5}([.,]\d+)?$"
)


def key(name: str) -> str:
    """Return a name without its case, spacing and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def is_date(cell: str) -> bool:
    return bool(_DATE.match(cell.strip()))


def known(row: Sequence[str], named: Collection[str]) -> int:
    """Return how many cells are usual names of columns, or among the keys in `named`."""
    patterns = (*ENDS.values(), *TIMES)
    keys = {key(cell) for cell in row} - {""}
    return sum(k in named or any(p.fullmatch(k) for p in patterns) for k in keys)


def find_header(rows: Sequence[Sequence[str]], named: Collection[str]) -> tuple[list[str], int]:
    """Return the columns' names, all empty if there is no header, and the first row of data."""
    wide = [at for at, row in enumerate(rows) if sum(bool(cell.strip()) for cell in row) >= 3]
    if not wide:
        return [cell.strip() for cell in max(rows, key=len, default=[])], len(rows)
    dated = [at for at in wide if any(map(is_date, rows[at]))]
    scores = {at: known(rows[at], named) for at in wide[:50] if at not in dated}
    above = [at for at in wide if not dated or at < dated[0]]
    if scores and max(scores.values()) >= 3:
        at = max(scores, key=lambda at: scores[at])
    elif above:
        at = max(above, key=lambda at: (len(rows[at]), scores.get(at, 0), at if dated else -at))
    else:
        widths = [len(rows[at]) for at in dated]
        return [""] * max(widths, key=widths.count), dated[0]
    return [cell.strip() for cell in rows[at]], at + 1
