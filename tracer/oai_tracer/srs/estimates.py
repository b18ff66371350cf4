"""OAI's channel-estimate buffers, in time or frequency and in either layout, as subcarriers."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from oai_tracer.srs.estimator import Arrival, Complex, find_arrival

MIN_BUFFER_BYTES, MAX_BUFFER_BYTES = 4 * 64, 1 << 18
# OAI's fixed-point filter rounds down, which adds a constant: a false path at delay zero.
_ROUNDING_OFFSET = 8.0
_BAND_FLOOR = 0.05  # of the mean power
_SYMBOL_COUNTS = (14, 12, 10, 8, 4, 2)  # of one SRS resource, TS 38.211 clause 6.4.1.4.1


def from_frequency(buffers: Sequence[bytes]) -> tuple[Arrival, int]:
    """The arrival in one antenna's buffers, one per port, and their FFT size."""
    rows = _complex_rows(buffers)
    used = rows.any(axis=0)
    for symbols in _SYMBOL_COUNTS:
        # A buffer of several symbols shows the same band and guard in each of them.
        if used.size % symbols == 0:
            parts = used.reshape(symbols, -1)
            anywhere = parts.any(axis=0)
            if 0 < anywhere.mean() < 0.95 and parts.mean() > 0.9 * anywhere.mean():
                rows = rows.reshape(-1, parts.shape[1])
                break
    return find_arrival(rows, offset=_ROUNDING_OFFSET), rows.shape[1]


def from_time(buffers: Sequence[bytes], oversampling: int) -> tuple[Arrival, int]:
    """The same for impulse responses, which have delay zero in the middle."""
    rows = np.fft.fft(np.fft.ifftshift(_complex_rows(buffers), axes=1), norm="ortho")
    # Rounding has filled the guard band with a little noise; empty it again.
    rows = np.fft.fftshift(rows, axes=1)
    power = (np.abs(rows) ** 2).mean(axis=0)
    strong = power > _BAND_FLOOR * power.mean()
    band = np.flatnonzero(strong & (np.convolve(strong, np.ones(31), "same") >= 8))  # no lone spur
    if len(band):
        rows[:, : band[0]] = rows[:, band[-1] + 1 :] = 0
    return find_arrival(rows, offset=_ROUNDING_OFFSET), rows.shape[1] // oversampling


def _complex_rows(buffers: Sequence[bytes]) -> Complex:
    alike = [np.frombuffer(data, "<i2") for data in buffers if len(data) == len(buffers[0])]
    return np.array(alike, dtype=np.float64).view(np.complex128)
