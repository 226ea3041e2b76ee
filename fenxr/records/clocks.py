"""Clocks in text, and parting them from their dates."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fenxr.numerics.passes import Array
from fenxr.records.cells import distinct, floats, groups, is_number, matching, trimmed
from fenxr.records.options import HOUR, SECOND

AM, PM = (
    r"a\.? ?m\.?|上午|午前|오전|凌晨|早上|vorm\.?",
    r"p\.? ?m\.?|下午|午後|오후|晚上|nachm\.?",
)
NUMBER = r"^\d{1,20}(?:[.,]\d+)?(?:[eE][-+]?\d\d?)?$"
_PARTS = (
    r"(?i)^(?P<date>.*?)(?:(?:[T_]|,? +(?:at |um |à |a las |- )?)"
    r"(?P<clock>\d\d?(?:[:h]\d\d.*|h|\.\d\d(?:\.\d\d[.,\d]*)?(?: ?[ap]m)?| ?[ap]m)|\d{6}Z?))?$"
)
_DIGITS_AFTER = (
    r"^(?P<date>\d{6}|\d{8}|\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|.*[日일]|\d\d?\W+\pL+\W+\d{2,4})"
    r"[ T_-](?P<clock>\d{1,6}(?:[.,]\d+)?)$"
)
_CLOCK = (
    r"(?i)^(?P<hour>\d\d?)(?: ?h|[:.h]?(?P<minute>[0-5]\d)"
    r"(?:[:.]?(?P<second>[0-5]\d(?:[.,]\d+)?))?)?"
    r" *(?:(?P<half>[ap])m?)? *(?P<utc>Z|UTC|GMT)?"
    r"(?:(?P<sign>[-+])(?P<hours>[01]\d):?(?P<minutes>[0-5]\d)?)?$"
)
_ONE = r"\d\d?(?::?\d\d)?(?: ?[ap]m|h)?"
# Other spellings, as the plain ones. Each is tried only where its first pattern is found.
_REWRITES = {
    r"[^\x00-\x7f]": (
        (r"(\d) ?[時时点點시] ?(\d)(\D|$)", r"\1時0\2\3"),
        (r"(\d) ?[分분] ?(\d)(\D|$)", r"\1分0\2\3"),
        (r"(\d) ?[時时点點시] ?(\d\d) ?[分분] ?(\d\d) ?[秒초]?", r"\1:\2:\3"),
        (r"(\d) ?[時时点點시] ?(\d\d) ?[分분]?", r"\1:\2"),
        (r"(\d) ?[時时点點시][台대]?", r"\1:00"),
        (r"([日일)])(\d)", r"\1 \2"),
        (rf" ?(?:{AM}) ?(\d[\d:.]*)$", r" \1 am"),
        (rf" ?(?:{PM}) ?(\d[\d:.]*)$", r" \1 pm"),
        (r"^ ", ""),
    ),
    r"(?i)[ap](?:\.| m|m\.)|(?:vor|nach)m|uhr$|[午오]": (
        (rf"(?i)(\d) ?(?:{AM})($|[ -])", r"\1 am\2"),
        (rf"(?i)(\d) ?(?:{PM})($|[ -])", r"\1 pm\2"),
        (r"(?i) uhr$", ""),
    ),
    r"\d{4}:\d\d:|:.* \d{4}$|^\d\d?:.*[/.-].*[/.-]": (
        (r"^(\d\d?/?[A-Za-z]{3}/?\d{4}):", r"\1 "),
        (r"^(.*[A-Za-z].* \d\d?) (\d\d?:\d\d.*) (\d{4})$", r"\1 \3 \2"),
        (r"^(\d\d?:[\d:]+(?: [ap]m)?),? (\d+[/.-]\d+[/.-]\d+)$", r"\2 \1"),
    ),
}


def split(column: pa.Array) -> tuple[pa.Array, Array, pa.Array]:
    """Return the distinct dates of a text column, each row's place in them, and its clock."""
    column = trimmed(column)
    # Most files have a date, a space and a clock, and a split is far quicker than a pattern.
    for gap in " T":
        plain = rf"^[\d/.-]{{6,10}}{gap}\d\d?:"
        if matching(column[:1], plain).all() and matching(column, plain).all():
            pair = pc.split_pattern(column, gap, max_splits=1)
            return *distinct(pc.list_element(pair, 0)), pc.list_element(pair, 1)
    values, where = distinct(column)
    if matching(values, NUMBER).all():
        return values, where, pa.repeat("", len(where))
    values = _plain(values)
    parts = groups(values, _PARTS)
    if (after := matching(values, _DIGITS_AFTER)).any():
        others = groups(values, _DIGITS_AFTER)
        parts = {name: pc.if_else(after, others[name], parts[name]) for name in parts}
    dates, which = distinct(parts["date"])
    return dates, which[where], parts["clock"].take(where)


def spelled(column: pa.Array, alone: bool) -> tuple[pa.Array, Array]:
    """Return the distinct clocks in their plain spelling, and each row's place in them.

    A clock that is `alone` in its column may be a range, or have a date that means nothing.
    """
    if pa.types.is_timestamp(column.type):
        column = pc.local_timestamp(column).cast(pa.time64("us"), safe=False)
    values, where = distinct(column)
    texts = _plain(trimmed(values.cast(pa.string())))
    if alone and not is_number(values):
        # "07:00-08:00" is a range, and "07:00:00-08:00" is a time with an offset.
        span = rf"(?i)^({_ONE}) *(?:[-~\x{{2013}}]|to|a|bis) *{_ONE}$"
        ranged = matching(texts, span)
        # In "1-2 pm" the start's half of the day is not written.
        open_half = matching(texts, r"(?i)^[\d: ]+(?:[-~\x{2013}]|to).*m$")
        texts = pc.if_else(
            ranged & ~open_half, pc.replace_substring_regex(texts, span, r"\1"), texts
        )
        texts = pc.if_else(ranged & matching(texts, r"^\d\d?$"), _with(texts, ":00"), texts)
        texts = pc.replace_substring_regex(texts, r"^[\d/.-]{8,10}[ T]|^0 days ", "")
    return texts, where


def bare(texts: pa.Array) -> Array:
    """Return the texts that are only a number, with NaN for the others."""
    numbers = pc.if_else(matching(texts, NUMBER), texts, "")
    return floats(pc.replace_substring(numbers, ",", "."))


def read(texts: pa.Array) -> tuple[Array, Array]:
    """Return the microseconds since midnight and the offsets from UTC, with NaN for none."""
    parts = groups(texts, _CLOCK)
    hour, minute, second, hours, minutes = (
        floats(pc.replace_substring(parts[name], ",", "."))
        for name in ("hour", "minute", "second", "hours", "minutes")
    )
    halved = np.where(hour <= 12, hour % 12 + 12 * matching(parts["half"], "[pP]"), np.nan)
    hour = np.where(matching(parts["half"], "."), halved, hour)
    # Timetables go on counting past midnight: 25:10.
    hour = np.where(hour < 48, hour, np.nan)
    seconds = 3600 * hour + 60 * np.nan_to_num(minute) + np.nan_to_num(second)
    offset = (hours + np.nan_to_num(minutes) / 60) * np.where(matching(parts["sign"], "-"), -1, 1)
    offset = np.where(np.isnan(offset) & matching(parts["utc"], "."), 0, offset) * HOUR
    return np.floor((seconds + 1e-9) * SECOND), offset


def halves(column: pa.Array) -> Array:
    """Return 0 for AM and 1 for PM, with NaN for anything else."""
    values, where = distinct(column)
    texts = trimmed(values.cast(pa.string()))
    found = [matching(texts, f"(?i)^(?:{half})$") for half in (f"a|{AM}", f"p|{PM}")]
    return np.select(found, [0, 1], np.nan)[where]


def _with(texts: pa.Array, ending: str) -> pa.Array:
    return pc.binary_join_element_wise(texts, ending, "")


def _plain(texts: pa.Array) -> pa.Array:
    if matching(texts, r"^[\d:]*(?: [AP]M)?$").all():
        return texts
    for sign, rewrites in _REWRITES.items():
        if matching(texts, sign).any():
            for pattern, replacement in rewrites:
                texts = pc.replace_substring_regex(texts, pattern, replacement)
    return texts
