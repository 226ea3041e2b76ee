"""The account of every row."""

from __future__ import annotations

from collections import Counter

# For each fault: the share of a table's rows that may have it, and what to do about more.
# Dockless bicycles leave a third of some cities' trips without a station.
_FAULTS = {
    "malformed row": (0.05, "Check its delimiters and quotes."),
    "shifted cells": (0.05, "Mend them, or choose columns before the one where cells merged."),
    "bad date": (0.05, "Check `time`, `dayfirst`, `yearfirst` and `clock`."),
    "bad value": (0.05, "Check `value`, `decimal` and `kind`."),
    "blank station": (0.5, "Check `origin` and `destination`, or drop those rows first."),
    "blank value": (0.5, "Check `value`, or drop those rows first."),
}
# So few bad rows never stop a load, unless they are most of it.
_FEW = 10


class Ledger:
    """Rows read, and rows set aside by reason."""

    def __init__(self) -> None:
        self.read = 0
        self.aside: Counter[str] = Counter()
        #: For each fault, the first row that has it.
        self.examples: dict[str, str] = {}

    @property
    def used(self) -> int:
        return self.read - self.aside.total()

    def set_aside(self, reason: str, count: int, example: str | None = None) -> None:
        if count:
            self.aside[reason] += int(count)
            if example:
                self.examples.setdefault(reason, example)

    def add(self, other: Ledger) -> None:
        self.read += other.read
        self.aside += other.aside
        self.examples = other.examples | self.examples

    def check(self, name: str, whole: bool = False) -> None:
        """Stop if many rows are bad: of one table, or of the `whole` source."""
        for reason, example in self.examples.items():
            count, (share, remedy) = self.aside[reason], _FAULTS[reason]
            if count > share * self.read and (count > _FEW or (whole and count > self.read / 2)):
                raise ValueError(
                    f"{count:,} of the {self.read:,} rows of {name} cannot be used ({reason}). "
                    f"The first is in {example}. {remedy}"
                )

    def check_used(self) -> None:
        if not self.read:
            raise ValueError("The source has a header but no rows. Check that it was saved whole.")
        if not self.used:
            raise ValueError(
                f"None of the {self.read:,} rows is left ({self.reasons()}). Check the columns, "
                "and `start`, `end`, `hours`, `nodes` and `min_daily_mean`."
            )

    def reasons(self) -> str:
        return ", ".join(f"{count:,} {reason}" for reason, count in self.aside.most_common())
