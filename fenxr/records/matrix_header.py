"""Which row of a file holds a matrix's destinations."""

from __future__ import annotations

import re
from collections.abc import Sequence

_AMOUNT = re.compile(r"[-+<]?[.,]?\d[\d.,'\s]*(?:e[-+]?\d+)?", re.IGNORECASE)
_NOTHING = re.compile(r"[\W_]*|x|na|nan|n/a|#n/a|null|none", re.IGNORECASE)
# Titles and notes above a matrix take no more rows than this.
_TITLES = 20
# A corner of so many rows and columns shows whether a table holds amounts.
_GLANCE = 30


def holds_amounts(cells: Sequence[str]) -> bool:
    """Return whether nearly all cells are numbers or say nothing."""
    others = [
        c for c in map(str.strip, cells) if not (_AMOUNT.fullmatch(c) or _NOTHING.fullmatch(c))
    ]
    return 5 * len(others) <= len(cells)


def bare(label: str) -> str:
    """Return a label as both sides of a matrix would spell it."""
    return re.sub(r"^0*(\d+)(?:\.0+)?$", r"\1", " ".join(label.split()))


def shared(side: Sequence[str], top: Sequence[str]) -> bool:
    """Return whether half of the labels on the shorter side are on the other too."""
    rows, columns = ({*map(bare, labels)} - {""} for labels in (side, top))
    return 2 * len(rows & columns) >= max(min(len(rows), len(columns)), 1)


def side_of(top: Sequence[str], rows: Sequence[Sequence[str]]) -> int | None:
    """Return the column of labels, if `top` and the rows below it are laid out as a matrix."""
    body = [row for row in rows if sum(bool(cell.strip()) for cell in row[:_GLANCE]) > 1]
    body = body or [row for row in rows if any(row)]
    for side in range(min(len(top) - 2, 3)):
        labels = [row[side].strip() for row in body if side < len(row) and row[side].strip()]
        columns = [cell.strip() for cell in top[side + 1 :] if cell.strip()]
        if len(columns) < 2 or not top[side + 1].strip() or 2 * len(labels) <= len(body):
            continue
        cells = [cell for row in body[:_GLANCE] for cell in row[side + 1 : side + _GLANCE]]
        if not holds_amounts(cells) or len({*columns}) < len(columns):
            continue
        # A time in digits beside a short id is a record whose origin is blank.
        sizes = [len(column) for column in columns if column.isdecimal()] or [0]
        if max(sizes) >= 8 > min(sizes) and not {*columns} <= {*labels}:
            continue
        corner = top[side].strip()
        if _AMOUNT.fullmatch(corner):
            # Only the same labels on both sides tell this from a first row of numbers.
            fits = len(labels) > 2 and sorted(labels) == sorted(columns)
        else:
            fits = (
                shared(labels, columns) and len({*labels}) > 1 and len(labels) <= 2 * len(columns)
            )
            fits = fits and (not corner or len({*labels} & {*columns}) > 1 or not _counting(labels))
            fits |= not any(top[: side + 1]) and len({*labels}) == len(labels)
        if fits:
            return side
    return None


def matrix_header(rows: Sequence[Sequence[str]]) -> tuple[list[str], int] | None:
    """Return a matrix's row of destinations, and the place of its first origin.

    An empty corner takes the nearest text above it, which may say what the rows are.
    """
    wary = False
    for at, row in enumerate(rows[:_TITLES]):
        top, body = [cell.strip() for cell in row], rows[at + 1 :]
        if sum(map(bool, top)) < 2 or not body:
            continue
        # Below a row that may be the header, only the same labels on both sides show a matrix.
        if wary and (
            top[0]
            or _counting(top[1:])
            or {*top[1:-1]} - {r[0].strip() for r in body if r}
            or len(top) < 3
        ):
            continue
        if wary and len({r[0] for r in body if r}) < sum(bool(r and r[0]) for r in body):
            continue
        # R leaves out the corner.
        if all(top) and len(body[0]) == len(top) + 1 and shared([r[0] for r in body if r], top):
            top = ["", *top]
        if (side := side_of(top, body)) is not None:
            above = (r[side].strip() for r in rows[:at][::-1] if side < len(r))
            top[side] = top[side] or next(filter(None, above), "")
            return top, at + 1
        wary |= sum(map(bool, top)) > max(2, len(body[0]) / 2) and all(top[:3])
    return None


def _counting(labels: Sequence[str]) -> bool:
    return all(map(_AMOUNT.fullmatch, labels))
