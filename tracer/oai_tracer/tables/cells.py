"""Rows and numbers of a table, whatever its delimiter, decimal mark and title."""

from __future__ import annotations

import contextlib
import csv
import itertools
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator

from oai_tracer.errors import InputError
from oai_tracer.source import CUT_LINE, Source
from oai_tracer.tables import sheets
from oai_tracer.tables.columns import role_of

_SAMPLE_LINES = 200
_MAGIC_BYTES = 64
_MAX_LINE_CHARS = 1 << 16
_NO_NUMBER = 1e30  # from here on it is a float's largest value, written for infinity
_DELIMITERS = "\t;|, "  # the earlier wins: semicolons may well have decimal commas between them
_MISSING = {"", "-", "--", "\u2013", "\u2014", "na", "n/a", "#n/a", "nan", "none", "null", "<na>"}
_SUMMARIES = {"total", "totals", "sum", "mean", "average", "median", "min", "max", "std"}
_NUMERIC = re.compile(r"[\[(]?\s*[-+\u2212]?[.,]?\d[-+\d.,:/eETZ\s]*+(?:nan|[-+\d.,eE\s])*+[\])]?")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+") for mark in ".,"}
_SPACES_AND_MINUS = str.maketrans({"\u2212": "-", **dict.fromkeys(" '\u2019")})
_CONTROL = re.compile(r"[\0-\x08\x0e-\x19\x1c-\x1f]")


class Table:
    """Reads the start of `source` to find its layout; `rows` then streams the data."""

    def __init__(
        self, source: Source, decimal: str | None = None, sheet: str | None = None
    ) -> None:
        self.source = source
        self.line = 0  # of the row last given out
        self.delimiter, self._unended, self._last_line = "", False, 0
        while len(source.head) < _MAGIC_BYTES and source.extend_head():
            pass
        if parquet := sheets.is_parquet(source):
            decimal = decimal or "."
            self._rows = _numbered(sheets.parquet_cells(source, decimal))
        elif sheets.is_workbook(source):
            decimal = decimal or "."
            self._rows = _numbered(sheets.workbook_cells(source, decimal, sheet))
        else:
            source.refuse_foreign()
            start_text = source.head_text()[:2048]
            controls = len(_CONTROL.findall(start_text))
            if (source.head and not start_text) or controls > max(2, len(start_text) / 100):
                raise source.error("it is not text; give a table as CSV, .xlsx or Parquet")
            self._rows = self._text_rows()
        sample = list(itertools.islice(self._rows, _SAMPLE_LINES))
        rows = [row for _, row in sample]
        self.header, start = (rows[0], 1) if parquet and rows else _find_header(self._padded(rows))
        if self.header is None:  # a comment line may hold it, as NumPy writes
            start = next((i for i in range(start, len(rows)) if not _is_comment(rows[i])), start)
        self.width = len(self.header or max(rows[start:], key=len, default=[]))
        self._sample = sample[start:]
        self._decimal = decimal or _find_decimal(rows[start:])
        if self.delimiter:
            mark = f"decimal mark '{self._decimal}'" if self._decimal else "no decimals at first"
            header = "a header" if self.header else "no header"
            source.findings.decisions["table"] = f"separator {self.delimiter!r}, {mark}, {header}"

    def rows(self, last_column: int) -> Iterator[list[str]]:
        """The data rows that reach `last_column`, the last that the caller needs."""
        for number, row in itertools.chain(self._sample, self._rows):
            self.line = number
            if not self.delimiter:
                row += [""] * (self.width - len(row))
            if not any(row) or row == self.header or _is_comment(row):
                continue
            if row[0].lower().rstrip(":") in _SUMMARIES:
                self.drop("rows skipped because they sum up the others")
                continue
            unended = self._unended and number == self._last_line
            if unended and len(row) <= last_column:
                self.source.losses.stop(CUT_LINE)
                return
            if len(row) <= last_column or any(row[self.width :]):
                self.drop(f"rows dropped because they do not have {self.width} cells")
                continue
            if unended and len(row) == last_column + 1:
                self.source.losses.add("its last line has no line end; check that it is whole", 0)
            yield row

    def drop(self, cause: str, detail: str = "") -> None:
        self.source.losses.add(cause, 1, f"line {self.line}{detail[:80]}")

    def drop_unreadable(self, error: ValueError) -> None:
        if isinstance(error, InputError):
            raise error
        self.drop("rows dropped because a cell cannot be read", f", {error}")

    def number(self, cell: str) -> float:
        """NaN for an empty cell; raises ValueError for anything else that is not a number."""
        if self._decimal != "," and cell.isascii():
            with contextlib.suppress(ValueError):
                return value if abs(value := float(cell)) < _NO_NUMBER else math.nan
        if cell.lower() in _MISSING:
            return math.nan
        text = unicodedata.normalize("NFKC", cell).translate(_SPACES_AND_MINUS)
        decimal = self._decimal or _decimal_of(text) or ("," if self.delimiter == ";" else None)
        if decimal is None and _GROUPED[","].fullmatch(text):
            raise self.source.error(
                f"line {self.line}: '{cell}' can be read in two ways; "
                "name the decimal mark with --decimal"
            )
        grouping = "." if decimal == "," else ","
        whole, mark, fraction = text.partition(decimal or ".")
        if _GROUPED[grouping].fullmatch(whole):
            whole = whole.replace(grouping, "")
        if grouping not in whole:
            with contextlib.suppress(ValueError):
                value = float(f"{whole}.{fraction}" if mark else whole)
                return value if abs(value) < _NO_NUMBER else math.nan
        raise ValueError(f"'{cell}' is not a number")

    def integer(self, cell: str) -> int:
        if re.fullmatch(r"0[xX][0-9a-fA-F]{1,8}", cell):
            return int(cell, 16)
        value = self.number(cell)
        if not (0 <= value < 1 << 53 and value.is_integer()):
            raise ValueError(f"'{cell}' is not a whole number")
        return int(value)

    def sample(self, *columns: int) -> list[list[str]]:
        """These cells of the first rows, from which a column's form is told."""
        rows = (row for _, row in self._sample if len(row) > max(columns) and row != self.header)
        return [[row[at] for at in columns] for row in rows if not _is_remark(row)]

    def _padded(self, rows: list[list[str]]) -> list[list[str]]:
        """A sheet does not store the empty cells that end a row."""
        width = 0 if self.delimiter else max(map(len, rows), default=0)
        return [row + [""] * (width - len(row)) for row in rows]

    def _text_rows(self) -> Iterator[tuple[int, list[str]]]:
        lines = self._numbered_lines()
        sample = list(itertools.islice(lines, _SAMPLE_LINES))
        declared = sample and re.fullmatch(r'"?sep=(.)"?\s*', sample[0][1])  # Excel's hint
        sample = sample[1:] if declared else sample
        self.delimiter = declared[1] if declared else find_delimiter([t for _, t in sample])
        return ((n, split(text, self.delimiter)) for n, text in itertools.chain(sample, lines))

    def _numbered_lines(self) -> Iterator[tuple[int, str]]:
        for lines, whole in self.source.lines():
            first, self._unended = self._last_line + 1, not whole
            self._last_line += len(lines)
            self.source.count_work(len(lines))
            if max(map(len, lines), default=0) > _MAX_LINE_CHARS:
                raise self.source.error(
                    f"a line of over {_MAX_LINE_CHARS} characters is no table row"
                )
            yield from ((n, text) for n, text in enumerate(lines, first) if text.strip())


def _numbered(rows: sheets.Cells) -> Iterator[tuple[int, list[str]]]:
    return ((number, row) for number, row in enumerate(rows, 1) if any(row))


def split(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        cells = line.split(None if delimiter == " " else delimiter)
    else:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except (csv.Error, ValueError):
            cells = [line]
    return [cell.strip() for cell in cells]


def items(cell: str) -> list[str] | None:
    """The items of a cell that holds a list, such as [1.5, nan] or ['A', 'B']."""
    if not cell.startswith(("[", "(")):
        return None
    if not cell.endswith(("]", ")")):
        raise ValueError("a list is not closed")
    inner = cell[1:-1]
    delimiter = next((mark for mark in ";," if mark in inner), None)
    return [item.strip(" '\"") for item in inner.split(delimiter)]


def find_delimiter(lines: list[str]) -> str:
    """The delimiter that cuts most lines into the same number of cells."""
    for delimiter in _DELIMITERS:
        widths = Counter(len(split(line, delimiter)) for line in lines if line[0] != "#")
        most = max((count for width, count in widths.items() if width > 1), default=0)
        if most and 2 * most >= widths.total():
            return delimiter
    return ","


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_numeric(cell: str) -> bool:
    return _NUMERIC.fullmatch(cell) is not None


def _is_comment(row: list[str]) -> bool:
    return row[0].startswith(("#", "```")) and row[0].lower() not in _MISSING


def _is_remark(row: list[str]) -> bool:
    return not any(row) or _is_comment(row) or row[0].lower().rstrip(":") in _SUMMARIES


def _find_header(rows: list[list[str]]) -> tuple[list[str] | None, int]:
    """The header, if there is one, and where the data starts. A title may stand above both."""
    width = Counter(map(len, rows)).most_common(1)[0][0] if rows else 0
    best, most, start = None, (False, 0), len(rows)
    for index, row in enumerate(rows):
        cells = [cell for cell in row if cell.lower() not in _MISSING]
        numbers = sum(map(is_numeric, cells))
        known = any(role_of(cell) for cell in cells if not cell[-1].isdigit())
        wide = 2 * len(cells) > width
        if numbers and not known and not _is_comment(row) and (wide or best is not None):
            start = index
            break
        if (wide or known) and len(row) >= width and (merit := (known, len(set(cells)))) > most:
            best, most = index, merit
    if best is None:
        return None, start
    first, *others = rows[best]
    if first == "#" and len(others) == width:  # as NumPy writes it, with spaces
        return others, best + 1
    return [first.lstrip("# "), *others], best + 1


def _find_decimal(rows: list[list[str]]) -> str | None:
    marks = Counter(_decimal_of(cell) for row in rows for cell in row)
    return max(".,", key=lambda mark: marks[mark]) if marks["."] or marks[","] else None


def _decimal_of(cell: str) -> str | None:
    """The decimal mark of a number that can be read in only one way."""
    match = re.fullmatch(r"[-+\u2212]?(?:\d+[., ])*?\d*([.,])\d+(?:[eE][-+]?\d+)?", cell[:40])
    if not match or cell.count(match[1]) > 1 or _GROUPED[match[1]].fullmatch(cell):
        return None
    return match[1]
