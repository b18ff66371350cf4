"""Parquet files and .xlsx workbooks as rows of text cells, so that they read as a CSV does."""

from __future__ import annotations

import datetime
import importlib
import itertools
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

from oai_tracer.errors import InputError
from oai_tracer.source import BOMB_BYTES, BOMB_BYTES_PER_BYTE, Source

Cells = Iterator[list[str]]

_BATCH_ROWS = 8192
_NO_RESULT = (
    "formulas without a stored result were read as empty; to store the results, open and save the "
    "workbook in a spreadsheet program. Cells"
)


def is_parquet(source: Source) -> bool:
    return source.head.startswith(b"PAR1")


def is_workbook(source: Source) -> bool:
    parts = b"xl/", b"[Content_Types].xml"
    return source.head.startswith(b"PK\x03\x04") and any(part in source.head for part in parts)


def parquet_cells(source: Source, decimal: str) -> Cells:
    """The first row holds the columns' names."""
    parquet = _library(source, "pyarrow.parquet", "Parquet", "parquet")
    with _opened(source, "Parquet file") as file:
        table = parquet.ParquetFile(file)
        yield list(table.schema_arrow.names)
        for batch in table.iter_batches(_BATCH_ROWS, use_threads=False):
            columns = [_arrow_texts(column, decimal) for column in batch.columns]
            yield from map(list, zip(*columns, strict=True))


def workbook_cells(source: Source, decimal: str, sheet: str | None) -> Cells:
    """Of the sheet of this name, or else of the first that is visible and not empty."""
    openpyxl = _library(source, "openpyxl", "an .xlsx workbook", "xlsx")

    def load(file: IO[bytes], results: bool) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no values
            return openpyxl.load_workbook(file, read_only=True, data_only=results, keep_links=False)

    def formulas(file: IO[bytes], title: str) -> Iterator[tuple[int, tuple[object, ...]]]:
        (chosen := load(file, results=False)[title]).reset_dimensions()
        yield from enumerate(chosen.iter_rows(values_only=True), 1)

    with _opened(source, ".xlsx workbook") as file:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(file).infolist())
        if unpacked > max(BOMB_BYTES, BOMB_BYTES_PER_BYTE * file.seek(0, 2)):
            raise source.error(f"it unpacks to {unpacked:,} bytes; save the sheet as CSV")
        chosen = _choose_sheet(source, load(file, results=True).worksheets, sheet)
        source.findings.decisions["sheet"] = f"{chosen.title} (--sheet)"
        typed = formulas(file, chosen.title)  # read a second time only as far as cells are empty
        for number, row in enumerate(chosen.iter_rows(values_only=True), 1):
            if None in row:
                cells = next((cells for at, cells in typed if at == number), ())
                if lost := sum(
                    a is None and b is not None for a, b in zip(row, cells, strict=False)
                ):
                    source.losses.add(_NO_RESULT, lost, f"row {number}")
            yield [_text(value, decimal) for value in row]


def _choose_sheet(source: Source, sheets: list[Any], name: str | None) -> Any:
    for sheet in sheets:
        sheet.reset_dimensions()  # some writers state a wrong size, which would cut the rows
    titles = ", ".join(sheet.title for sheet in sheets)
    if name is not None:
        named = [sheet for sheet in sheets if sheet.title.casefold() == name.casefold()]
        if not named:
            raise source.error(f"no sheet '{name}'; it has {titles}")
        return named[0]
    filled = [
        sheet
        for sheet in sheets
        if sheet.sheet_state == "visible"
        and any(any(v is not None for v in row) for row in itertools.islice(sheet.values, 1000))
    ]
    if len(filled) > 1:
        source.losses.add(
            f"of its sheets {titles}, only {filled[0].title} was read; see --sheet", 0
        )
    return (filled or sheets)[0]


def _arrow_texts(column: Any, decimal: str) -> list[str]:
    from pyarrow import types

    if types.is_timestamp(column.type) or types.is_time(column.type):
        column = column.cast("string")  # Python's own types end at microseconds
    return [_text(value, decimal) for value in column.to_pylist()]


def _text(value: object, decimal: str) -> str:
    if isinstance(value, datetime.timedelta):
        value = value.total_seconds()
    if isinstance(value, float):
        return repr(value).removesuffix(".0").replace(".", decimal)
    if isinstance(value, list):
        return f"[{';'.join(_text(item, decimal) for item in value)}]"
    return "" if value is None else str(value).strip()


def _library(source: Source, module: str, what: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise source.error(
            f"reading {what} needs the extra '{extra}'; run pip install '.[{extra}]' in the "
            f"project's folder, or pip install {module.partition('.')[0]}"
        ) from None


@contextmanager
def _opened(source: Source, what: str) -> Iterator[IO[bytes]]:
    try:
        with source.whole_file() as file:
            yield file
    except InputError:
        raise
    except Exception as error:  # the libraries let almost any kind through on a damaged file
        raise source.error(
            f"this {what} is damaged or cut short ({error}); copy it again"
        ) from None
