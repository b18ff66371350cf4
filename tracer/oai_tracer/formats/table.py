"""Tables of times of arrival: wide (a row per epoch) or long (a row per epoch and TRP)."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator

from oai_tracer.epochs import MAX_ANTENNAS, Epoch, to_blocks
from oai_tracer.formats import Blocks, Format
from oai_tracer.options import ReadOptions
from oai_tracer.plausibility import FILLERS
from oai_tracer.source import Source
from oai_tracer.sparse import by_trp_id
from oai_tracer.tables import cells, sheets
from oai_tracer.tables.columns import describe, number_of, role_of, unit_of
from oai_tracer.tables.fields import Fields
from oai_tracer.tables.long import Row, long_epochs
from oai_tracer.units import UNITS, converter_to_ns
from oai_tracer.versions import NOT_HEARD_NS

_REPEAT_ADVICE = (
    "; if a column tells those rows apart, name it with --column trp=NAME, gnb=NAME or rnti=NAME"
)


def _matches(source: Source) -> bool:
    lines = [line for line in source.head_text().split("\n", 50)[:50] if line.strip()]
    if lines and re.match(r'\s*(?:[{[]\s*$|\[?\s*\{\s*")', lines[0]):  # JSON
        return False
    delimiter = cells.find_delimiter(lines)
    rows = [cells.split(line, delimiter) for line in lines]
    if rows[1:] and role_of(rows[0][0]) == "toa" and cells.is_numeric(rows[1][0]):
        return True
    if delimiter == " " or max(map(len, rows), default=0) < 2:  # prose also has spaces
        return 2 * sum(2 * sum(map(cells.is_numeric, row)) > len(row) for row in rows) > len(rows)
    return any(cells.is_numeric(cell) for row in rows for cell in row) or len(rows) == 1


def _blocks(source: Source, options: ReadOptions) -> Blocks:
    table = cells.Table(source, options.decimal, options.sheet)
    fields = Fields(table, options.columns, options)
    source.findings.repeat_advice = _REPEAT_ADVICE
    source.findings.details["columns"] = ", ".join(table.header or [f"{table.width}, unnamed"])
    if "toa" not in fields.columns:
        return (
            "no column has a name like toa_ns or range_m; name them with --column toa=NAMES "
            f"and --unit. It has {describe(table.header, table.width)}"
        )
    if options.toa == "refined":
        return "--toa refined needs channel estimates, which a table does not have"
    rows = _rows(fields, [_converter(fields, index, options) for index in fields.columns["toa"]])
    if fields.at.keys() & {"trp", "gnb"}:
        yield from to_blocks(long_epochs(fields, rows, options.gnb_ids))
    else:
        yield from to_blocks(_wide(fields, rows))
    return "it has no row with numbers"


def _converter(fields: Fields, index: int, options: ReadOptions) -> Callable[[str], float | None]:
    source, name = fields.table.source, fields.name(index)
    unit = options.unit or unit_of(name)
    rate_hz = options.sample_rate_hz or options.fallback_sample_rate_hz
    if unit is None:
        raise source.error(f"'{name}' has no unit in its name; give --unit {'|'.join(UNITS)}")
    if unit == "samples" and not rate_hz:
        raise source.error(f"'{name}' is in samples; give --sample-rate, such as 61.44e6")
    to_ns = converter_to_ns(unit, rate_hz or math.nan, from_oai=options.oai_version is not None)
    if unit_of(name) not in (None, unit):
        source.losses.add(f"--unit {unit} was used, although '{name}' names another unit", 0)
    origin = "--unit" if options.unit else "the column's name"
    rate = f" at {rate_hz / 1e6:g} Msps" if unit == "samples" and rate_hz else ""
    source.findings.decisions["unit"] = f"{unit}{rate}, from {origin}"
    source.findings.fillers |= {to_ns(n): n for n in FILLERS if math.isfinite(to_ns(n))}
    not_heard = {*options.not_heard, *[NOT_HEARD_NS] * (unit == "ns")}

    def convert(cell: str) -> float | None:
        value = fields.table.number(cell)
        if math.isnan(value) or value in not_heard:
            return None
        if not math.isfinite(toa_ns := to_ns(value)):
            fields.table.drop(f"values taken as not heard because they are out of range for {unit}")
            return None
        return toa_ns

    return convert


def _rows(fields: Fields, converters: list[Callable[[str], float | None]]) -> Iterator[Row]:
    table, count = fields.table, 0
    sources = list(zip(fields.columns["toa"], converters, strict=True))
    for row in table.rows(max(map(max, fields.columns.values()))):
        try:
            epoch = fields.epoch(row, count)
            toas = [
                convert(item) for i, convert in sources for item in cells.items(row[i]) or [row[i]]
            ]
            if len(toas) > MAX_ANTENNAS:
                raise ValueError(f"more than {MAX_ANTENNAS} values")
        except ValueError as error:
            table.drop_unreadable(error)
            continue
        count += 1
        table.source.findings.count("rows")
        yield epoch, toas, row


def _wide(fields: Fields, rows: Iterator[Row]) -> Iterator[Epoch]:
    names = [fields.name(index) for index in fields.columns["toa"]]
    ids = tuple(number_of(name) or 0 for name in names if "trp" in name.lower())
    named = len(set(ids)) == len(names) and by_trp_id(list(ids)).trp_ids
    meaning = "name TRP ids" if named else "are the antennas from 0, in the order above"
    fields.table.source.findings.decisions["TRPs"] = f"the toa columns {meaning}"
    for epoch, toas, _ in rows:
        yield epoch.with_toas(tuple(toas), ids if named and len(toas) == len(ids) else None)


PARQUET = Format("parquet", "Parquet table", sheets.is_parquet, _blocks)
WORKBOOK = Format("xlsx", ".xlsx workbook", sheets.is_workbook, _blocks)
FORMAT = Format("table", "table", _matches, _blocks, vague=True)
