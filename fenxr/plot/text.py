"""Users' names as text that Matplotlib can draw: short, literal, and in a font that has them."""

from __future__ import annotations

import unicodedata
from collections import Counter
from collections.abc import Iterable
from functools import cache
from typing import Any

import matplotlib as mpl
from matplotlib import font_manager


def literal(*texts: str) -> dict[str, Any]:
    """Return the properties that draw `texts` as they are spelled, with fonts for every script."""
    needed = {_family(character) for text in texts for character in text if not character.isascii()}
    families = [*mpl.rcParams["font.family"], *sorted(filter(None, needed), key=_preference)]
    return {"fontfamily": families, "parse_math": False, "usetex": False}


def short(name: object, width: int = 32) -> str:
    """Return a name on one line of at most `width` Latin letters, cut in the middle if need be.

    A character that no installed font has is spelled as its code point, which tells names apart
    where a row of empty boxes would not.
    """
    text = "".join(
        c if (c.isascii() and c.isprintable()) or _family(c) else f"<{ord(c):04X}>"
        for c in " ".join(str(name).split())
    )
    if breadth(text) <= width:
        return text
    tail = _fitting(text[::-1], (width - 1) // 3)[::-1]
    while tail and unicodedata.category(tail[0]).startswith("M"):
        tail = tail[1:]  # A vowel sign or accent whose letter was cut.
    return f"{_fitting(text, width - 1 - breadth(tail)).rstrip()}…{tail.lstrip()}"


def distinct(names: Iterable[object], width: int = 32) -> list[str]:
    """Return short names. Those that cutting would make alike get more room, then a number."""
    names = list(names)
    texts = [short(name, width) for name in names]
    counts = Counter(texts)
    texts = [
        short(n, width + 16) if counts[t] > 1 else t for n, t in zip(names, texts, strict=True)
    ]
    counts = Counter(texts)
    return [f"{text} #{at}" if counts[text] > 1 else text for at, text in enumerate(texts)]


def breadth(text: str) -> int:
    """Return roughly how many Latin letters `text` is wide."""
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text)


def _fitting(text: str, width: int) -> str:
    text = text[:width]
    while breadth(text) > width:
        text = text[:-1]
    return text


def _preference(family: str) -> tuple[bool, bool, bool, str]:
    return family != "DejaVu Sans", "Sans" not in family, "Mono" in family, family


@cache
def _families() -> list[str]:
    """Return the installed families with a regular face, the plainest first."""
    regular = {
        font.name
        for font in font_manager.fontManager.ttflist
        if font.style == "normal" and font.weight in (400, "normal", "regular")
    }
    # Last Resort claims every character and draws a box; "cm" and STIX fonts are for formulas.
    usable = (name for name in regular if not name.startswith(("Last Resort", "cm", "STIX")))
    return sorted(usable, key=_preference)


@cache
def _characters(family: str) -> frozenset[int]:
    try:
        wanted = font_manager.FontProperties(family=[family])
        path = font_manager.findfont(wanted, fallback_to_default=False)
        return frozenset(font_manager.get_font(path).get_charmap())
    except (OSError, RuntimeError, ValueError):  # Removed since it was listed, or unreadable.
        return frozenset()


@cache
def _family(character: str) -> str | None:
    if unicodedata.category(character) in ("Cc", "Cs", "Cn"):
        return None
    return next((name for name in _families() if ord(character) in _characters(name)), None)
