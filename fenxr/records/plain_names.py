"""The commonest English names of columns, which go before all others that fit.

The wider vocabulary has false friends: beside "origin", "hour" and "trips", the columns
"sender_id", "tid" and "valor" are something else.
"""

from __future__ import annotations

import re
from collections.abc import Iterable

from fenxr.records.formats.table import Table
from fenxr.records.names import key

_SIDE = (
    "(?:orig(?:in)?|start(?:ing)?|from|source|src|pu|pickup|entry|boarding|departure|checkout"
    "|dest(?:ination)?|dst|end(?:ing)?|to|target|do|dropoff|exit|alighting|arrival|return)"
)
_PLACE = (
    "(?:station|stn|stop|loc(?:ation)?|zone|node|place|kiosk|dock|airport|(?:community)?area|city)"
)
END = re.compile(f"(?:{_SIDE}{_PLACE}?|{_PLACE}{_SIDE}|o|d)(?:id|code|number|no|name)?")
TIME = re.compile(
    "(?:[lt]pep|trip|ride|rental|journey|transit|event|service|travel|business|operating)?"
    "(?:start(?:ed|ing)?|begin|pickup|depart(?:ure|ed)?|checkout|entry|boarding|observed|recorded)?"
    "(?:at|ts|timestamp|date(?:(?:and)?time)?|day|(?:time|hour|hr)(?:ofday|slot)?)?(?:local|utc)?"
)
COUNTS = re.compile(
    "(?:n|num|numberof|total|estimated)?(?:ridership|trips|rides|riders|journeys|passengers)"
    "|(?:trips?|rides?|journey)?counts?|cnt|n|flows?|volume|value|pax|demand"
)


def among(table: Table, positions: Iterable[int], names: re.Pattern[str]) -> list[int]:
    return [at for at in positions if names.fullmatch(key(table.header[at]))]
