"""The native tuples that fold to given colours, and that some point of the area gives."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from oai_bridge.sites import M_PER_NS, Site
from oai_codec.arrays import Floats, Ints, Mask

MOST_UNFOLDINGS = 64  # an epoch that has more is flagged
_MOST_BOXES = 20_000  # bounds the time for an epoch; a vast area gets larger moduli instead
_EPOCHS_AT_ONCE = 256
_SLACK_BINS = 1e-6  # covers the rounding of floats
_NO_FOLDING = 1 << 24  # above any difference of two bins


@dataclass(frozen=True, eq=False)
class Unfoldings:
    epoch: Ints  # of each unfolding, in rising order
    bins: Ints  # (unfoldings, TRPs); 0 at a silent TRP
    too_many: Mask  # per epoch; none of its unfoldings is listed


class Unfolder:
    """Finds the unfoldings whose every heard TRP is within `error_ns`."""

    def __init__(self, site: Site, moduli: int | tuple[int, ...], error_ns: float) -> None:
        quantizer = site.quantizer
        self._moduli = np.full(len(site.trps), moduli, np.int64)
        self._last_bin = (quantizer.bins or 0) - 1
        per_m = 1 / quantizer.width_m
        offset = (site.bias_m - quantizer.origin_m) * per_m
        # A UL-RTOA value moves the edges of range bins by up to half a step.
        error_m = error_ns * M_PER_NS + (0 if site.is_tdoa else quantizer.step_m * 0.51)
        error = error_m * per_m + _SLACK_BINS
        self._trps = np.column_stack([site.anchors_m, per_m, offset, error])

        # A box and the error should leave a good part of the colours impossible at each TRP.
        diagonal_bins = max(2.0, 0.6 * np.median(self._moduli) - 1 - 2 * error.max())
        self._boxes = _boxes(site, diagonal_bins / per_m.max() / math.sqrt(2))
        apart = np.abs(self._boxes[:, None, :2] - site.anchors_m[:, :2])
        half, height = self._boxes[0, 2:], site.anchors_m[:, 2]
        low, high = (
            np.sqrt((sides * sides).sum(axis=2) + height * height) * per_m + offset
            for sides in (np.maximum(apart - half, 0), apart + half)
        )
        self._spans = np.stack([low - error - 1, high + error], axis=2)
        if quantizer.bins:
            ends = [-0.5, 0.5], [self._last_bin - 0.5, self._last_bin + 0.5]
            self._spans = np.clip(self._spans, *ends)

    def unfold(self, colors: Ints) -> Unfoldings:
        """`colors` is -1 at a silent TRP."""
        from oai_bridge.codebooks.geometric.search import TOO_MANY, search

        colors, place = np.ascontiguousarray(colors), (self._trps, self._boxes, self._spans)
        shape = min(len(colors), _EPOCHS_AT_ONCE), MOST_UNFOLDINGS, colors.shape[1]
        found, counts, bins = np.empty(shape, np.int64), np.zeros(len(colors), np.int64), []
        for start in range(0, len(colors), _EPOCHS_AT_ONCE):
            part = slice(start, start + _EPOCHS_AT_ONCE)
            own = counts[part] = search(colors[part], self._moduli, self._last_bin, place, found)
            bins.append(found[: len(own)][np.arange(MOST_UNFOLDINGS) < own[:, None]])
        epoch = np.repeat(np.arange(len(colors)), np.maximum(counts, 0))
        return Unfoldings(epoch, np.concatenate([colors[:0], *bins]), counts == TOO_MANY)


def within_error(site: Site, bins: Ints, heard: Mask, error_ns: float) -> Mask:
    """Whether some point of the area gives each native tuple, within `error_ns` at every TRP."""
    if site.is_tdoa:
        bins = bins - np.where(heard, bins, 2**62).min(axis=1, keepdims=True)
    found = Unfolder(site, _NO_FOLDING, error_ns).unfold(np.where(heard, bins, -1))
    return np.asarray(np.bincount(found.epoch, minlength=len(bins)) > 0)


def _boxes(site: Site, side_m: float) -> Floats:
    """Equal boxes that tile the area: the centre and the half sides of each."""
    low, high = np.array(site.area_m).reshape(2, 2)
    while (counts := np.ceil((high - low) / side_m)).prod() > _MOST_BOXES:
        side_m *= 1.1
    half = (high - low) / counts / 2
    xs, ys = (low[i] + half[i] * (2 * np.arange(counts[i]) + 1) for i in (0, 1))
    centers = np.stack(np.meshgrid(xs, ys), axis=-1).reshape(-1, 2)
    return np.column_stack([centers, np.broadcast_to(half, centers.shape)])
