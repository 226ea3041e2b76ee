"""Ids that a spreadsheet took for numbers or dates, and saved in its own way."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping

_DECIMAL = re.compile(r"(\d+)[.,](\d+)")
_GROUPED = re.compile(r"[1-9]\d{0,2}(?:[,. ']\d{3})+")
# No spreadsheet writes a month in capitals, as a code such as MAR-01 has it.
_MONTH = "(?![A-ZÄ]{3})(?i:jan|feb|m[aä]r|mrz|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])"
_RUINED = {
    "a number, and lost its last digits": re.compile(r"\d(?:[.,]\d+)?[Ee]\+\d\d"),
    "a date": re.compile(
        rf"\d\d?(?:-|\. ){_MONTH}(?:-\d\d)?|{_MONTH}-\d\d|\d{{4}}-\d\d-\d\d 00:00:00"
    ),
}


def is_decimal(label: str) -> bool:
    return bool(_DECIMAL.fullmatch(label))


def check_ids(labels: Collection[str]) -> None:
    """Refuse ids whose first spelling cannot be known."""
    for what, pattern in _RUINED.items():
        if ruined := [label for label in labels if pattern.fullmatch(label)]:
            raise ValueError(
                f"The station {ruined[0]!r} looks like an id that a spreadsheet turned into {what}."
                " Use the file as it was before it was opened, choose the columns of names with "
                "`origin` and `destination`, or list the `nodes` if that is its label."
            )


def respelled(
    labels: Collection[str], names: Mapping[str, str], settled: Collection[str]
) -> tuple[dict[str, str], list[tuple[str, str]]]:
    """Return the label that others are a spelling of, and the pairs that may or may not be one.

    `names` has the station's name for some labels. Labels that are `settled` keep their spelling.
    """
    every = {*labels, *settled}
    parts = {label: found for label in every if (found := _DECIMAL.fullmatch(label))}
    numbers = defaultdict(list)
    for label, found in parts.items():
        numbers[found[1].lstrip("0"), found[2].rstrip("0")].append(label)
    grouped = [label for label in every if _GROUPED.fullmatch(label)]
    groups = [
        *numbers.values(),
        *([x, bare] for x in grouped if (bare := re.sub(r"\D", "", x)) in every),
    ]
    # Among ids such as 7420.03, 7312.1 has lost a zero. Among 1.8 and 1.9, 1.10 is the next.
    lengths = Counter(len(found[2]) for found in parts.values() if found[2][-1] != "0")
    padded = any(found[2][0] == "0" for found in parts.values())
    same: dict[str, str] = {}
    doubtful = []
    for group in groups:
        first, *others = sorted(group, key=lambda x: (x not in settled, "," in x, _fullness(x)))
        for label in others:
            if label in settled:
                continue
            if names.get(label) and names.get(first):
                alike = names[label] == names[first]
            else:
                digits = {len(parts[x][2]) if x in parts else 0 for x in (label, first)}
                alike = padded or len(digits) == 1 or 0 in digits
                alike |= lengths[max(digits)] > 2 * lengths[min(digits)]
                doubtful += [] if alike else [(first, label)]
            same |= {label: first} if alike else {}
    return same, doubtful


def _fullness(label: str) -> tuple[bool, int]:
    return not label.isdigit(), -len(label)
