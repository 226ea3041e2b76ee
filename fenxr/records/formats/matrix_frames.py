"""DataFrames that are matrices, with origins in the index and times in a dict's keys."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from fenxr.records import names
from fenxr.records.formats import bounds
from fenxr.records.formats.table import Table
from fenxr.records.formats.typed import Frame


def named_frames(frames: Mapping[Any, Any]) -> list[Table]:
    """Return DataFrames as the sheets of a workbook, whose names may date them."""
    if not all(isinstance(frame, pd.DataFrame) for frame in frames.values()):
        raise TypeError(
            "Cannot read records from a dict of anything but pandas DataFrames. Pass a path, a "
            "glob, a folder, a pandas or Dask DataFrame, or a list of those."
        )
    return [Frame(f"the dict, sheet {str(key)!r}", sided(frame)) for key, frame in frames.items()]


def sided(frame: Any) -> Any:
    """Name an index that holds a matrix's origins, so that it stands as a column."""
    if not isinstance(frame, pd.DataFrame) or frame.index.names != [None]:
        return frame
    if not 1 < len(frame) <= bounds.COLUMNS or not all(t.kind in "iuf" for t in frame.dtypes):
        return frame
    square = {*frame.index} == {*frame.columns} and not isinstance(frame.index, pd.RangeIndex)
    worded = frame.index.inferred_type == "string" and not names.known([*map(str, frame)], ())
    return frame.rename_axis(index="origin") if square or worded else frame
