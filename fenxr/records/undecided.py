"""A refusal that arguments would lift."""

from __future__ import annotations

from typing import Any


class Undecided(ValueError):
    """Each of `choices` is some arguments of `from_records` that settle it, the likeliest first."""

    def __init__(self, message: str, *choices: dict[str, Any]) -> None:
        super().__init__(message)
        self.choices = choices
