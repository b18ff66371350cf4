"""Every input as epochs: the formats of oai_tracer, and those that need the NRPPa codec."""

from __future__ import annotations

from collections.abc import Iterator

from oai_bridge.inputs import nrppa_epochs
from oai_bridge.inputs.nrppa_sources import nrppa_pdus
from oai_tracer import Epoch, EpochBlock, ReadOptions, attach_truth, reader
from oai_tracer.source import Location, Progress
from oai_tracer.survey import Survey, survey

__all__ = [
    "ReadOptions",
    "Survey",
    "attach_truth",
    "inspect_input",
    "nrppa_pdus",
    "read_blocks",
    "read_epochs",
]

# Captures gain NRPPa. Tables come last, since almost any text can pass for one.
*_others, _table = (nrppa_epochs.CAPTURE if f.name == "pcap" else f for f in reader.FORMATS)
FORMATS = (*_others, nrppa_epochs.PDUS, _table)


def read_blocks(
    source: Location, options: ReadOptions | None = None, *, progress: Progress | None = None
) -> Iterator[EpochBlock]:
    """Stream the epochs of a file, of an open binary file, or of standard input ("-").

    Raises InputError if there is none. What was dropped is an InputWarning at the end.
    `progress` is called with the bytes read and their total, or None for a pipe.
    """
    return reader.read_blocks(source, options, progress=progress, formats=FORMATS)


def read_epochs(source: Location, options: ReadOptions | None = None) -> Iterator[Epoch]:
    """As `read_blocks`, one epoch at a time."""
    for block in read_blocks(source, options):
        yield from block


def inspect_input(
    source: Location, options: ReadOptions | None = None, *, truth: Location | None = None
) -> Survey:
    """What an input is, which OAI wrote it, and which events, UEs and antennas it holds."""
    return survey(source, options, FORMATS, truth)
