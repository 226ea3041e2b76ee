"""What the report's flow map is given. Its template is assets/map.html."""

from __future__ import annotations

from typing import Any

from fenxr.findings.profiles import Profiles
from fenxr.plot.subject import Subject


def map_section(subject: Subject, profiles: Profiles) -> dict[str, Any]:
    """Return the variables of map.html."""
    return {"count": len(subject.layout.nodes)}
