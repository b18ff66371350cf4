"""The refined time of arrival: the first path in a channel estimate, between samples.

The strongest peak of the delay profile must clear the noise around it. Paths near it are then
taken out one by one and fitted together by least squares, so that a strong late path does not
pull on a weak early one. Delays are kept in cells, the reciprocal of the occupied bandwidth.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Complex = NDArray[np.complex128]
Real = NDArray[np.float64]

GATE = 30.0  # peak over median power; one cell of pure noise passes with probability 2^-30
# The weakest first path, against the strongest. The RFsimulator's crosstalk is at -14 dB.
DYNAMIC_RANGE_DB = 13.0
_REACH_SYMBOLS = 1 / 20  # how far from the strongest a path is sought; the prefix is 1/14
_NOISE_CELLS = 64  # OAI's interpolation colours the noise, so it is measured near the peak
_MAX_PATHS = 8
_CLOSEST_CELLS = 0.4  # two paths any closer are one path and a model error
_MIN_SUBCARRIERS = 12
_SIDELOBE = 0.35  # without phases, sidelobes cannot be taken out and must be stepped over


class Arrival(NamedTuple):
    """Delays as fractions of an OFDM symbol without its prefix."""

    first: float
    strongest: float


def first_path_ns(
    estimate: ArrayLike, spacing_hz: float, *, dynamic_range_db: float = DYNAMIC_RANGE_DB
) -> float:
    """The delay of the first path at one antenna, or NaN where nothing was heard.

    `estimate` is complex, with one column per subcarrier (`spacing_hz` apart, 0 where there is no
    SRS) and optionally one row per port or symbol. DC may be at the start or in the middle.
    """
    return find_arrival(estimate, dynamic_range_db=dynamic_range_db).first / spacing_hz * 1e9


def find_arrival(
    estimate: ArrayLike, *, dynamic_range_db: float = DYNAMIC_RANGE_DB, offset: float = 0.0
) -> Arrival:
    """As `first_path_ns`. A constant up to `offset` is rounding error, not a path at delay 0."""
    rows = np.atleast_2d(np.asarray(estimate, dtype=np.complex128))
    band, comb = _occupied_band(rows)
    width = band.shape[1]
    if width < _MIN_SUBCARRIERS:
        return Arrival(math.nan, math.nan)
    mean = band.mean(axis=1, keepdims=True)
    if np.abs(mean).max() < offset and np.abs(band).mean() < 10 * offset:
        band = band - mean
    size = 1 << (4 * width - 1).bit_length()
    cells = np.fft.fftfreq(size) * width
    profile = _profile(band, size)
    # SRS fills at most every second subcarrier, so delays past a quarter symbol are images.
    peak = int(np.argmax(np.where(np.abs(cells) <= width * comb / 4, profile, 0)))
    distance = np.abs((cells - cells[peak] + width / 2) % width - width / 2)
    noise_floor = GATE * float(np.median(profile[distance <= _NOISE_CELLS]))
    if not profile[peak] > noise_floor:
        return Arrival(math.nan, math.nan)

    weakest = 10 ** (-dynamic_range_db / 10)
    near = distance <= max(_REACH_SYMBOLS * width * comb, 2)
    delays, powers, rest = _fit(band, cells[[peak]])
    while len(delays) < _MAX_PATHS:
        left = np.where(near, _profile(rest, size), 0)
        # A path beside a stronger one leaves far less behind than its own power.
        if left.max() < max(noise_floor, profile[peak] * weakest / 8):
            break
        more = _fit(band, np.append(delays, cells[np.argmax(left)]))
        if np.diff(np.sort(more[0])).min() < _CLOSEST_CELLS:
            break
        delays, powers, rest = more
    first = delays[powers >= weakest * powers.max()].min()
    return Arrival(float(first) / (width * comb), float(delays[powers.argmax()]) / (width * comb))


def _occupied_band(rows: Complex) -> tuple[Complex, int]:
    """The subcarriers from one band edge to the other, and the step between them."""
    used = np.flatnonzero(rows.any(axis=0))
    if len(used) < 2:
        return rows[:, :0], 1
    gaps = np.diff(used, append=used[0] + rows.shape[1])
    # On a tie, as in an estimate with no guard band, the array's own ends are the edges.
    guard = len(gaps) - 1 - int(np.argmax(gaps[::-1]))
    comb = int(np.gcd.reduce(np.delete(gaps, guard)))
    span = np.arange(0, rows.shape[1] - gaps[guard] + 1, comb)
    return rows[:, (used[(guard + 1) % len(used)] + span) % rows.shape[1]], comb


def _profile(band: Complex, size: int) -> Real:
    """Power by delay, scaled so that a lone path of amplitude a peaks at a squared."""
    response = np.fft.ifft(band, size) * (size / band.shape[1])
    return np.asarray((response.real**2 + response.imag**2).sum(axis=0))


def _fit(band: Complex, delays: Real) -> tuple[Real, Real, Complex]:
    """Gauss-Newton on the delays, amplitudes projected out: delays, powers and what is left."""
    width = band.shape[1]
    slope = (-2j * np.pi / width) * (np.arange(width) - (width - 1) / 2)
    step = np.zeros_like(delays)
    for _ in range(12):
        delays = delays + step
        paths = np.exp(delays[:, None] * slope)
        turns = slope * paths  # their derivatives
        inverse = np.linalg.pinv(_inner(paths, paths), hermitian=True)
        gains = inverse @ _inner(paths, band)
        rest = band - np.einsum("kr,kn->rn", gains, paths)
        overlap = _inner(paths, turns)
        projected = _inner(turns, turns) - overlap.conj().T @ inverse @ overlap
        curvature = (projected * (gains.conj() @ gains.T)).real
        gradient = (_inner(turns, rest) * gains.conj()).sum(axis=1).real
        step = np.clip(np.linalg.lstsq(curvature, gradient)[0], -0.25, 0.25)
        if np.abs(step).max() < 1e-4:
            break
    return delays, (np.abs(gains) ** 2).sum(axis=1), rest


def _inner(left: Complex, right: Complex) -> Complex:
    """Inner products of rows. BLAS would start threads, which on a busy machine is far slower."""
    return np.asarray(np.einsum("kn,ln->kl", left.conj(), right))


def first_peak_index(magnitudes: Real) -> float:
    """The first path in an impulse response without phases, in samples; NaN if none is clear."""
    size, strongest = len(magnitudes), int(np.argmax(magnitudes))
    reach = max(int(_REACH_SYMBOLS * size), 2)
    near = magnitudes.take(np.arange(strongest - reach, strongest + reach + 1), mode="wrap")
    floor = math.sqrt(GATE) * float(np.median(near))
    if not near[reach] > max(floor, 0) or not np.isfinite(near).all():
        return math.nan
    floor = max(floor, _SIDELOBE * near[reach])
    for index in range(1, reach + 1):
        left, middle, right = near[index - 1 : index + 2]
        if middle > floor and left < middle >= right:
            shift = (right - left) / (2 * (2 * middle - left - right))  # the parabola's vertex
            return float((strongest - reach + index + shift) % size)
    return math.nan
