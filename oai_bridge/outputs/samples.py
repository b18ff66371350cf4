"""What the report's figures need of a run, in constant memory."""

from __future__ import annotations

import numpy as np

from oai_bridge.diagnosis.sample import Sample
from oai_bridge.lmf.decisions import Status
from oai_bridge.results.outcomes import Outcomes

TIME_BINS = 128
KINDS = (*(status.name for status in Status), "wrong, unflagged")  # the last is part of "decoded"


class RunSamples:
    def __init__(self) -> None:
        # Rare kinds have samples of their own, so that a long run cannot hide them.
        self.everything, self.flagged, self.wrong = (Sample[Outcomes]() for _ in range(3))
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
