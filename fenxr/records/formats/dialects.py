"""How the lines of a text file are cut into cells, and which of them are comments."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from itertools import islice
from typing import Literal, NamedTuple

from fenxr.records import names
from fenxr.records.formats import bounds
from fenxr.records.formats.table import SAMPLE_ROWS

Rows = list[list[str]]

_MARKED = re.compile(r"\n([ \t]*[#%][^\n]*)")
#: No name starts so, as "#1", "#N/A" and "#general" do.
_PLAINLY = re.compile(r"\s*[#%](\s|[#%]|$)|#(fields|types|open|close)\s")
_NAME = re.compile(r"\s*#(\d|N/A|[A-Z/0]+[!?])")
_LABEL = re.compile(r"^\s*[#%]+\s*(fields\s|(fields?|columns?|format|header)\s*:)?\s*", re.I)
_QUOTED = re.compile(r"""(?<!\S)(?:"((?:[^"\n]|"")*)"|'([^'"\n]*)')(?!\S)""")
_REMARK = re.compile(r"[ \t][#%][ \t][^\n]*")
_STAMP = re.compile(
    r"(?<!\S)\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4}\t\d\d?:\d\d\S*"
    r"(?:\t(?:[AaPp][Mm]|UTC|GMT|Z|[-+]\d\d:?\d\d)(?!\S))*"
)
# Stands for a space inside a name while the others are made into tabs.
_KEPT = "\x1f"


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    #: For text without a delimiter, what parts its cells: any space, any but that between a date
    #: and its clock, or only a gap of two spaces or a tab.
    spaces: Literal["", "any", "stamps", "gaps"] = ""
    #: Labels that start as a comment does, and that the first rows show to be nodes.
    labels: frozenset[str] = frozenset()

    def delimited(self, text: str) -> str:
        """Return the same lines with one delimiter between cells."""
        if not self.spaces:
            return text
        if '"' in text or "'" in text:
            text = _QUOTED.sub(
                lambda m: '"' + re.sub("[ \t]", _KEPT, m[1] or m[2] or "") + '"', text
            )
        if "#" in text or "%" in text:
            text = _REMARK.sub("", text)
        text = text.replace("  " if self.spaces == "gaps" else " ", "\t").replace("\t ", "\t")
        text = text.replace(" \t", "\t")
        while "\t\t" in text:
            text = text.replace("\t\t", "\t")
        text = text.replace("\n\t", "\n").replace("\t\n", "\n").strip("\t")
        if self.spaces == "stamps" and ":" in text:
            text = _STAMP.sub(lambda match: match[0].replace("\t", " "), text)
        return text.replace(_KEPT, " ")

    def cells(self, line: str) -> list[str]:
        return next(iter(split(self.delimited(line), self.delimiter)[0]), [])

    def uncommented(self, text: str) -> tuple[str, dict[int, str]]:
        """Return the text with its comments' lines left empty, and those by line from 0."""
        text, parts, comments = f"\n{text}", [], {}
        kept = seen = line = quotes = 0
        for match in _MARKED.finditer(text):
            line += text.count("\n", seen, match.start(1))
            quotes += 0 if self.spaces else text.count('"', seen, match.start(1))
            seen = match.start(1)
            if quotes % 2 == 0 and self._is_comment(match[1]):
                parts.append(text[kept:seen])
                comments[line - 1], kept, seen = match[1], match.end(), match.end()
        return "".join([*parts, text[kept:]])[1:], comments

    def _is_comment(self, line: str) -> bool:
        if not self.spaces and line.lstrip(" ").startswith("\t") and self.delimiter == "\t":
            return False  # the mark is in a later cell
        if self.labels and line.split(self.delimiter)[0].strip() in self.labels:
            return False
        if _PLAINLY.match(line):
            # "#" alone may stand for a missing station.
            return not (re.match(r"[#%]\t", line) and not self.spaces and self.is_row(line))
        return not _NAME.match(line) and not self.is_row(line)

    def is_row(self, line: str) -> bool:
        """Return whether a line has three cells or more, and a date or a number after the first."""
        cells = self.cells(line)
        if self.spaces:
            return len(cells) >= 3 and any(map(names.is_date, cells[1:]))
        return len(cells) >= 3 and any(
            cell[:1].isdigit() or names.is_date(cell) for cell in cells[1:]
        )


class Head(NamedTuple):
    """The start of a file, as one dialect reads it."""

    dialect: Dialect
    header: list[str]
    sample: Rows
    #: How many lines are above the first row.
    skip: int

    @property
    def rows(self) -> Rows:
        return [row for row in self.sample if any(row)]

    @property
    def evenness(self) -> float:
        """The share of rows that are as wide as the header."""
        return _share(len(row) == len(self.header) for row in self.rows)


def read_head(name: str, text: str, named: Collection[str]) -> Head:
    """Return the likeliest reading of a file's first lines."""
    cut = {mark: _cut(text, Dialect(mark)) for mark in ",;\t|"}
    if any(len(row) > bounds.COLUMNS for _, rows, _, _ in cut.values() for row in rows):
        raise _too_wide(name)
    best = _head(*max(cut.values(), key=lambda c: _fitness(c[1], c[3], c[0], named)), named)
    rows = [row for row in cut[best.dialect.delimiter][1] if any(row)]
    if best.dialect.delimiter != "\t" and _share(len(row) >= 2 for row in rows) > 0.5:
        return best
    tabbed = _share(len(row) >= 3 for row in rows) > 0.5
    # Tabs may only line the columns up, several at a time.
    if tabbed and any(best.header) and best.evenness == 1 and all(best.header[1:]):
        return best
    heads = [_head(*_cut(text, Dialect("\t", way)), named) for way in ("gaps", "stamps", "any")]
    heads = [head for head in heads if _is_table(head, named)]
    if any(len(head.header) > bounds.COLUMNS for head in heads):
        raise _too_wide(name)
    spaced = max(heads, key=lambda h: (h.evenness, any(h.header)), default=best)
    if tabbed and not (spaced.evenness == 1 > best.evenness and _only_lined_up(best, spaced)):
        return best
    return spaced


def split(text: str, delimiter: str) -> tuple[Rows, list[int]]:
    """Return the first rows, and the line on which each ends."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows: Rows = []
    ends = []
    try:
        # Any number of comments, which are empty by now, may come before the first row.
        for row in islice((row for row in reader if row or rows), SAMPLE_ROWS):
            rows.append(row)
            ends.append(reader.line_num)
    except csv.Error:
        pass  # the rows so far are sample enough, and the full read reports the line
    return rows, ends


def _too_wide(name: str) -> bounds.PastLimit:
    remedy = "Check that it is a table, with one record on each line."
    return bounds.PastLimit(name, "has too many columns", f"{bounds.COLUMNS:,}", remedy)


def _cut(text: str, dialect: Dialect) -> tuple[Dialect, Rows, list[int], dict[int, str]]:
    bare, comments = dialect.uncommented(text)
    rows, ends = split(dialect.delimited(bare), dialect.delimiter)
    if comments and not dialect.spaces and not dialect.labels:
        later = {cell.strip() for row in rows for cell in row[1:]}
        if labels := frozenset(cell for cell in later if cell.startswith(("#", "%")) and cell[1:]):
            return _cut(text, replace(dialect, labels=labels))
    return dialect, rows, ends, comments


def _head(
    dialect: Dialect, rows: Rows, ends: list[int], comments: dict[int, str], named: Collection[str]
) -> Head:
    header, first = names.find_header(rows, named)
    head = Head(dialect, header, rows[first:], ends[first - 1] if first else 0)
    if comments and names.known(header, named) < 2:
        start = ends[0] if rows else len(comments) + SAMPLE_ROWS
        above = [(at, line) for at, line in comments.items() if at < start][-SAMPLE_ROWS:]
        width = _usual_width(rows)[0]
        found = [
            (names.known(cells, named), at, cells)
            for at, line in above
            for cells in _as_headers(line, dialect)
            if len(cells) >= 3 and (len(cells) == width or not dialect.spaces)
        ]
        known, at, cells = max(found, key=lambda each: each[:2], default=(0, 0, []))
        # Any remark has spaces, but few have a delimiter for each column.
        if known >= 2 or (len(cells) == width > 0 and not dialect.spaces and not any(header)):
            return Head(dialect, cells, rows, at + 1)
    # R's write.table numbers its rows, and gives that column no name.
    numbered = all(row[0] == str(number) for number, row in enumerate(head.rows, 1))
    if dialect.spaces and numbered and _usual_width(head.rows)[0] == len(header) + 1:
        return head._replace(header=["", *header])
    return head


def _as_headers(line: str, dialect: Dialect) -> Rows:
    """Return the names that a comment may hold."""
    label = _LABEL.match(line)
    bare = line[label.end() if label else 0 :]
    if dialect.spaces:
        return [dialect.cells(bare.replace(",", " "))]
    # The mark may be a name's own, as in "# of trips".
    found = [dialect.cells(bare if label and label[1] else line)]
    found += [bare.split()] if len(found[0]) == 1 and names.known(bare.split(), ()) >= 3 else []
    return [[cell.strip() for cell in cells] for cells in found]


def _is_table(head: Head, named: Collection[str]) -> bool:
    """Tell columns between spaces from prose."""
    dated = _share(any(map(names.is_date, row)) for row in head.rows) > 0.5
    numeric = _share(all(c[:1].isdigit() for c in row[1:]) for row in head.rows) > 0.5
    if len(head.header) < 3 or not (dated or numeric):
        return False
    return head.evenness >= 0.9 or names.known(head.header, named) >= 3


def _only_lined_up(tabbed: Head, spaced: Head) -> bool:
    """Return whether both readings have the same cells, but for empty ones."""
    cells = [[cell.strip() for cell in row if cell.strip()] for row in tabbed.rows]
    return cells == spaced.rows and len({*map(len, tabbed.rows)} | {len(tabbed.header)}) > 1


def _usual_width(rows: Rows) -> tuple[int, int]:
    """Return the commonest width of three or more, and how many rows have it."""
    widths = Counter(len(row) for row in rows if len(row) >= 3)
    return widths.most_common(1)[0] if widths else (max(map(len, rows), default=0), 0)


def _fitness(
    rows: Rows, comments: dict[int, str], dialect: Dialect, named: Collection[str]
) -> tuple[int, int, int]:
    """Rate a delimiter: by the names it brings out, then by how many rows it cuts alike."""
    width, count = _usual_width(rows)
    lines = rows[:20] or [dialect.cells(line) for line in islice(comments.values(), 20)]
    known = max((names.known(row, named) for row in lines if len(row) >= 3), default=0)
    return min(known, 3), count, width


def _share(truths: Iterable[bool]) -> float:
    found = list(truths)
    return sum(found) / max(len(found), 1)
