"""Labels that stand for a sum of other rows, as a pivot table exports them."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Sequence

import numpy as np
import pyarrow as pa

from fenxr.numerics.passes import Array
from fenxr.records.cells import distinct
from fenxr.records.words import folded

_TOTAL = (
    r"(?:(?:grand|sub|sous|sub-|sous-)\s?)?(?:totals?|totales?|totaal|totalt|totaux|totais)"
    r"(?: (?:general|geral|generale|result|complessivo))?|(?:gesamt|zwischen|end)?summe"
    r"|gesamt(?:ergebnis)?|insgesamt|eindtotaal|yhteensa|ogolem|razem|toplam|итого?|всего"
    r"|[合总總総小][计計]|[합총소]계"
)
_PLACES = "stations?|stops?|zones?|areas?|origins?|destinations?|entries|exits|trips|day|hours?"
_SURE = re.compile(rf"(?:{_TOTAL})(?: (?:{_PLACES}))?|(?:{_PLACES}) (?:{_TOTAL})|all (?:{_PLACES})")
_SUBTOTAL = re.compile(rf"(?:(?:{_TOTAL})[ :-]+)(.+)|(.+?)[ :-]+(?:{_TOTAL}|ergebnis)")
# Each is also a place's name or code.
_MAYBE = {"all", "sum", "suma", "soma", "any", "overall", "alle", "todos", "todas", "tous", "tutti"}
_MAYBE |= {"entries", "exits", "tot", "*", "計", "계", "全部", "전체"}
# With fewer nodes than this, sums may agree by chance.
_TELLING = 4


def is_total(text: str) -> bool:
    """Return whether a cell says "total", and nothing else.

    >>> [is_total(text) for text in ("Grand Total", "合計", "Total Wine & More")]
    [True, True, False]
    """
    return bool(_SURE.fullmatch(_plain(text)))


def are_totals(column: pa.Array) -> Array:
    values, where = distinct(column)
    return np.array([isinstance(x, str) and is_total(x) for x in values.to_pylist()], bool)[where]


def totals_among(
    labels: Sequence[str], sums: Array, partners: Callable[[int, int], Array]
) -> list[int]:
    """Return which labels are totals.

    `sums` is (end, label), and `partners(end, label)` the same for rows with that label at an end.
    """
    plain = [_plain(label) for label in labels]
    known = set(plain)
    found = [at for at, text in enumerate(plain) if _is_named_total(text, known)]
    # A total receives as much as all the others together, or sends it.
    halves = np.isclose(2 * sums, sums[0].sum(), rtol=1e-6, atol=0) & (sums != 0)
    for end, at in np.argwhere(halves).tolist():
        if at not in found and len(labels) > 2:
            others, own = sums[1 - end], partners(end, at)[1 - end]
            # Two hubs that send alike are not each other's total.
            several = np.count_nonzero(sums[end]) > 2
            telling = plain[at] in _MAYBE or (several and np.count_nonzero(own) >= _TELLING)
            if telling and np.allclose(2 * own, others, rtol=1e-6, atol=0):
                found.append(at)
    return found


def _is_named_total(text: str, known: Collection[str]) -> bool:
    part = _SUBTOTAL.fullmatch(text)
    return bool(_SURE.fullmatch(text) or (part and (part[1] or part[2]) in known))


def _plain(text: str) -> str:
    return folded(text).strip(" :()[]_")
