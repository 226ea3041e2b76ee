"""The model families, behind the one protocol in `protocol.py`. No labels, and no Dask. Private."""

from fenxr.families.average.family import Averages
from fenxr.families.counts.family import Counts
from fenxr.families.patterns.family import EdgePatterns
from fenxr.families.protocol import Family
from fenxr.families.tucker.family import Paper

#: By stored name, in the order in which a search tries them. Each `wins` or not against
#: the best before it, so the averages, which are the last, face the best of all models.
FAMILIES: dict[str, Family] = {
    family.name: family for family in (EdgePatterns(), Paper(), Counts(), Averages())
}
