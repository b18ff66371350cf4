"""The uplink channel: one stream in, one stream per TRP out. No I/O here.

Only the bursts of non-zero samples are kept and filtered, so silence costs next to nothing. A
fractional or negative delay needs samples from the future; the output therefore trails the input
by LOOKAHEAD samples, while its timestamps stay exact.
"""

from __future__ import annotations

import bisect
import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import ConfigDict, Field

from oai_scenarios.errors import ScenarioError
from oai_tracer.settings import Settings

HALF_FILTER = 32  # with KAISER_BETA, flat to 0.45 of the sample rate; NR fills at most 0.42
KAISER_BETA = 9.0
LOOKAHEAD = 512
MIN_DELAY_SAMPLES = HALF_FILTER - LOOKAHEAD
MAX_DELAY_SAMPLES = 1 << 15
MAX_PENDING_CHANGES = 200_000

Signal = NDArray[np.complex64]


class Message(Settings):
    """Base of all that arrives over the control socket: nothing is converted or guessed."""

    model_config = ConfigDict(strict=True)


class ExtraPath(Message):
    """An echo, relative to its TRP's direct path."""

    excess_ns: float
    gain_db: float = Field(default=0.0, le=60)
    phase_deg: float = 0.0


class TrpLink(Message):
    """The path from the UE to one TRP."""

    delay_ns: float = 0.0
    gain_db: float = Field(default=0.0, le=60)
    noise_rms: float = Field(default=0.0, ge=0, le=32767)  # per I and Q, in int16 counts
    paths: list[ExtraPath] = Field(default=[], max_length=32)
    muted: bool = False

    def rays(self) -> list[tuple[float, complex]]:
        """The delay in ns and the amplitude of each path, the direct one first."""
        return [
            (
                self.delay_ns + path.excess_ns,
                10 ** ((self.gain_db + path.gain_db) / 20)
                * np.exp(1j * np.radians(path.phase_deg)),
            )
            for path in (_DIRECT, *self.paths)
        ]


_DIRECT = ExtraPath(excess_ns=0)


class LateChangeError(ScenarioError):
    """A change names a timestamp whose samples have already left."""


@dataclass(frozen=True, slots=True)
class Burst:
    """Samples from `start` on; the last axis is time."""

    start: int
    samples: Signal

    @property
    def stop(self) -> int:
        return self.start + int(self.samples.shape[-1])


class _Filter:
    """The impulse responses of all TRPs; tap 0 is a delay of `first` samples."""

    def __init__(self, links: Sequence[TrpLink], samples_per_ns: float):
        rays = [
            (row, delay_ns * samples_per_ns, 0 if link.muted else amplitude)
            for row, link in enumerate(links)
            for delay_ns, amplitude in link.rays()
        ]
        rows, delays, amplitudes = map(np.array, zip(*rays, strict=True))
        lags = np.floor(delays).astype(int)[:, None] + np.arange(1 - HALF_FILTER, HALF_FILTER + 1)
        offsets = lags - delays[:, None]
        window = np.i0(KAISER_BETA * np.sqrt(1 - (offsets / HALF_FILTER) ** 2)) / np.i0(KAISER_BETA)
        self.first, self.last = int(lags.min()), int(lags.max())
        self._taps = np.zeros((len(links), self.last - self.first + 1), np.complex64)
        weights = amplitudes[:, None] * np.sinc(offsets) * window
        np.add.at(self._taps, (rows[:, None], lags - self.first), weights)
        self._spectra: dict[int, Signal] = {}

    def apply(self, burst: Burst) -> Burst:
        length = len(burst.samples) + self.last - self.first
        step = 1 << max((length - 1).bit_length() - 3, 0)
        size = length + -length % step  # 5, 6, 7 or 8 times a power of two
        if size not in self._spectra:
            self._spectra[size] = np.fft.fft(self._taps, size).astype(np.complex64)
        filtered = np.fft.ifft(self._spectra[size] * np.fft.fft(burst.samples, size))
        return Burst(
            burst.start + self.first, filtered[:, :length].astype(np.complex64, copy=False)
        )


class Channel:
    """Thread-safe: a radio thread feeds it while the control thread schedules changes."""

    def __init__(self, links: Sequence[TrpLink], sample_rate_hz: float, seed: int = 0):
        if not 0 < sample_rate_hz < float("inf"):
            raise ScenarioError("the sample rate must be a positive number of samples per second")
        self.sample_rate_hz = sample_rate_hz
        self.trps = len(links)
        self.now = 0  # the first timestamp that has not left yet
        self.counts = {"bursts": 0, "gap_samples": 0, "overlap_samples": 0, "clipped_samples": 0}
        self._links = list(links)
        self._check(dict(enumerate(links, 1)))
        self._filter: _Filter | None = None
        self._pending: list[tuple[int, Mapping[int, TrpLink]]] = []
        self._bursts: list[Burst] = []
        self._fed: int | None = None  # where the input ends
        self._random = np.random.default_rng(seed)
        self._lock = threading.Lock()

    def restart(self) -> None:
        """Take the clock from the next input, as a new UE connection needs."""
        with self._lock:
            self._fed, self._bursts = None, []

    def schedule(self, changes: Sequence[tuple[int | None, Mapping[int, TrpLink]]]) -> list[int]:
        """Queue all changes or none; each replaces the links of the TRPs it names, counted from 1.

        Returns the timestamp from which each holds. None asks for the earliest.
        """
        for _, links in changes:
            self._check(links)
        with self._lock:
            times = [self.now if at is None else at for at, _ in changes]
            if min(times) < self.now:
                raise LateChangeError(f"timestamp {min(times)} has passed; it is now {self.now}")
            if len(self._pending) + len(changes) > MAX_PENDING_CHANGES:
                raise ScenarioError(f"more than {MAX_PENDING_CHANGES} changes would be waiting")
            for at, (_, links) in zip(times, changes, strict=True):
                bisect.insort(self._pending, (at, links), key=lambda change: change[0])
        return times

    def cancel(self) -> int:
        """Drop the changes that are still waiting, and count them."""
        with self._lock:
            dropped, self._pending = len(self._pending), []
        return dropped

    def status(self) -> dict[str, Any]:
        with self._lock:
            return {
                "now": self.now,
                "sample_rate_hz": self.sample_rate_hz,
                "trps": {str(n): link.model_dump() for n, link in enumerate(self._links, 1)},
                "pending": len(self._pending),
                **self.counts,
            }

    def feed(self, timestamp: int, size: int, signal: Burst | None) -> list[Burst]:
        """Take a block and the part of it that is not silent; returns the output up to `now`.

        A gap before the block is silence. What overlaps earlier blocks is dropped and counted.
        """
        with self._lock:
            if self._fed is None:
                self._fed = self.now = timestamp
            self.counts["gap_samples"] += max(timestamp - self._fed, 0)
            self.counts["overlap_samples"] += min(max(self._fed - timestamp, 0), size)
            if signal and (fresh := _cut(signal, self._fed, signal.stop)):
                self._bursts.append(fresh)
                self.counts["bursts"] += 1
            self._fed = max(self._fed, timestamp + size)
            return self._render(self._fed - LOOKAHEAD)

    def flush(self) -> list[Burst]:
        """Give the output that is held back, taking the input still to come as silence."""
        with self._lock:
            return self._render(self._fed or 0)

    def _render(self, until: int) -> list[Burst]:
        output = []
        while self.now < until:
            while self._pending and self._pending[0][0] <= self.now:
                for number, link in self._pending.pop(0)[1].items():
                    self._links[number - 1] = link
                self._filter = None
            stop = min(until, self._pending[0][0]) if self._pending else until
            if self._bursts:
                output += self._receive(self.now, stop)
            self.now = stop
        horizon = self.now - MAX_DELAY_SAMPLES - HALF_FILTER
        self._bursts = [burst for burst in self._bursts if burst.stop > horizon]
        return output

    def _receive(self, start: int, stop: int) -> list[Burst]:
        taps = self._filter = self._filter or _Filter(self._links, self.sample_rate_hz / 1e9)
        output: list[Burst] = []
        for burst in self._bursts:
            heard = _cut(burst, start - taps.last, stop - taps.first)
            if heard and (part := _cut(taps.apply(heard), start, stop)):
                output.append(_add(output.pop(), part) if _touches(output, part) else part)
        noise_rms = np.array([[link.noise_rms] for link in self._links], np.float32)
        if noise_rms.any():
            for part in output:
                shape = (self.trps, 2 * part.samples.shape[1])
                noise = self._random.standard_normal(shape, np.float32) * noise_rms
                part.samples[:] += noise.view(np.complex64)
        return output

    def _check(self, links: Mapping[int, TrpLink]) -> None:
        low, high = (n * 1e9 / self.sample_rate_hz for n in (MIN_DELAY_SAMPLES, MAX_DELAY_SAMPLES))
        for number, link in links.items():
            if not 1 <= number <= self.trps:
                raise ScenarioError(f"there is no TRP {number}; the relay has 1 to {self.trps}")
            for path in (_DIRECT, *link.paths):
                if not low <= (delay_ns := link.delay_ns + path.excess_ns) <= high:
                    raise ScenarioError(
                        f"TRP {number}: a delay of {delay_ns:g} ns is outside the relay's range, "
                        f"{low:.0f} to {high:.0f} ns"
                    )


def sounding_span(sounding: NDArray[np.bool_]) -> slice | None:
    """From the first true value to the last."""
    flags = sounding.tobytes()  # searched many times faster than the array
    return slice(flags.find(1), flags.rfind(1) + 1) if 1 in flags else None


def find_burst(timestamp: int, samples: Signal) -> Burst | None:
    """The samples from the first that is not zero to the last."""
    span = sounding_span(samples.view(np.uint64) != 0)
    return span and Burst(timestamp + span.start, samples[span])


def _cut(burst: Burst, start: int, stop: int) -> Burst | None:
    start, stop = max(start, burst.start), min(stop, burst.stop)
    if start >= stop:
        return None
    return Burst(start, burst.samples[..., start - burst.start : stop - burst.start])


def _touches(output: list[Burst], part: Burst) -> bool:
    return bool(output) and part.start < output[-1].stop


def _add(early: Burst, late: Burst) -> Burst:
    total = np.pad(early.samples, ((0, 0), (0, late.stop - early.stop)))
    total[:, late.start - early.start :] += late.samples
    return Burst(early.start, total)
