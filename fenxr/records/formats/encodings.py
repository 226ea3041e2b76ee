"""Which encoding a text file has."""

from __future__ import annotations

import codecs
import re

from fenxr.records.undecided import Undecided
from fenxr.records.words import folded, meaning

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = [
    *("cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "gb18030", "cp949", "cp950", "cp850", "mac_roman"),
]
_HEADER = 30
_LETTER = "A-Za-zÀ-ÖØ-öø-ÿŠšŽžŒœ"


def checked(encoding: str | None) -> str | None:
    if encoding is None:
        return None
    try:
        "".encode(encoding)
    except (LookupError, TypeError):
        raise ValueError(f"encoding={encoding!r} is unknown. Use one like 'cp1252'.") from None
    return codecs.lookup(encoding).name


def marked(head: bytes) -> str | None:
    """Return the encoding that a byte-order mark, or UTF-16's zeros, give away."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def code_page(data: bytes, name: str) -> tuple[str, str]:
    """Return the likely code page of bytes that are not UTF-8, and a cell as it then reads."""
    cells = re.split(rb'[,;\t\n"]', data[: 2**24])
    cells = [cell for cell in dict.fromkeys(cells) if not cell.isascii()][:2000]
    sample = b"\n".join(cells)
    if re.search(r"[^\x00-\x7f]", sample.decode("utf-8", "ignore")) and (
        sum(_decodes(cell, "utf-8") for cell in cells) >= len(cells) / 2
    ):
        raise ValueError(f"{name} is UTF-8 with some bytes that are not. Save it again as UTF-8.")
    encoding = "cp1252" if _is_western(sample) else _worded(cells, sample) or _detected(sample)
    if encoding is None:
        fitting = [page for page in ("cp1252", *_CODE_PAGES) if _decodes(sample, page)]
        shown = ", ".join(f"{cells[0].decode(page)[:30]!r} in {page}" for page in fitting[:9])
        raise Undecided(
            f"{name} is not UTF-8, and its code page is unclear: it has {shown}. Pass the right "
            "one as `encoding`, or save the file as UTF-8.",
            *({"encoding": page} for page in fitting),
        )
    return encoding, cells[0].decode(encoding).strip()[:40]


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _is_western(sample: bytes) -> bool:
    """Return whether cp1252 gives words with an accent here and there, and no signs inside."""
    if not _decodes(sample, "cp1252"):
        return False
    text = re.sub("[\xa0\u2013\u2014\u2018\u2019“”«»°ºª·€…]", " ", sample.decode("cp1252"))
    sign = rf"[^\x00-\x7f{_LETTER}]"
    odd = rf"[^\x00-\x7f]{{4}}|{sign}[{_LETTER}]|[{_LETTER}]{sign}|{sign}{{2}}|[a-z][À-Þ]"
    letters = re.findall(f"[{_LETTER}]", text)
    return not re.search(odd, text) and sum(map(str.isascii, letters)) >= len(letters) / 2


def _worded(cells: list[bytes], sample: bytes) -> str | None:
    """Return the only code page in which the first cells are known names of columns."""
    texts = {
        page: [re.sub("[ -~]", " ", cell.decode(page)) for cell in cells[:_HEADER]]
        for page in _CODE_PAGES
        if _decodes(sample, page)
    }
    found = [page for page in texts if sum(map(_is_known, texts[page])) >= 3]
    return found[0] if len(found) == 1 else None


def _is_known(name: str) -> bool:
    # A lone accented letter may pass for a word such as "a".
    said, latin = meaning(name), re.search("[a-z]", folded(name))
    return bool(said.ideas) and not said.others and not latin


def _detected(sample: bytes) -> str | None:
    """Return the code page under which the text is clearly most like a language."""
    from charset_normalizer import from_bytes

    found = sorted(from_bytes(sample, cp_isolation=_CODE_PAGES), key=lambda m: -m.coherence)
    found = [match for match in found if match.chaos < 0.1]
    if found and found[0].coherence > 0.1 + max((m.coherence for m in found[1:]), default=0.1):
        return found[0].encoding
    return None
