"""What was read from records, and what was set aside."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from fenxr.labels.attrs import revived
from fenxr.report import words


class Sources(NamedTuple):
    summary: str
    aside: list[tuple[str, str, str]]  # the reason, its rows and an example
    notes: list[str]
    account: str  # as `from_records` gave it


def sources(candidates: Iterable[Mapping[Any, Any]]) -> Sources | None:
    """Return the account in the first of some flows' attrs that has one."""
    needed = {"rows_read", "rows_used", "rows_set_aside"}
    if (attrs := next((revived(own) for own in candidates if needed <= own.keys()), None)) is None:
        return None
    read, used, files = int(attrs["rows_read"]), int(attrs["rows_used"]), attrs.get("files_read")
    summary = f"{words.count(read, 'row')} {'was' if read == 1 else 'were'} read"
    summary += f" from {int(files):,} files" if files and files > 1 else ""
    if used == read:
        summary += ", and none was set aside."
    else:
        summary += f". {used:,} were used and {read - used:,} ({words.share(1 - used / read)}) "
        summary += "set aside."
    if attrs.get("trips", used) != used:
        summary += f" They hold {words.number(attrs['trips'])} trips."
    examples, reasons = attrs.get("examples") or {}, attrs["rows_set_aside"]
    aside = [
        (reason, f"{int(reasons[reason]):,}", str(examples.get(reason, "")))
        for reason in sorted(reasons, key=reasons.get, reverse=True)
    ]
    lists = {"files_skipped": "Files that were skipped", "unobserved_days": "Days with no record"}
    notes = [f"{lead}: {words.listed(attrs[k], 8)}." for k, lead in lists.items() if attrs.get(k)]
    return Sources(summary, aside, notes, str(attrs.get("summary", "")))
