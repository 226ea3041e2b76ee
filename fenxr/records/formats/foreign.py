"""Files that are not read, known by their content so that a refusal can say what they are."""

from __future__ import annotations

import re
from collections.abc import Collection

from fenxr.records.formats import encodings

_EXPORT = "Save its records as CSV or Parquet."


def _frame(reader: str) -> str:
    return f"Read it with {reader}, and pass the DataFrame or save it as CSV."


_BINARY = {
    rb"%PDF-\d": ("a PDF document", "Look for the same records as CSV or xlsx."),
    rb"SQLite format 3\0": ("an SQLite database or a GeoPackage", _frame("pandas.read_sql")),
    rb"ARROW1\0|FEA1\0": ("an Arrow or Feather file", _frame("pandas.read_feather")),
    rb"\xff{4}..\0\0": ("an Arrow stream", _frame("pyarrow.ipc.open_stream")),
    rb"MATLAB \d\.\d MAT": ("a MATLAB file", _EXPORT),
    rb"CDF[\x01\x02\x05]": (
        "a netCDF file",
        "If it holds flows, open it with xarray, or give its path to a command as it is.",
    ),
    rb"\x93NUMPY": ("a NumPy array", "Load it, and label it as an xarray.DataArray."),
    rb"\x80[\x02-\x05][\x95c}\](\x8c]": (
        "a Python pickle, which can run code when it is opened",
        f"If you trust it: {_frame('pandas.read_pickle')}",
    ),
    rb"RD[XA][23]\n|X\n\0\0\0[\x02\x03]": ("an R data file", "In R, save it with write.csv."),
    rb"<stata_dta>|[\x69-\x73][\x01\x02]\x01\0": ("a Stata file", _frame("pandas.read_stata")),
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": ("a SAS file", _frame("pandas.read_sas")),
    rb"\$FL[23]@\(#\)": ("an SPSS file", _frame("pandas.read_spss")),
    rb"\0\0\x27\x0a\0{20}": ("a shapefile", f"If it holds zones, pass it as `zones`. {_EXPORT}"),
    rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\x4d\x3c\xb2\xa1|\xa1\xb2\x3c\x4d|\n\r\r\n.\0\0\0": (
        "a packet capture (pcap)",
        "Turn it into a log of flows first, with Zeek or tshark.",
    ),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*|RIFF....WEBP|BM....\0{4}": (
        "an image",
        "Look for the same records as CSV or xlsx.",
    ),
    rb"Obj\x01": ("an Avro file", _EXPORT),
    rb"....Standard (Jet|ACE) DB": ("an Access database", _EXPORT),
}
_GRAPH = "Save its edges as a list, with an origin, a destination and a time on each line."
_TEXT = {
    r"(<\?xml[^>]*>\s*)?(<!--.{0,2000}?-->\s*)?<(!doctype html|html|head|body|script|table)[\s>]": (
        "an HTML page",
        "A login or error page may have been saved in place of the records: download them again. "
        "If the page holds them, read it with pandas.read_html.",
    ),
    # Some programs write their header as <FROM>,<TO>,<DATE>.
    r"<\?xml|<!--|<!doctype|<[a-z][\w:.-]*(\s+[\w:.-]+\s*=|>\s*<.*</)": (
        "XML",
        _frame("pandas.read_xml"),
    ),
    r"(%[^\n]*\n\s*)*\*(vertices\s+\d|network\s)": ("a Pajek network", _GRAPH),
    r"((#|creator |version )[^\n]*\n\s*)*graph\s*\[": ("a GML graph", _GRAPH),
    r"%%MatrixMarket": ("a Matrix Market file", _GRAPH),
}
#: Zip files of a kind, by a member that they all have.
_ZIPPED = {
    r"content\.xml": ("an OpenDocument file (ODS)", "Save it as xlsx or CSV."),
    r"xl/workbook\.bin": ("a binary Excel file (xlsb)", "Save it as xlsx or CSV."),
    r"word/document\.xml": ("a Word document", _EXPORT),
    r".*\.shp": ("a zipped shapefile", f"If it holds zones, pass it as `zones`. {_EXPORT}"),
    r".*\.npy": ("a NumPy archive", "Load it, and label it as an xarray.DataArray."),
}


def opening(start: bytes) -> str:
    """Return a file's first bytes as text, from the first sign on."""
    return start.decode(encodings.marked(start) or "utf-8", "replace").lstrip()


def kind(start: bytes) -> tuple[str, str] | None:
    """Return what a file that starts so is, and the way out, if it is of a kind not read."""
    text = opening(start)
    found = [what for mark, what in _BINARY.items() if re.match(mark, start, re.DOTALL)]
    found += [what for mark, what in _TEXT.items() if re.match(mark, text, re.I | re.DOTALL)]
    return next(iter(found), None)


def check(name: str, start: bytes) -> None:
    if found := kind(start):
        raise _refusal(name, *found)


def check_archive(name: str, members: Collection[str]) -> None:
    for mark, found in _ZIPPED.items():
        if any(re.fullmatch(mark, member, re.IGNORECASE) for member in members):
            raise _refusal(name, *found)


def _refusal(name: str, what: str, remedy: str) -> ValueError:
    return ValueError(f"{name} is {what}. Records are not read from that. {remedy}")
