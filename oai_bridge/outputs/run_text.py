"""A run's summary as rows of text, for the terminal and for documents."""

from __future__ import annotations

from oai_bridge.lmf.decisions import Status
from oai_bridge.outputs.wording import codebook_sentence, longest_wait, percent, spoken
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
        [
            layout,
            f"{size:,}",
            f"{size / epochs:.2f}",
            percent(size - standard, standard, "+"),
            longest_wait(layout, summary.wait_ms),
        ]
        for layout, size in summary.bytes.items()
    ]
    return ["layout", "NRPPa bytes", "per epoch", "vs standard", "longest wait"], rows


def savings_table(summary: Summary) -> Table:
    rows = [
        [spoken(cause), f"{size:,}", percent(size, summary.bytes[STANDARD.name])]
        for cause, size in summary.saved_bytes.items()
    ]
    return [f"{saving_layout(summary.saved_bytes)} saves by", "bytes", "of standard"], rows


def closing_lines(summary: Summary) -> list[str]:
    """What audits found, what a codebook itself gains, and the advice."""
    lines = []
    if audit := summary.audit:
        line = f"Audits of 1 epoch in {audit['every']:,}: {audit['mismatches']:,} of "
        line += f"{audit['audits']:,} did not agree with the colours"
        named = ", ".join(map(str, audit["trps"]))
        lines.append(f"{line}; they point to TRP {named}." if named else f"{line}.")
    if summary.codebook_gain_bytes:
        epochs = max(summary.epochs, 1)
        lines.append(codebook_sentence({name: n / epochs for name, n in summary.bytes.items()}))
    return [*lines, summary.advice]
