"""The units in which tables give times of arrival."""

from __future__ import annotations

import math
from collections.abc import Callable

TC_NS = 1e9 / (480_000 * 4096)  # TS 38.211 clause 4.1
LIGHT_M_PER_NS = 0.299_792_458
BASE_SPACING_HZ = 15e3  # subcarrier spacing at numerology 0, TS 38.211 clause 4.2
RTOA_RANGE_TC = 985_024  # either side of zero, TS 38.133 clause 13.1.1

_NS_PER_UNIT = {"s": 1e9, "ms": 1e6, "us": 1e3, "ns": 1.0, "ps": 1e-3, "tc": TC_NS}
_NS_PER_UNIT |= {"m": 1 / LIGHT_M_PER_NS, "cm": 1e-2 / LIGHT_M_PER_NS, "mm": 1e-3 / LIGHT_M_PER_NS}
UNITS = (*_NS_PER_UNIT, "samples", *(f"k{k}" for k in range(6)))


def ta_step_ns(spacing_hz: float) -> float:
    """The round-trip time of one step of timing advance, TS 38.213 clause 4.2."""
    return 16 * 64 * TC_NS * BASE_SPACING_HZ / spacing_hz


def converter_to_ns(unit: str, sample_rate_hz: float, from_oai: bool) -> Callable[[float], float]:
    """A function from `unit` to nanoseconds. A saturated UL-RTOA value gives NaN."""
    if not unit.startswith("k"):
        scale = _NS_PER_UNIT.get(unit) or 1e9 / sample_rate_hz
        return lambda value: value * scale
    step_tc = 2 ** int(unit[1])
    zero = RTOA_RANGE_TC // step_tc
    centre = zero if from_oai else zero + 0.5  # OAI rounds; the specification's bins do not
    return lambda value: (value - centre) * step_tc * TC_NS if 0 < value <= 2 * zero else math.nan
