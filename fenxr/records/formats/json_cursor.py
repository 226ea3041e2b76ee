"""A place in a JSON document of any size. The standard library decodes each small value."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from typing import IO, Any

from fenxr.records.formats import bounds
from fenxr.records.formats.bounds import PastLimit, size_text

#: Numbers stay as they are spelled, so a long id keeps its digits and 7 and "7" are one node.
_AS_TEXT: dict[str, Any] = {"parse_int": str, "parse_float": str, "parse_constant": str}
DECODER = json.JSONDecoder(**_AS_TEXT, strict=False)
_PAIRS = json.JSONDecoder(**_AS_TEXT, strict=False, object_pairs_hook=list)

_SIGN = re.compile(r"[^ \t\r\n\x1e]")
_NESTED = re.compile(r"[\[{]")
_CHUNK = 2**16
# A number that ends this near the end of what is held may go on.
_MARGIN = 8
_RECORDS = "Check that it is a list of records."


class Cursor:
    def __init__(self, name: str, file: IO[str]) -> None:
        self._name, self._file = name, file
        self._text, self._at, self._line = "", 0, 1
        #: Whether what is held has not yet been tried as a run.
        self._fresh = False

    def peek(self) -> str:
        """Return the next sign, which is empty at the end."""
        while not (found := _SIGN.search(self._text, self._at)):
            self._at = len(self._text)
            if not self._fill():
                return ""
        self._at = found.start()
        return found[0]

    def value(self) -> Any:
        self.peek()
        while True:
            try:
                value, end = DECODER.raw_decode(self._text, self._at)
                if end + _MARGIN < len(self._text) or not self._fill():
                    self._at = end
                    return value
            except json.JSONDecodeError as error:
                near_end = error.pos + _MARGIN > len(self._text) or "Unterminated" in error.msg
                if not near_end or not self._fill():
                    raise self._invalid(error.msg.removesuffix(" at"), error.pos) from None
            except RecursionError:
                raise self.too_deep() from None

    def items(self) -> Iterator[Any]:
        """Yield the values of an array."""
        for _ in self._each("[", "]"):
            last = {"{": "},", "[": "],"}.get(self.peek(), ",")
            yield from self._run("[", last, "]", DECODER) or [self.value()]

    def plain_members(self) -> list[tuple[str, Any]]:
        """After a member of an object, take many more at once if none is an array or object."""
        if not self._fresh or self.peek() != ",":
            return []
        if _NESTED.search(self._text, self._at):
            self._fresh = False
            return []
        self._at += 1
        pairs = self._run("{", ",", "}", _PAIRS)
        self._at -= not pairs
        return pairs

    def _run(self, opening: str, last: str, closing: str, decoder: json.JSONDecoder) -> list[Any]:
        """Take all values up to the last comma held, since a call for each is slow.

        Where that comma is inside a value, the piece is no JSON and nothing is taken.
        """
        fresh, self._fresh = self._fresh, False
        if not fresh or (end := self._text.rfind(last, self._at, self._at + 2 * _CHUNK)) < 0:
            return []
        end += len(last) - 1
        try:
            values: list[Any] = decoder.decode(opening + self._text[self._at : end] + closing)
        except (ValueError, RecursionError):
            return []
        self._at = end if values else self._at
        return values

    def members(self) -> Iterator[str]:
        """Stop before each value of an object, for the caller to take it."""
        for _ in self._each("{", "}"):
            if self.peek() != '"':
                raise self._invalid("Expecting a name in double quotes", self._at)
            key = self.value()
            self._take(":")
            yield key

    def too_deep(self) -> PastLimit:
        return PastLimit(self._name, "is nested too deeply", f"{bounds.DEPTH} levels", _RECORDS)

    def _each(self, opening: str, closing: str) -> Iterator[None]:
        self._take(opening)
        while self.peek() != closing:
            yield
            if self.peek() != closing:
                self._take(",")
        self._take(closing)

    def _take(self, sign: str) -> None:
        if self.peek() != sign:
            raise self._invalid(f"Expecting {sign!r}", self._at)
        self._at += 1

    def _fill(self) -> bool:
        """Hold twice as much, if there is more."""
        held = len(self._text) - self._at
        if held > bounds.LINE_BYTES:
            limit = size_text(bounds.LINE_BYTES)
            raise PastLimit(self._name, "has too long a record or text", limit, _RECORDS)
        if more := self._file.read(min(max(held, _CHUNK), bounds.LINE_BYTES + 1 - held)):
            self._line += self._text.count("\n", 0, self._at)
            self._text, self._at = self._text[self._at :] + more, 0
            self._fresh = True
        return bool(more)

    def _invalid(self, fault: str, at: int) -> ValueError:
        line = self._line + self._text.count("\n", 0, at)
        return ValueError(
            f"{self._name} is not valid JSON in line {line} ({fault}, after "
            f"{self._text[max(at - 40, 0) : at]!r}). It may be damaged or cut short: get it again."
        )
