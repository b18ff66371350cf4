"""Parquet files and workbooks give what the same CSV gives."""

import datetime
import gzip
import io
import sys

import openpyxl
import pyarrow as pa
import pytest
from pyarrow import parquet

from oai_tracer import InputError, InputWarning, ReadOptions, read_epochs

HEADER = ["timestamp", "Node ID", "TOA (ns)", "Rsrp (dBm)"]
START = datetime.datetime(2024, 5, 1, 12, 0, 0)
ROWS = [
    [START + datetime.timedelta(seconds=n // 3 / 4), n % 3 + 1, None if n == 4 else n + 0.125, None]
    for n in range(9)
]
CSV = "".join(",".join(str("" if c is None else c) for c in row) + "\n" for row in [HEADER, *ROWS])


def as_parquet():
    file = io.BytesIO()
    parquet.write_table(pa.table(dict(zip(HEADER, zip(*ROWS, strict=True), strict=True))), file)
    return file.getvalue()


def as_workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for title, rows in (sheets or {"run": [["A title"], [], HEADER, *ROWS]}).items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def read(data, **options):
    return list(read_epochs(io.BytesIO(data), ReadOptions(**options)))


KINDS = pytest.mark.parametrize("make", [as_parquet, as_workbook])


@KINDS
def test_the_same_epochs_as_from_csv(make):
    expected = read(CSV.encode())
    assert (expected[1].toa_ns, expected[1].trp_ids) == ((3.125, None, 5.125), (1, 2, 3))
    assert read(make()) == read(gzip.compress(make())) == read(make(), decimal=",") == expected


@pytest.mark.parametrize("name", ["NodeID", "node_id", "RU", "O-RU id", "AP", "Base station no."])
def test_names_of_a_trp_column(name):
    assert read(CSV.replace("Node ID", name).encode()) == read(CSV.encode())


def test_one_of_several_sheets():
    data = as_workbook(first=[HEADER, *ROWS[:3]], second=[HEADER, *ROWS])
    with pytest.warns(InputWarning, match="only first was read"):
        assert len(read(data)) == 1
    assert len(read(data, sheet="Second")) == 3
    with pytest.raises(InputError, match="no sheet 'third'"):
        read(data, sheet="third")


@KINDS
def test_a_cut_file_is_refused(make):
    with pytest.raises(InputError, match="damaged or cut short"):
        read(make()[:-200])


@pytest.mark.parametrize(
    ("make", "module", "extra"),
    [(as_parquet, "pyarrow.parquet", "parquet"), (as_workbook, "openpyxl", "xlsx")],
)
def test_a_missing_library_names_its_extra(monkeypatch, make, module, extra):
    data = make()
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"pip install '\.\[{extra}\]'"):
        read(data)
