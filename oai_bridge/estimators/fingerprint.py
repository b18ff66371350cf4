"""The nearest of the tuples that a training recording holds."""

from __future__ import annotations

import numpy as np

from oai_codec.arrays import Ints, Mask


def nearest_fingerprint(bins: Ints, heard: Mask, known: Ints, common_term: bool) -> Ints:
    """The index of the nearest row of `known` on the heard TRPs; the first among equals."""
    # Whole numbers this small stay exact in floats, so here the order of a sum does not matter.
    own, theirs = (np.clip(rows, -(2**18), 2**18).astype(np.float64) for rows in (bins, known))
    terms = np.hstack([theirs * theirs, -2 * theirs]).T
    nearest = np.empty(len(bins), dtype=np.int64)
    rows = max(1, 2**18 // len(known))
    for start in range(0, len(bins), rows):
        part = slice(start, start + rows)
        use = heard[part].astype(np.float64)
        squares = np.hstack([use, use * own[part]]) @ terms  # less a term that each row shares
        if common_term:
            total = (use * own[part]).sum(axis=1, keepdims=True) - use @ theirs.T
            squares = squares * use.sum(axis=1, keepdims=True) - total * total
        nearest[part] = squares.argmin(axis=1)
    return nearest
