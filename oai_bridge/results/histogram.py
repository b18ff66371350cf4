"""Percentiles of a stream in constant memory."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

_SMALLEST = 1e-4
_RATIO = 1.001  # of one bin to the next, and so the precision
_BINS = 28_000  # on either side of zero, up to about 1e8


class Histogram:
    def __init__(self) -> None:
        self.smallest, self.largest = math.inf, -math.inf
        self._counts = np.zeros(2 * _BINS + 1, np.int64)

    def add(self, values: ArrayLike) -> None:
        """NaN is left out."""
        known = np.asarray(values, np.float64).ravel()
        known = known[np.isfinite(known)]
        bins = np.log(np.maximum(np.abs(known) / _SMALLEST, 1)) / np.log(_RATIO)
        bins = np.copysign(np.minimum(bins.round(), _BINS), known)
        np.add.at(self._counts, _BINS + bins.astype(np.int64), 1)
        self.smallest = float(known.min(initial=self.smallest))
        self.largest = float(known.max(initial=self.largest))

    def percentiles(self) -> dict[str, float] | None:
        """None before the first value."""
        total = self._counts.cumsum()
        if not total[-1]:
            return None
        bins = np.searchsorted(total, total[-1] * np.array([0.5, 0.9, 0.99])) - _BINS
        centers = np.sign(bins) * _SMALLEST * _RATIO ** np.abs(bins)
        values = [*np.clip(centers, self.smallest, self.largest), self.largest]
        names = "p50", "p90", "p99", "max"
        return {name: round(float(value), 3) for name, value in zip(names, values, strict=True)}
