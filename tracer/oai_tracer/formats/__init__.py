"""The input formats, one module each. `oai_tracer.reader` lists them and picks one."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass

from oai_tracer.epochs import EpochBlock
from oai_tracer.events import Event
from oai_tracer.options import ReadOptions
from oai_tracer.source import Source

# A reader yields blocks, and returns the reason to give if there were none.
Blocks = Generator[EpochBlock, None, str]


@dataclass(frozen=True, slots=True)
class Format:
    name: str
    description: str
    matches: Callable[[Source], object]  # looks only at the head
    blocks: Callable[[Source, ReadOptions], Blocks]
    events: Callable[[Source], Iterator[Iterable[Event]]] | None = None  # in batches
    vague: bool = False  # tried only when the whole head matches no other format
