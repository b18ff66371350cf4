"""Percentiles of a stream in constant memory."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

_SMALLEST = 1e-4
_RATIO = 1.001  # of one bin to the next, and so the precision
_BINS = 28_000  # up to about 1e8


class Histogram:
    def __init__(self) -> None:
        self._counts = np.zeros(_BINS, np.int64)
        self._largest = 0.0

    def add(self, values: ArrayLike) -> None:
        """Count magnitudes; NaN is left out."""
        sizes = np.abs(np.asarray(values, np.float64)).ravel()
        sizes = sizes[np.isfinite(sizes)]
        bins = np.log(np.maximum(sizes / _SMALLEST, 1)) / np.log(_RATIO)
        np.add.at(self._counts, np.minimum(bins.round(), _BINS - 1).astype(np.int64), 1)
        self._largest = max(self._largest, sizes.max(initial=0))

    def percentiles(self) -> dict[str, float] | None:
        """None before the first value."""
        total = self._counts.cumsum()
        if not total[-1]:
            return None
        bins = np.searchsorted(total, total[-1] * np.array([0.5, 0.9, 0.99]))
        values = [*np.minimum(_SMALLEST * _RATIO**bins, self._largest), self._largest]
        names = "p50", "p90", "p99", "max"
        return {name: round(float(value), 3) for name, value in zip(names, values, strict=True)}
