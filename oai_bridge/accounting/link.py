"""The link whose bytes are counted: a site and its codebook, with some settings changed."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from oai_bridge.errors import BridgeError
from oai_bridge.sites import M_PER_NS, Site
from oai_codec.arrays import Floats, Ints
from oai_codec.codebook import Codebook
from oai_codec.layouts.record import Layout
from oai_codec.layouts.wire import Wire
from oai_codec.nrppa.model import MAX_BATCH, MAX_TRPS, Grammar
from oai_codec.rtoa import TC_NS

STEPS = range(6)  # k0 to k5
WALK_M_PER_S = 1.4
MAX_PERIOD_MS = 10_240  # one cycle of frame numbers


@dataclass(frozen=True, kw_only=True)
class Link:
    site: Site  # as the codebook was built for it
    codebook: Codebook
    trps: int
    gnbs: int | None  # None keeps the site's own gNBs
    k: int
    batch: int
    grammar: Grammar
    period_ms: float
    fallback_rate: float  # of the epochs, evenly spread, at every gNB
    flag_rate: float

    def __post_init__(self) -> None:
        limits = {
            "the number of TRPs": (self.trps, 1, MAX_TRPS),
            f"the number of gNBs for {self.trps} TRPs": (self.gnbs, 1, self.trps),
            "k": (self.k, STEPS[0], STEPS[-1]),
            "the batch size": (self.batch, 1, MAX_BATCH),
            "the period in ms": (self.period_ms, 10 / self.wire.slots_per_frame, MAX_PERIOD_MS),
            "the fallback rate": (self.fallback_rate, 0, 1),
            "the flag rate": (self.flag_rate, 0, 1),
            "the sum of both rates": (self.fallback_rate + self.flag_rate, 0, 1),
        }
        for name, (value, low, high) in limits.items():
            if value is not None and not low <= value <= high:
                raise BridgeError(f"{name} lies between {low:g} and {high:g}, not at {value:g}")

    @property
    def wire(self) -> Wire:
        return Wire(self.grammar, numerology=self.site.numerology, k=self.k)

    @property
    def period_slots(self) -> int:
        return round(self.period_ms * self.wire.slots_per_frame / 10)

    @property
    def is_assumed(self) -> bool:
        """Whether the number of TRPs is one that the codebook was not built for."""
        return self.trps != len(self.site.trps)

    @property
    def sizes(self) -> tuple[int, ...]:
        """Colours per TRP. Assumed ones keep the codebook's mean rate, rounded against it."""
        if self.is_assumed:
            return (math.ceil(round(2**self.codebook.rate_bits, 9)),) * self.trps
        return self.codebook.sizes

    @property
    def groups(self) -> list[list[int]]:
        """Per gNB, the places of its TRPs."""
        if self.gnbs is None and not self.is_assumed:
            return list(self.site.gnbs.values())
        return [part.tolist() for part in np.array_split(np.arange(self.trps), self.gnbs or 1)]

    @property
    def coarsest_k(self) -> int:
        """The coarsest standard step that is still as fine as the site's bins."""
        bin_tc = round(float(self.site.quantizer.width_m.min()) / M_PER_NS / TC_NS, 6)
        return max(k for k in STEPS if k == self.k or 2**k <= bin_tc)

    def batch_of(self, layout: Layout) -> int:
        return self.batch if layout.batches else 1

    def draw_bins(self, epochs: int) -> Ints:
        """Native tuples of a UE that is anywhere in the area at each epoch."""
        rng, site, support = np.random.default_rng(0), self.site, self.codebook.support
        if not len(support.bins):  # a geometric codebook lists none
            points_m = rng.uniform(site.area_m[:2], site.area_m[2:], (epochs, 2))
            return self._to_bins(self._times_at(points_m))
        bins = support.bins[rng.integers(len(support.bins), size=epochs)]
        if support.folded:  # the first arrival is in bin 0
            bins = bins - bins.min(axis=1, keepdims=True)
        return np.asarray(bins[:, np.arange(self.trps) % bins.shape[1]])

    def walk_bins(self, epochs: int) -> Ints:
        """Native tuples of a UE that walks across the area. Without coordinates, it rests."""
        if not self.site.has_coordinates:
            return self.draw_bins(1).repeat(epochs, axis=0)
        return self._to_bins(self.walk_ns(epochs))

    def walk_ns(self, epochs: int) -> Floats:
        if not self.site.has_coordinates:
            return self._with_noise(np.zeros((epochs, len(self.site.trps))))
        low_m, high_m = np.reshape(self.site.area_m, (2, 2))
        size_m, step_m = high_m - low_m, WALK_M_PER_S * self.period_ms / 1e3
        free_m = 0.3 * size_m + np.arange(epochs)[:, None] * step_m * np.array([0.8, 0.6])
        return self._times_at(high_m - np.abs(free_m % (2 * size_m) - size_m))

    def _times_at(self, position_m: Floats) -> Floats:
        return self._with_noise((self.site.distances_m(position_m) + self.site.bias_m) / M_PER_NS)

    def _with_noise(self, toa_ns: Floats) -> Floats:
        """The site's TRPs, repeated until there are enough. Its timing error is 3 deviations."""
        toa_ns = np.tile(toa_ns, -(-self.trps // len(self.site.trps)))
        noise_ns = self.site.settings.support.timing_error_ns / 3
        return toa_ns + np.random.default_rng(1).normal(0, noise_ns, toa_ns.shape)

    def _to_bins(self, toa_ns: Floats) -> Ints:
        site = self.site
        bins = site.bins(site.to_rtoa(toa_ns.reshape(-1, len(site.trps))))
        return bins.reshape(len(toa_ns), -1)[:, : self.trps]
