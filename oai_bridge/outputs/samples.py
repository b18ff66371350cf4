"""What the report's figures need of a run, in constant memory."""

from __future__ import annotations

import numpy as np

from oai_bridge.lmf.decisions import Status
from oai_bridge.results.outcomes import Outcomes

SAMPLE_EPOCHS = 2000
TIME_BINS = 128
KINDS = (*(status.name for status in Status), "wrong, unflagged")  # the last is part of "decoded"


class Sample:
    """All epochs while they are few, then a uniform random choice, in input order.

    Every n-th epoch would not do: it misses UEs and faults that take turns.
    """

    def __init__(self) -> None:
        self.seen = 0
        self.epochs: Outcomes | None = None
        self._lots = np.empty(0)
        self._random = np.random.default_rng(0)

    @property
    def is_whole(self) -> bool:
        return self.seen <= SAMPLE_EPOCHS

    def add(self, epochs: Outcomes) -> None:
        if not len(epochs):
            return
        self.seen += len(epochs)
        lots = np.concatenate([self._lots, self._random.random(len(epochs))])
        kept = np.sort(np.argsort(lots)[:SAMPLE_EPOCHS])
        pool = epochs if self.epochs is None else Outcomes.join([self.epochs, epochs])
        self.epochs, self._lots = pool[kept], lots[kept]


class RunSamples:
    def __init__(self) -> None:
        # Rare kinds have samples of their own, so that a long run cannot hide them.
        self.everything, self.flagged, self.wrong = Sample(), Sample(), Sample()
        self.counts = np.zeros((TIME_BINS, len(KINDS)), np.int64)
        self.bin_epochs = 1

    def add(self, epochs: Outcomes) -> None:
        numbers = self.everything.seen + np.arange(len(epochs))
        wrong = epochs.wrong_unflagged
        self.everything.add(epochs)
        self.flagged.add(epochs[epochs.status == Status.flagged])
        self.wrong.add(epochs[wrong])
        while self.everything.seen > TIME_BINS * self.bin_epochs:
            merged = self.counts[::2] + self.counts[1::2]
            self.counts = np.concatenate([merged, np.zeros_like(merged)])
            self.bin_epochs *= 2
        kinds = np.where(wrong, len(KINDS) - 1, epochs.status)
        np.add.at(self.counts, (numbers // self.bin_epochs, kinds), 1)
