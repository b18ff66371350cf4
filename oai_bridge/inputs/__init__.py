"""Every input as epochs: the formats of oai_tracer, and those that need the NRPPa codec."""

from __future__ import annotations

from collections.abc import Iterator

from oai_tracer import Epoch, EpochBlock, ReadOptions, attach_truth, reader
from oai_tracer.source import Location, Progress

__all__ = ["ReadOptions", "attach_truth", "read_blocks", "read_epochs"]

FORMATS = reader.FORMATS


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
