"""A run's summary as rows of text, for the terminal and for documents."""

from __future__ import annotations

from oai_bridge.lmf.decisions import Status
from oai_bridge.outputs.wording import percent, spoken
from oai_bridge.results.saving import saving_layout
from oai_bridge.results.summary import Summary
from oai_codec.layouts.standard import STANDARD

Table = tuple[list[str], list[list[str]]]  # header, rows


def status_table(summary: Summary) -> Table:
    counts = [(status.name, getattr(summary, status.name)) for status in Status]
    counts.append(("wrong, unflagged", summary.wrong_unflagged))
    rows = [[name, f"{count:,}", percent(count, summary.epochs)] for name, count in counts]
    return ["status", "epochs", "share"], rows


def bytes_table(summary: Summary) -> Table:
    standard, epochs = summary.bytes[STANDARD.name], max(summary.epochs, 1)
    rows = [
        [layout, f"{size:,}", f"{size / epochs:.2f}", percent(size - standard, standard, "+")]
        for layout, size in summary.bytes.items()
    ]
    return ["layout", "NRPPa bytes", "per epoch", "vs standard"], rows


def savings_table(summary: Summary) -> Table:
    rows = [
        [spoken(cause), f"{size:,}", percent(size, summary.bytes[STANDARD.name])]
        for cause, size in summary.saved_bytes.items()
    ]
    return [f"{saving_layout(summary.saved_bytes)} saves by", "bytes", "of standard"], rows
