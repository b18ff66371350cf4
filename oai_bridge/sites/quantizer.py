"""Native bins, cut from the UL-RTOA value in integers so that C can repeat them bit for bit."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from oai_codec.arrays import Floats, Ints
from oai_codec.rtoa import TC_NS, zero_value

if TYPE_CHECKING:
    from oai_bridge.sites.schema import SiteFile

M_PER_NS = 0.299792458


@dataclass(frozen=True, eq=False)
class Quantizer:
    """bin = (rtoa * scale + offset) / divisor + base, then held within 0..bins - 1 for ranges.

    The arrays hold one entry per TRP. The numerator lies in 0..2^63 - 1 for every UL-RTOA value,
    so C's division and Python's agree.
    """

    scale: Ints
    offset: Ints
    divisor: int
    base: Ints
    bins: int | None  # None for UL-TDOA, whose bins do not saturate
    origin_m: Floats  # where bin 0 starts, as a distance
    width_m: Floats
    step_m: float  # one UL-RTOA step
    zero: float  # the UL-RTOA value, as a real number, whose centre is a time of zero

    RANGE_DIVISOR: ClassVar[int] = 2**28

    @classmethod
    def of(cls, site: SiteFile) -> Quantizer:
        settings, count = site.quantizer, len(site.trps)
        step_ns = TC_NS * 2**settings.k
        step_m = step_ns * M_PER_NS
        zero = zero_value(settings.k) + (0.5 if settings.rounding == "3gpp" else 0.0)
        if settings.measurement == "range":
            assert settings.bins
            origin_m, end_m = np.array([trp.range_m or settings.range_m for trp in site.trps]).T
            width_m = (end_m - origin_m) / settings.bins
            divisor = cls.RANGE_DIVISOR
            scale = np.rint(step_m / width_m * divisor).astype(np.int64)
            starts = [
                round(at * divisor) + int(2 * zero) * s // 2
                for at, s in zip((origin_m / width_m).tolist(), scale.tolist(), strict=True)
            ]
        else:
            # Whole steps, so that all bins are equally wide and a common shift changes nothing.
            steps = max(1, round((settings.bin_ns or 1e9 / (site.sample_rate_hz or 1)) / step_ns))
            origin_m, width_m = np.zeros(count), np.full(count, steps * step_m)
            divisor, scale, starts = 2 * steps, np.full(count, 2), [int(2 * zero)] * count
        base, offset = np.array([divmod(-start, divisor) for start in starts]).T
        return cls(scale, offset, divisor, base, settings.bins, origin_m, width_m, step_m, zero)

    def cut(self, rtoa: Ints) -> Ints:
        return self.saturate((rtoa * self.scale + self.offset) // self.divisor + self.base)

    def saturate(self, bins: Ints) -> Ints:
        return bins if self.bins is None else np.clip(bins, 0, self.bins - 1)

    def cut_distance(self, distance_m: Floats) -> Ints:
        """The paper's quantizer, which does not pass through a UL-RTOA value."""
        return self.saturate(np.floor((distance_m - self.origin_m) / self.width_m).astype(np.int64))

    def center_m(self, bins: Ints) -> Floats:
        return self.origin_m + (bins + 0.5) * self.width_m

    def span_m(self, trp: int, bins: Ints) -> tuple[Floats, Floats]:
        """The distances that give `bins`, whether they pass through a UL-RTOA value or not."""
        if self.bins is None:
            return bins * self.width_m[trp], (bins + 1) * self.width_m[trp]
        low_m, high_m = self._spans_m
        return low_m[trp][bins], high_m[trp][bins]

    @cached_property
    def _spans_m(self) -> tuple[Floats, Floats]:
        edges = np.arange((self.bins or 0) + 1)[:, None]
        first_rtoa = -((self.offset - (edges - self.base) * self.divisor) // self.scale)
        both_m = self.origin_m + edges * self.width_m, (first_rtoa - 0.5 - self.zero) * self.step_m
        low_m, high_m = np.minimum(*both_m)[:-1], np.maximum(*both_m)[1:]
        low_m[0], high_m[-1] = -np.inf, np.inf
        return low_m.T, high_m.T
