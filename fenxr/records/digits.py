"""Times that are one number: Unix times, spreadsheets' days, and digits run together."""

from __future__ import annotations

import numpy as np

from fenxr.numerics.passes import Array
from fenxr.records.options import DAY, SECOND

UNIX, SERIAL = "Unix times", "spreadsheet dates"
#: Each layout may go on with HH, HHMM or HHMMSS. Its value is its place in `dates.ORDERS`.
LAYOUTS = {"YYYYMMDD": 2, "MMDDYYYY": 0, "DDMMYYYY": 1, "MMDDYY": 0, "DDMMYY": 1, "YYMMDD": 2}
FORMS = (UNIX, SERIAL, *LAYOUTS)
_EXCEL_1970 = 25_569


def read(numbers: Array, form: str) -> Array:
    """Return microseconds since 1970, with NaN for a number that is not of this form.

    >>> read(np.array([1970010200.0, 1970013200.0]), "YYYYMMDD") / DAY
    array([ 1., nan])
    """
    if form in LAYOUTS:
        return _run_together(numbers, form)
    wall = np.full(len(numbers), np.nan)
    if form == SERIAL:
        serial = (numbers > 20_000) & (numbers < 80_000)
        wall[serial] = np.rint((numbers[serial] - _EXCEL_1970) * 86_400) * SECOND
        return wall
    # From 1979 to 2103, the ranges of seconds, milli-, micro- and nanoseconds do not meet.
    for unit in (SECOND, 1000, 1, 1e-3):
        unix = (numbers > 3e8 * SECOND / unit) & (numbers < 4.2e9 * SECOND / unit)
        wall[unix] = np.rint(numbers[unix] * unit)
    return wall


def _run_together(numbers: Array, layout: str) -> Array:
    numbers = np.where(np.isfinite(numbers), numbers, 0)
    numbers = np.where((numbers > 1e16) & (numbers < 1e17), numbers // 1000, numbers)  # with ms
    usable = (numbers > 0) & (numbers < 1e14)
    whole = np.where(usable, numbers, 0).astype(np.int64)
    usable &= (whole == numbers) | (whole > 1e12)
    # Counting digits in pairs brings back a leading zero that was lost.
    pairs = np.searchsorted(100 ** np.arange(1, 7), whole, side="right") + 1
    spare = np.maximum(pairs - len(layout) // 2, 0)
    date, clock = np.divmod(whole * 100 ** np.maximum(3 - spare, 0), 10**6)
    year, month, day = (
        date // 10 ** (len(layout) - 1 - layout.rindex(part)) % 10 ** layout.count(part)
        for part in "YMD"
    )
    if "YYYY" not in layout:
        year = year + np.where(year < 69, 2000, 1900)
        # Only the year 2000 loses more than one zero, and such numbers are seldom dates.
        usable &= whole >= 10_000
    hour, minute, second = clock // 10_000, clock // 100 % 100, clock % 100
    months = ((year - 1970) * 12 + month - 1).astype("M8[M]")
    first, following = (m.astype("M8[D]").astype(np.int64) for m in (months, months + 1))
    usable &= (spare <= 3) & (year >= 1900) & (year < 2200) & (month >= 1) & (month <= 12)
    usable &= (day >= 1) & (day <= following - first)
    usable &= (clock <= 240_000) & (minute < 60) & (second < 60)
    wall = (first + day - 1) * DAY + (3600 * hour + 60 * minute + second) * SECOND
    return np.where(usable, wall, np.nan)
