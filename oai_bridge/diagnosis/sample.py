"""Bounded samples of a stream of epochs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from oai_bridge.columns import Columns
from oai_codec.arrays import Floats, Ints, Mask

SAMPLE_EPOCHS = 2000

Table = TypeVar("Table", bound=Columns)


class Sample(Generic[Table]):
    """All epochs while they are few, then a uniform random choice, in input order.

    Every n-th epoch would not do: it misses UEs and faults that take turns.
    """

    def __init__(self) -> None:
        self.seen = 0
        self.epochs: Table | None = None
        self.first: Table | None = None
        self.numbers = np.empty(0, np.int64)  # each epoch's place in the stream
        self._lots = np.empty(0)
        self._random = np.random.default_rng(0)

    @property
    def is_whole(self) -> bool:
        return self.seen <= SAMPLE_EPOCHS

    def add(self, epochs: Table) -> None:
        if not len(epochs):
            return
        drawn = self._random.random(len(epochs))
        hopeful = drawn < (1 if self.is_whole else self._lots.max())
        numbers = np.concatenate([self.numbers, self.seen + np.flatnonzero(hopeful)])
        self.first = self.first or epochs[np.arange(1)]
        self.seen += len(epochs)
        lots = np.concatenate([self._lots, drawn[hopeful]])
        kept = np.sort(np.argsort(lots)[:SAMPLE_EPOCHS])
        pool = epochs.join([*([] if self.epochs is None else [self.epochs]), epochs[hopeful]])
        self.epochs, self.numbers, self._lots = pool[kept], numbers[kept], lots[kept]


@dataclass(frozen=True, eq=False, kw_only=True)
class Watched(Columns):
    """What a diagnosis needs of each epoch, in time order."""

    number: Ints  # its place in the run, from 0
    time_s: Floats  # since the run began; NaN where the input has no time
    range_m: Floats  # (epochs, TRPs): the time of arrival as a distance; NaN = not heard
    known: Mask  # False for an epoch decoded from colours, which fits but shows no values
    truth_m: Floats  # (epochs, 2); NaN = unknown

    def when(self, row: int) -> str:
        seconds = f" ({self.time_s[row]:,.1f} s)" if np.isfinite(self.time_s[row]) else ""
        return f"epoch {self.number[row]:,}{seconds}"
