"""The native tuples that a UE in the area can give, within the site's timing error.

For UL-TDOA a tuple stands for all its common shifts, and its first bin is 0.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from oai_bridge.codebooks.support.limits import check_part, check_size, least_shifts
from oai_bridge.sites import M_PER_NS, Site
from oai_codec.arrays import Floats, Ints
from oai_codec.codebook.rows import RowIndex, distinct_rows

_TOLERANCE_BINS = 1e-3  # a tuple that comes this near to being possible is kept
_ROWS_AT_ONCE = 400_000
_WAVE = 4  # batches at once
_QUARTERS = np.array([(-1, -1), (-1, 1), (1, -1), (1, 1)]) / 2


def grid_tuples(site: Site) -> Ints:
    """The paper's support: the tuples of the points of a grid that includes the area's edges."""
    count = site.settings.support.grid_points
    x0, y0, x1, y1 = site.area_m
    found = _Found(site)
    for points in _batches(site, np.linspace(x0, x1, count), np.linspace(y0, y1, count), 0.0):
        found.add(_tuples_near(site, points, _error_m(site))[1])
    return found.merge()


def exact_tuples(site: Site, jobs: int = -1) -> Ints:
    """Every tuple of every point of the area, by branch and bound.

    The area is cut into boxes, each with every tuple that it might give. A tuple's gap, the
    timing error that it lacks at a point, changes no faster than the point moves. So a gap of
    zero at a box's centre proves the tuple, a gap above the box's radius rules the box out, and
    a box in between is cut into four.
    """
    bin_m, error_m = float(site.quantizer.width_m.min()), _error_m(site)
    low, high = np.array(site.area_m).reshape(2, 2)
    # Points a bin and twice the error apart hardly share a tuple: a cheap, low estimate.
    patches = np.prod((high - low) / (site.quantizer.width_m.max() + 2 * error_m))
    if site.quantizer.bins:
        patches = min(patches, site.quantizer.bins**2)
    check_size(site, max(patches / 2, 1) * _tuples_per_point(site, 0.0) * least_shifts(site))
    boxes = np.ceil((high - low) / (bin_m * min(0.5, 5 / len(site.trps) ** 1.5)))
    boxes = np.minimum(boxes, 4000).astype(np.int64)
    half = (high - low) / boxes / 2
    xs, ys = (low[i] + half[i] * (2 * np.arange(boxes[i]) + 1) for i in (0, 1))
    # A UL-RTOA value moves the edges of range bins by up to half a step.
    margin_m = math.hypot(*half) + (0 if site.is_tdoa else site.quantizer.step_m * 0.51)
    found = _Found(site)

    def at_centers(points: Floats) -> Ints:
        return _tuples_near(site, points, error_m)[1]

    def in_boxes(points: Floats) -> Ints:
        owner, bins = _tuples_near(site, points, error_m + margin_m)
        unknown = found.index.find(bins) < 0
        return _settle(site, points[owner[unknown]], bins[unknown], half)

    for find in (at_centers, in_boxes):
        batches = _batches(site, xs, ys, margin_m)
        while wave := list(itertools.islice(batches, _WAVE)):
            for rows in _in_threads(find, wave, jobs if len(wave) == _WAVE else 1):
                found.add(rows)
        tuples = found.merge()
    return tuples


def _in_threads(find: Callable[[Floats], Ints], batches: list[Floats], jobs: int) -> list[Ints]:
    if jobs == 1:
        return list(map(find, batches))
    from joblib import Parallel, delayed

    return list(Parallel(jobs, require="sharedmem")(map(delayed(find), batches)))


class _Found:
    """The distinct tuples so far. `index` lags behind, since merging at every step is quadratic."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._parts: list[Ints] = [np.zeros((0, len(site.trps)), dtype=np.int64)]
        self.index = RowIndex(self._parts[0])

    def add(self, rows: Ints) -> None:
        self._parts.append(distinct_rows(rows))
        if sum(map(len, self._parts)) > 1.5 * len(self._parts[0]):
            self.merge()

    def merge(self) -> Ints:
        rows = distinct_rows(np.concatenate(self._parts))
        check_part(self._site, rows)
        self._parts, self.index = [rows], RowIndex(rows)
        return rows


def _settle(site: Site, centers: Floats, bins: Ints, half: Floats) -> Ints:
    """The tuples that some point of their box gives. `half` is half a box's width and height."""
    tolerance_m = _TOLERANCE_BINS * site.quantizer.width_m.min()
    pending, proven = [(centers, bins, half)], [bins[:0]]
    while pending:
        centers, bins, half = pending.pop()
        gap_m, radius_m = _gap_m(site, centers, bins), math.hypot(*half)
        proven.append(distinct_rows(bins[gap_m <= (radius_m if radius_m < tolerance_m else 0)]))
        unsettled = np.flatnonzero(gap_m <= radius_m)
        unsettled = unsettled[RowIndex(proven[-1]).find(bins[unsettled]) < 0]
        centers, bins = centers[unsettled], bins[unsettled]
        for start in range(0, len(bins), _ROWS_AT_ONCE // 4):
            part = slice(start, start + _ROWS_AT_ONCE // 4)
            quarters = (centers[part, None] + _QUARTERS * half).reshape(-1, 2)
            pending.append((quarters, np.repeat(bins[part], 4, axis=0), half / 2))
    return np.concatenate(proven)


def _gap_m(site: Site, points: Floats, bins: Ints) -> Floats:
    short_m, long_m = np.full((2, len(points)), -np.inf)
    for trp, distance_m in enumerate(site.distances_m(points).T):
        low_m, high_m = site.quantizer.span_m(trp, bins[:, trp])
        short_m = np.maximum(short_m, low_m - distance_m - site.bias_m[trp])
        long_m = np.maximum(long_m, distance_m + site.bias_m[trp] - high_m)
    # The best common term shares the gap evenly between the shortest and the longest range.
    gap_m = (short_m + long_m) / 2 if site.is_tdoa else np.maximum(short_m, long_m)
    return np.asarray(gap_m - _error_m(site))


def _tuples_near(site: Site, points: Floats, error_m: float) -> tuple[Ints, Ints]:
    """All tuples of `points` with each range off by up to `error_m`, and the point of each."""
    quantizer = site.quantizer
    ranges = (site.distances_m(points) + site.bias_m - quantizer.origin_m) / quantizer.width_m
    errors = error_m / quantizer.width_m
    owner = np.arange(len(points))
    # Grow the tuples a TRP at a time, each with the common terms, in bins, that still give it.
    earliest = latest = np.zeros(len(points))
    columns = []
    if site.is_tdoa:
        earliest, latest = -ranges[:, 0] - errors[0], 1 - ranges[:, 0] + errors[0]
        columns = [np.zeros(len(points), dtype=np.int64)]
    for trp in range(len(columns), len(site.trps)):
        low, high = ranges[owner, trp] - errors[trp], ranges[owner, trp] + errors[trp]
        first = quantizer.saturate(np.floor(low + earliest).astype(np.int64))
        counts = quantizer.saturate(np.floor(high + latest).astype(np.int64)) - first + 1
        if counts.sum() > 4 * _ROWS_AT_ONCE:
            check_size(site, int(counts.sum()))
        parent = np.repeat(np.arange(len(owner)), counts)
        bins = np.arange(len(parent)) + (first - np.cumsum(counts) + counts)[parent]
        owner, earliest, latest = owner[parent], earliest[parent], latest[parent]
        if site.is_tdoa:
            earliest = np.maximum(earliest, bins - high[parent])
            latest = np.maximum(np.minimum(latest, bins + 1 - low[parent]), earliest)
        columns = [*(column[parent] for column in columns), bins]
    return owner, np.column_stack(columns)


def _batches(site: Site, xs: Floats, ys: Floats, margin_m: float) -> Iterator[Floats]:
    """The points of a grid. Each batch spans the area, so that a huge support shows early."""
    count = len(xs) * len(ys)
    batches = min(count, math.ceil(count * _tuples_per_point(site, margin_m) / _ROWS_AT_ONCE))
    for first in range(batches):
        index = np.arange(first, count, batches)
        yield np.column_stack([xs[index % len(xs)], ys[index // len(xs)]])


def _tuples_per_point(site: Site, margin_m: float) -> float:
    """The mean over the area, without saturation."""
    choices = 1 + 2 * (_error_m(site) + margin_m) / site.quantizer.width_m
    choices = np.minimum(choices, site.quantizer.bins or 1e4)
    return float(np.prod(choices) * ((1 / choices).sum() if site.is_tdoa else 1))


def _error_m(site: Site) -> float:
    return site.settings.support.timing_error_ns * M_PER_NS
