"""Which of a gNB's epochs are due, and which share a message."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from oai_bridge.errors import BridgeError
from oai_bridge.link.epochs import Measured
from oai_codec.arrays import Floats, Ints
from oai_codec.nrppa.model import MAX_BATCH

GROUP_MS = 10.0  # one radio frame
_MAX_GROUP_MS = 1000


@dataclass(frozen=True)
class Batching:
    """A batch is `batch` epochs of one UE. With `group_ms`, time is cut into windows of that
    length, and all batches that fill in one window are sent together, with the last of them.

    `counted` says that frame numbers only count the epochs, so that the source's clock is the time.
    """

    batch: int = 1
    group_ms: float | None = None
    counted: bool = False

    def __post_init__(self) -> None:
        if not 1 <= self.batch <= MAX_BATCH:
            raise BridgeError(f"a batch holds 1 to {MAX_BATCH} epochs, not {self.batch}")
        if self.group_ms is not None and not 0.001 <= self.group_ms <= _MAX_GROUP_MS:
            raise BridgeError(
                f"a group's window lasts 0.001 to {_MAX_GROUP_MS} ms, not {self.group_ms:g}"
            )

    def time_s(self, epochs: Measured, slots_per_s: int) -> Floats:
        """NaN where the input has no time at all."""
        return epochs.source_s if self.counted else epochs.time_slots / slots_per_s

    def windows(self, epochs: Measured, slots_per_s: int) -> Ints | None:
        if self.group_ms is None:
            return None
        time_s = self.time_s(epochs, slots_per_s)
        time_s = np.where(np.isnan(time_s), epochs.time_slots / slots_per_s, time_s)
        return np.floor(np.round(time_s * 1e3 / self.group_ms, 3)).astype(np.int64)

    def batches(self, rnti: Ints, flush: bool) -> Iterator[Ints]:
        """Matrices whose rows are batches of one UE: the full ones, then with `flush` the rest."""
        if self.batch == 1:
            yield np.arange(len(rnti))[:, None]
            return
        order = np.argsort(rnti, kind="stable")
        _, starts, counts = np.unique(rnti[order], return_index=True, return_counts=True)
        rests = counts % self.batch
        full = np.arange(len(rnti)) < np.repeat(starts + counts - rests, counts)
        if full.any():
            yield order[full].reshape(-1, self.batch)
        for rest in np.unique(rests[rests > 0]).tolist() if flush else ():
            yield order[np.repeat(rests == rest, counts) & ~full].reshape(-1, rest)


def waits_s(time_s: Floats, batches: list[Ints], windows: Ints | None) -> Floats:
    """From each epoch of `batches` to the last epoch of its message."""
    last = np.concatenate([members[:, -1] for members in batches])
    sent_s = time_s[last]
    if windows is not None:
        _, group = np.unique(windows[last], return_inverse=True)
        ends_s = np.full(len(last), np.nan)
        np.fmax.at(ends_s, group, sent_s)
        sent_s = ends_s[group]
    sizes = np.concatenate([np.full(len(members), members.shape[1]) for members in batches])
    waited = sent_s.repeat(sizes) - time_s[np.concatenate([members.ravel() for members in batches])]
    return np.asarray(np.maximum(waited, 0))
