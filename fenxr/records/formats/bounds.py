"""How far a file may expand. Each bound is well above what real records need."""

from __future__ import annotations

import pyarrow as pa
import pyarrow.compute as pc

LINE_BYTES = 2**22
#: Of a cell that is used: a node, a time or a value.
CELL_BYTES = 2**10
COLUMNS = 50_000
#: Excel can save a million empty rows.
BLANK_LINES = 2**21
LINES_A_ROW = 10
LAYERS = 8
#: Of objects inside objects in JSON.
DEPTH = 32
MEMBERS = 50_000
#: Of an archive's list of members, and of a piece of a workbook that is parsed whole.
PIECE_BYTES = 2**24
FOOTER_BYTES = 2**26
#: Four times that of `xz -9`.
DICTIONARY_BYTES = 2**28
SHEET_ROWS = 2**22
#: A file may unpack to `FREE_BYTES` and `RATIO` times its size. Deflate cannot pass 1,032.
FREE_BYTES, RATIO = 2**27, 2000
#: For what is held in memory whole: a Parquet page, or a part of a workbook.
HELD_RATIO = 100
PART_BYTES = 2**25


class PastLimit(ValueError):
    def __init__(self, name: str, what: str, limit: str, remedy: str) -> None:
        super().__init__(name, what, limit, remedy)

    def __str__(self) -> str:
        return "{} {}. The limit is {}. {}".format(*self.args)


def size_text(size: int) -> str:
    return f"{size / 2**20:,.0f} MiB"


def check_blank_lines(name: str, lines: int, rows: int) -> None:
    if lines > BLANK_LINES + LINES_A_ROW * rows:
        limit = f"{BLANK_LINES:,} lines, and {LINES_A_ROW} for each row"
        raise PastLimit(name, "is nearly all blank lines", limit, "Remove them.")


def check_cell(name: str, size: int) -> None:
    if size > CELL_BYTES:
        raise PastLimit(
            name,
            f"has a node, time or value of {size:,} bytes",
            f"{CELL_BYTES:,}",
            "Check the file's quotes, and which columns are chosen.",
        )


def check_cells(name: str, column: pa.Array | pa.ChunkedArray) -> None:
    for chunk in getattr(column, "chunks", [column]):
        cells = chunk.dictionary if pa.types.is_dictionary(chunk.type) else chunk
        if cells.type in (pa.string(), pa.large_string(), pa.binary(), pa.large_binary()):
            check_cell(name, pc.max(pc.binary_length(cells)).as_py() or 0)
