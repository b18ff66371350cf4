"""Sets of integer tuples, held as the rows of an array and handled through sortable keys."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from oai_codec.arrays import Ints

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2^64 / the golden ratio; odd, so it loses no bits


def row_keys(rows: Ints, lowest: Ints, highest: Ints) -> NDArray[Any]:
    """One key a row, in the rows' own order: an integer where it fits, else a byte string."""
    radices = (highest - lowest + 1).tolist()
    if math.prod(radices) < 2**63:
        places = [math.prod(radices[i + 1 :]) for i in range(len(radices))]
        return np.asarray((rows - lowest) @ np.array(places, dtype=np.int64))
    digit = np.min_scalar_type(max(radices) - 1).newbyteorder(">")
    digits = np.ascontiguousarray(rows - lowest, dtype=digit)
    return digits.view(f"S{digit.itemsize * len(radices)}").ravel()


def leaders(keys: Ints) -> Ints:
    """For each key, the index of one member of its kind, the same for all of that kind.

    All keys write their index into a hash table at once. Those that read back an equal key are
    done, and the others go again. That is several times as fast as a sort.
    """
    bits = len(keys).bit_length() + 1
    table = np.empty(1 << bits, dtype=np.int32)
    slots = (keys.view(np.uint64) * _GOLDEN >> np.uint64(64 - bits)).view(np.int64)
    table[slots] = np.arange(len(keys), dtype=np.int32)
    leader = table[slots].astype(np.int64)
    pending = np.flatnonzero(keys[leader] != keys)
    if len(pending):
        # Another multiplier, or keys that shared a slot would share one again.
        leader[pending] = pending[leaders((keys[pending].view(np.uint64) * _GOLDEN).view(np.int64))]
    return leader


def group_rows(rows: Ints) -> tuple[Ints, Ints]:
    """The distinct rows in rising order, and each row's index among them."""
    if not len(rows):
        return rows, np.zeros(0, dtype=np.int64)
    keys = row_keys(rows, rows.min(axis=0), rows.max(axis=0))
    if keys.dtype != np.int64:
        _, members, inverse = np.unique(keys, return_index=True, return_inverse=True)
        return rows[members], inverse
    leader = leaders(keys)
    members = np.flatnonzero(leader == np.arange(len(rows)))
    members = members[np.argsort(keys[members])]
    rank = np.empty(len(rows), dtype=np.int64)
    rank[members] = np.arange(len(members))
    return rows[members], rank[leader]


def distinct_rows(rows: Ints) -> Ints:
    return group_rows(rows)[0]


class RowIndex:
    """Finds rows among `rows`, which are distinct and in rising order."""

    def __init__(self, rows: Ints) -> None:
        bounded = rows if len(rows) else np.zeros((1, rows.shape[1]), dtype=np.int64)
        self._lowest, self._highest = bounded.min(axis=0), bounded.max(axis=0)
        self._keys = row_keys(rows, self._lowest, self._highest)

    def find(self, rows: Ints) -> Ints:
        """Each row's index, or -1."""
        if not len(self._keys):
            return np.full(len(rows), -1)
        inside = np.clip(rows, self._lowest, self._highest)
        keys = row_keys(inside, self._lowest, self._highest)
        at = np.minimum(np.searchsorted(self._keys, keys), len(self._keys) - 1)
        return np.where((self._keys[at] == keys) & (inside == rows).all(axis=1), at, -1)

    def is_sorted(self) -> bool:
        return bool((self._keys[1:] > self._keys[:-1]).all())
