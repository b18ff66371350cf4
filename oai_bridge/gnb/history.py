"""A ring of a gNB's latest epochs, which the LMF side can ask for again."""

from __future__ import annotations

import numpy as np

from oai_bridge.columns import is_among
from oai_bridge.link.epochs import Measured
from oai_codec.arrays import Ints


class History:
    def __init__(self, capacity: int, trps: int) -> None:
        self._keys = np.full(capacity, np.iinfo(np.int64).min)
        self._source_s = np.zeros(capacity)
        self._rtoa = np.zeros((capacity, trps), np.int32)
        self._added = 0

    def add(self, epochs: Measured) -> None:
        if len(self._keys):
            epochs = epochs[-len(self._keys) :]
            at = (self._added + np.arange(len(epochs))) % len(self._keys)
            self._keys[at], self._source_s[at] = epochs.key, epochs.source_s
            self._rtoa[at] = epochs.rtoa
            self._added += len(epochs)

    def find(self, keys: Ints) -> tuple[Ints, Measured]:
        """The places in `keys` of those that are stored, and their epochs."""
        recent = np.flatnonzero(self._keys >= keys.min(initial=np.iinfo(np.int64).max))
        recent = recent[is_among(self._keys[recent], keys)]
        # A restarted gNB can repeat a key; the newest comes first.
        age = (self._added - 1 - recent) % max(len(self._keys), 1)
        recent = recent[np.lexsort((age, self._keys[recent]))]
        found = np.flatnonzero(is_among(keys, self._keys[recent]))
        at = recent[np.searchsorted(self._keys[recent], keys[found])]
        rtoa = self._rtoa[at].astype(np.int64)
        return found, Measured(key=self._keys[at], source_s=self._source_s[at], rtoa=rtoa)
