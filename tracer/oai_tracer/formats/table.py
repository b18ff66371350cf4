"""Tables of times of arrival: wide (a row per epoch) or long (a row per epoch and TRP)."""

from __future__ import annotations

import math
from collections import OrderedDict
from collections.abc import Callable, Iterator
from dataclasses import replace

from oai_tracer.epochs import BLOCK_EPOCHS, FRAMES_PER_CYCLE, MAX_ANTENNAS, Epoch, to_blocks
from oai_tracer.formats import Blocks, Format
from oai_tracer.options import ReadOptions
from oai_tracer.source import Source
from oai_tracer.sparse import Layout, SparseEpochs, by_index, by_trp_id
from oai_tracer.tables import cells, sheets
from oai_tracer.tables.columns import describe, number_of, unit_of
from oai_tracer.tables.fields import Fields
from oai_tracer.units import UNITS, converter_to_ns
from oai_tracer.versions import NOT_HEARD_NS

_OPEN_EPOCHS = 100_000  # how far apart the rows of one epoch may lie in a long table

Row = tuple[Epoch, list[float | None], list[str]]  # with its times of arrival and its cells


def _matches(source: Source) -> bool:
    lines = [line for line in source.head_text().split("\n", 50)[:50] if line.strip()]
    delimiter = cells.find_delimiter(lines)
    rows = [cells.split(line, delimiter) for line in lines]
    if delimiter == " " or max(map(len, rows), default=0) < 2:  # prose also has spaces
        return 2 * sum(2 * sum(map(cells.is_numeric, row)) > len(row) for row in rows) > len(rows)
    return any(cells.is_numeric(cell) for row in rows for cell in row) or len(rows) == 1


def _blocks(source: Source, options: ReadOptions) -> Blocks:
    table = cells.Table(source, options.decimal, options.sheet)
    fields = Fields(table, options.columns)
    source.findings.details["columns"] = ", ".join(table.header or [f"{table.width}, unnamed"])
    if "toa" not in fields.columns:
        return (
            "no column has a name like toa_ns or range_m; name them with --column toa=NAMES "
            f"and --unit. It has {describe(table.header, table.width)}"
        )
    if options.toa == "refined":
        return "--toa refined needs channel estimates, which a table does not have"
    rows = _rows(fields, [_converter(fields, index, options) for index in fields.columns["toa"]])
    epochs = _long(fields, rows) if "trp" in fields.at else _wide(fields, rows)
    yield from to_blocks(epochs, has_radio_time="frame" in fields.at)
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

    def convert(cell: str) -> float | None:
        value = fields.table.number(cell)
        if math.isnan(value) or (unit == "ns" and value == NOT_HEARD_NS):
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
    named = len(set(ids)) == len(names) and by_trp_id(list(ids))[1]
    for epoch, toas, _ in rows:
        yield replace(
            epoch, toa_ns=tuple(toas), trp_ids=ids if named and len(toas) == len(ids) else None
        )


def _long(fields: Fields, rows: Iterator[Row]) -> Iterator[Epoch]:
    """Rows with the same key form an epoch, until one of its TRPs comes again."""
    table, at = fields.table, fields.at
    epochs: SparseEpochs[str] = SparseEpochs(table.source.name, lambda keys: _layout(fields, keys))
    by_frame = "epoch" not in at and "frame" in at
    key_column = None if by_frame else at.get("epoch", at.get("time"))
    pending: OrderedDict[int, tuple[Epoch, dict[str, float | None], object]] = OrderedDict()
    latest: dict[object, int] = {}
    fullest = 0

    def finish_oldest() -> None:
        nonlocal fullest
        number, (epoch, toas, key) = pending.popitem(last=False)
        if latest.get(key) == number:
            del latest[key]
        fullest = max(fullest, len(toas))
        epochs.add(
            epoch if "frame" in at else replace(epoch, frame=epochs.count % FRAMES_PER_CYCLE), toas
        )

    for number, (epoch, toas, row) in enumerate(rows):
        try:
            trps = cells.items(row[at["trp"]]) or [row[at["trp"]]]
            if len(set(trps)) != len(toas) or len(trps) != len(toas) or not all(trps):
                raise ValueError(f"{len(toas)} values for the TRPs '{row[at['trp']]}'")
        except ValueError as error:
            table.drop_unreadable(error)
            continue
        trps = [trp.casefold() for trp in trps]
        when = (epoch.frame, epoch.slot) if by_frame else key_column is not None and row[key_column]
        key = when, epoch.rnti
        # Frame numbers come round again, so with them an epoch ends when the frame moves on.
        while pending and by_frame and next(iter(pending.values()))[0].frame != epoch.frame:
            finish_oldest()
        if key not in latest or not pending[latest[key]][1].keys().isdisjoint(trps):
            latest[key], pending[number] = number, (epoch, {}, key)
        pending[latest[key]][1].update(zip(trps, toas, strict=True))
        if len(pending) > _OPEN_EPOCHS:
            finish_oldest()
        if number % BLOCK_EPOCHS == BLOCK_EPOCHS - 1:
            yield from epochs.drain()
    if pending and table.source.losses.damage:
        sizes = [len(toas) for _, toas, _ in pending.values()]
        if sizes[-1] < max(fullest, *sizes) or len(sizes) + epochs.count == 1:
            pending.popitem()
            table.source.losses.unfinished += 1
    while pending:
        finish_oldest()
        if epochs.count % BLOCK_EPOCHS == 0:
            yield from epochs.drain()
    if fullest == 1 < len(epochs.keys):
        raise table.source.error(
            "no two TRPs share an epoch; sort the rows by epoch, or name the column that joins "
            "them with --column epoch=NAME (--column time=none joins them by their order)"
        )
    yield from epochs.drain(last=True)


def _layout(fields: Fields, names: list[str]) -> Layout[str]:
    """Columns for the TRPs' names: by the number in each, where all have their own."""
    by_number = {n: name for name in names if (n := number_of(name.removesuffix(".0"))) is not None}
    if len(by_number) < len(names):
        order = sorted(names)
        fields.table.source.losses.add(f"its TRPs have no numbers, so their order is {order}", 0)
        return order, None
    antennas = fields.name(fields.at["trp"]).lower().startswith(("ant", "rx")) or 0 in by_number
    positional = antennas and max(by_number) < MAX_ANTENNAS
    numbers, trp_ids = (by_index if positional else by_trp_id)(list(by_number))
    return [by_number.get(number, "") for number in numbers], trp_ids


PARQUET = Format("parquet", "Parquet table", sheets.is_parquet, _blocks)
WORKBOOK = Format("xlsx", ".xlsx workbook", sheets.is_workbook, _blocks)
FORMAT = Format("table", "table", _matches, _blocks, vague=True)
