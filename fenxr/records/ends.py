"""Which columns hold the origin and the destination."""

from __future__ import annotations

from itertools import combinations
from typing import NamedTuple

from fenxr.records import names, plain_names
from fenxr.records.formats.table import Table
from fenxr.records.words import meaning

ROLES = ("origin", "destination")
#: Ids outlive names, which get respelled.
KINDS = ("id", "code", "number", "", "name")


class End(NamedTuple):
    at: int
    role: str
    kind: str


def ends_of(table: Table) -> list[End]:
    """Return the columns that their names make an end, or else the pairs of such names."""
    named = {
        at: End(at, role, kind_of(name))
        for at, name in enumerate(table.header)
        if (role := role_of(table, at))
    }
    found = [end for end in named.values() if not _holds_times(table, end.at)]
    plain = [named[at] for at in plain_names.among(table, named, plain_names.END)]
    usual = [end for end in found if names.is_end(table.header[end.at])]
    # Under "origin", labels such as "10-12-14" only look like dates.
    sure = [end for end in plain if end in found or not names.vagueness(table.header[end.at])]
    for tier in ([end for end in plain if end in found], usual, sure):
        if {end.role for end in tier} == {*ROLES}:
            return tier
    # "origin_cbg" and "destination_cbg" say the same of either end, whatever a cbg is.
    sides = {(end.role, _rest(table.header[end.at])) for end in found}
    paired = [
        end
        for end in found
        if all((role, _rest(table.header[end.at])) in sides for role in ROLES)
        and not meaning(table.header[end.at]).has(*names.NOT_PLACES)
    ]
    return paired or usual


def fitting(table: Table, role: str, kind: str) -> list[int]:
    found = [end.at for end in ends_of(table) if (end.role, end.kind) == (role, kind)]
    # "Origin" and "Start station" go before a bare "Start", and that before "From a".
    ranks = {at: names.vagueness(table.header[at]) for at in found}
    return [at for at in found if ranks[at] == min(ranks.values())]


def role_of(table: Table, at: int) -> str | None:
    """Return the end that a column's name speaks of."""
    said = meaning(table.header[at])
    if said.has("start") != said.has("end"):
        return ROLES[said.has("end")]
    if said.has("leaving"):
        return ROLES[not any(meaning(name).has("end") for name in table.header)]
    return None


def kind_of(name: str) -> str:
    return next((kind for kind in KINDS if meaning(name).has(kind)), "")


def by_contents(table: Table) -> tuple[int, int] | None:
    """Return the only two columns that draw on the same labels, if there are such."""
    free = [
        at
        for at, name in enumerate(table.header[:50])
        if not meaning(name).has(*names.NOT_PLACES) and not names.holds_dates(table.cells(at))
    ]
    labels = {at: {*table.cells(at)} for at in free}
    pairs = [
        (left, right)
        for left, right in combinations(free, 2)
        if 2 * len(labels[left] & labels[right]) >= min(len(labels[left]), len(labels[right])) > 1
        and table.cells(left) != table.cells(right)
    ]
    return pairs[0] if len(pairs) == 1 else None


def _holds_times(table: Table, at: int) -> bool:
    """Return whether a column with a name like "Departure" is no place."""
    said = meaning(table.header[at])
    if said.has("place", *KINDS) or said.has(*names.TIME_IDEAS):
        return said.has(*names.TIME_IDEAS)
    return names.holds_real_dates(table.cells(at))


def _rest(name: str) -> tuple[frozenset[str], tuple[str, ...]]:
    said = meaning(name)
    return said.ideas - {"start", "end", "leaving"}, said.others
