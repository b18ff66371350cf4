"""Nanoseconds to and from the UL-RTOA report values of TS 38.133 clause 13.1.1."""

from __future__ import annotations

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from oai_codec.errors import CodecError

Rounding = Literal["3gpp", "oai"]

TC_NS = 1e9 / (480_000 * 4096)  # TS 38.211 clause 4.1
RANGE_TC = 985_024  # either side of zero
FINEST_K = -6  # Release 18 adds k = -1..-6 to k0..k5


def zero_value(k: int) -> int:
    """The value that reports a time of zero at step 2^k Tc."""
    if not FINEST_K <= k <= 5:
        raise CodecError(f"UL-RTOA has no step k = {k}; use {FINEST_K} to 5")
    return int(RANGE_TC * 2.0**-k)


def max_value(k: int) -> int:
    """The value for a time above the range. Value 0 is a time below it."""
    return 2 * zero_value(k) + 1


def is_saturated(value: NDArray[np.int64], k: int) -> NDArray[np.bool_]:
    """The two values that say only that the time is out of range."""
    return np.asarray((value == 0) | (value == max_value(k)))


def ns_to_rtoa(toa_ns: ArrayLike, k: int = 1, rounding: Rounding = "3gpp") -> NDArray[np.int64]:
    """Report values of times of arrival. Times beyond the range saturate.

    "3gpp" follows the specification's bins. "oai" rounds to the nearest step as OAI's gNB does,
    which is half a step lower on average.
    """
    zero, step_ns = zero_value(k), _step_ns(k, rounding)
    times = np.asarray(toa_ns, dtype=np.float64)
    if np.isnan(times).any():
        raise CodecError("a time of arrival is NaN; a TRP that heard nothing has no UL-RTOA value")
    limit_ns = (zero + 2) * step_ns
    # A time on a bin edge must not cross it through the inexact division.
    steps = np.round(np.clip(times, -limit_ns, limit_ns) / step_ns, 6)
    if rounding == "oai":
        offset = np.copysign(np.floor(np.abs(steps) + 0.5), steps)
    else:
        offset = np.where(steps < 0, np.floor(steps) + 1, np.ceil(steps))
    return np.asarray(np.clip(zero + offset, 0, max_value(k)), dtype=np.int64)


def rtoa_to_ns(value: ArrayLike, k: int = 1, rounding: Rounding = "3gpp") -> NDArray[np.float64]:
    """The centre of the times that give `value`; for the two saturated values, only a bound."""
    values = np.asarray(value)
    if values.size and not 0 <= values.min() <= values.max() <= max_value(k):
        raise CodecError(f"a UL-RTOA value at k = {k} lies in 0..{max_value(k)}")
    centre = zero_value(k) + (0.0 if rounding == "oai" else 0.5)
    return np.asarray((values - centre) * _step_ns(k, rounding), dtype=np.float64)


def _step_ns(k: int, rounding: Rounding) -> float:
    if rounding not in ("3gpp", "oai"):
        raise CodecError(f"unknown rounding {rounding!r}; use '3gpp' or 'oai'")
    return TC_NS * 2.0**k
