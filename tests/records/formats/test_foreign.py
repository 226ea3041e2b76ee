import gzip
import io
import pickle

import numpy as np
import pytest
import scipy.io

from fenxr import from_records
from tests.records.trips import CELLS, CLEAN, HEADER, cells, frame, zipped


def written(write):
    write(file := io.BytesIO())
    return file.getvalue()


FILES = {
    "is XML": '\ufeff<links>\n<link from="a" to="b"/>\n</links>',
    "XML": '<?xml version="1.0"?><a/>'.encode("utf-16"),
    "HTML page.*login": "\n<!DOCTYPE html>\n<html><body>Sign in, please, now</body></html>",
    "PDF": b"%PDF-1.7\n",
    "SQLite": b"SQLite format 3\0\x10\0",
    "Feather": written(frame().to_feather),
    "netCDF": b"CDF\1\0\0\0\0",
    "MATLAB": written(lambda file: scipy.io.savemat(file, {"od": np.eye(2)})),
    "NumPy array": written(lambda file: np.save(file, np.eye(2))),
    "NumPy archive": written(lambda file: np.savez(file, np.eye(2))),
    "pickle": pickle.dumps({"a": 1}),
    "R data": gzip.compress(b"X\n\0\0\0\3\0\4"),
    "Stata": written(frame().to_stata),
    "SAS": b"HEADER RECORD*******LIBRARY",
    "ODS": zipped({"mimetype": "", "content.xml": ""}),
    "is a shapefile": b"\0\0\x27\x0a" + bytes(96),
    "zipped shapefile": zipped({"zones.shp": "", "zones.dbf": ""}),
    "only XML files": zipped({"day1.xml": "<a/>"}),
    "Pajek": "% a net\n*Vertices 3\n",
    "GML": 'Creator "x"\ngraph\n[\n node [ id 1 ]\n]',
    "pcap": b"\xd4\xc3\xb2\xa1\2\0\4\0",
    "image": b"\x89PNG\r\n\x1a\n",
}


@pytest.mark.parametrize("kind", FILES)
def test_what_is_not_read_is_named_by_its_content(save, kind):
    with pytest.raises(ValueError, match=rf"trips\.csv.*{kind}"):
        from_records(save(FILES[kind]))


@pytest.mark.parametrize("header", ["<FROM>,<TO>,<TIME>", "[from],[to],[time]"])
def test_names_in_brackets_are_still_a_header(save, header):
    assert cells(from_records(save(CLEAN.replace(HEADER, header)))) == CELLS
