"""Open any input: find its format from its content, and read it as epochs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from oai_tracer.epochs import BLOCK_EPOCHS, Epoch, EpochBlock
from oai_tracer.formats import Format, fapi, hdf5, mqtt, t_recording, table, tool_text
from oai_tracer.options import ReadOptions, check_choice
from oai_tracer.plausibility import Order, Values
from oai_tracer.source import Location, Progress, Source, open_source

FORMATS = (
    t_recording.FORMAT,
    hdf5.FORMAT,
    table.PARQUET,
    table.WORKBOOK,
    fapi.CAPTURE,
    mqtt.FORMAT,
    tool_text.TEXTLOG,
    tool_text.CSV,
    tool_text.LOG,
    fapi.TEXT,
    table.FORMAT,
)


def read_blocks(
    source: Location,
    options: ReadOptions | None = None,
    *,
    progress: Progress | None = None,
    formats: Sequence[Format] = FORMATS,
) -> Iterator[EpochBlock]:
    """Stream the epochs of a file, of an open binary file, or of standard input ("-").

    Raises InputError if there is none. What was dropped is an InputWarning at the end.
    `progress` is called with the bytes read and their total, or None for a pipe.
    """
    options = options or ReadOptions()
    with open_source(source, progress) as opened:
        yield from blocks_of(opened, find_format(opened, options.format, formats), options)


def read_epochs(source: Location, options: ReadOptions | None = None) -> Iterator[Epoch]:
    """As `read_blocks`, one epoch at a time."""
    for block in read_blocks(source, options):
        yield from block


def blocks_of(source: Source, form: Format, options: ReadOptions) -> Iterator[EpochBlock]:
    """The blocks of an open source: of the chosen UE, never empty and never oversized."""
    reader, found, kept = form.blocks(source, options), 0, 0
    values, order, findings = Values(), Order(), source.findings
    while True:
        try:
            block = next(reader)
        except StopIteration as end:
            reason = end.value
            break
        found += len(block)
        if options.rnti is not None:
            block = block[block.rnti == options.rnti]
        if options.ue is not None:
            names = (block.ue_names or {}).items()
            wanted = [n for n, name in names if name.casefold() == options.ue.casefold()]
            block = block[np.isin(block.rnti, wanted)]
        if not len(block):
            continue
        if options.not_heard and not findings.fillers:  # a table has compared its own numbers
            filled = np.isin(block.toa_ns.round(2), np.round(options.not_heard, 2))
            block = replace(block, toa_ns=np.where(filled, np.nan, block.toa_ns))
        kept += len(block)
        values.see(block, findings.fillers)
        order.see(block)
        for start in range(0, len(block), BLOCK_EPOCHS):
            yield block[start : start + BLOCK_EPOCHS]
    if not found:
        causes = "; ".join([*source.losses.messages(), reason])
        raise source.error(f"no epoch in this {form.description}: {causes}")
    if not kept:
        which = "RNTI" if options.ue is None else "name"
        raise source.error(f"none of its {found} epochs has that {which}; `inspect` lists the UEs")
    values.report(source.losses, findings.fillers)
    order.report(source.losses, findings.repeat_advice)


def find_format(source: Source, name: str | None, formats: Sequence[Format] = FORMATS) -> Format:
    """The format called `name`, or else the one that the start of `source` shows."""
    by_name = {form.name: form for form in formats}
    check_choice("--format", name, by_name)
    while source.extend_head():
        if name:
            return by_name[name]
        for form in formats:
            if not form.vague and form.matches(source):
                return form
    if not source.head:
        raise source.error(source.losses.damage or "it is empty")
    source.refuse_foreign()
    for form in formats:
        if form.vague and form.matches(source):
            return form
    damage = f" ({source.losses.damage})" if source.losses.damage else ""
    raise source.error(
        f"its start is not that of a known format{damage}; if it is one of "
        f"{', '.join(by_name)}, name it with --format"
    )
