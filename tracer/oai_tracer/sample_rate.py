"""The sample rate: the user's word, else what the input shows, else the site's, else a warning."""

from __future__ import annotations

import math
import re
from collections import Counter

from oai_tracer.errors import InputError
from oai_tracer.losses import Losses
from oai_tracer.options import ReadOptions
from oai_tracer.units import BASE_SPACING_HZ

NUMEROLOGY_LINE = re.compile(r"frame parms for mu ([0-6]),")
_SPACINGS_HZ = [BASE_SPACING_HZ * 2.0**mu for mu in range(7)]
_CLEAR_DELAY_NS = 40  # below this, OAI's own grid hides a factor of two


class SampleRate:
    def __init__(self, options: ReadOptions, losses: Losses) -> None:
        self.shown_spacing_hz: float | None = None
        self._options, self._losses = options, losses
        self._guessed: Counter[tuple[int, float]] = Counter()

    def learn_from_log(self, line: str) -> None:
        if match := NUMEROLOGY_LINE.search(line):
            self.shown_spacing_hz = _SPACINGS_HZ[int(match[1])]

    def learn_from_toa(self, delays_symbols: list[float], toas_ns: list[float | None]) -> None:
        """OAI's values in nanoseconds, beside the same peaks in its estimates, give the rate."""
        if self.shown_spacing_hz:
            return
        fitting = {
            spacing
            for delay, toa in zip(delays_symbols, toas_ns, strict=False)
            for spacing in _SPACINGS_HZ
            if toa and abs(toa) > _CLEAR_DELAY_NS and abs(delay / spacing * 1e9 / toa - 1) < 0.15
        }
        if len(fitting) == 1:
            self.shown_spacing_hz = fitting.pop()

    def spacing_hz(self, fft_size: int) -> float:
        """The subcarrier spacing for one epoch whose symbols have `fft_size` samples."""
        if given := self._options.sample_rate_hz:
            if not math.isclose(given / fft_size, _nearest(given / fft_size), rel_tol=1e-3):
                rates = ", ".join(f"{fft_size * s / 1e6:g}e6" for s in _SPACINGS_HZ[:4])
                raise InputError(
                    f"{self._losses.name}: --sample-rate {given / 1e6:g}e6 does not fit its FFT "
                    f"size of {fft_size}; the rate is one of {rates}"
                )
            return given / fft_size
        if self._options.numerology is not None:
            return self._options.spacing_hz
        if self.shown_spacing_hz:
            return self.shown_spacing_hz
        site = self._options.fallback_sample_rate_hz
        spacing = _nearest(site / fft_size) if site else self._options.spacing_hz
        if not site or not math.isclose(spacing * fft_size, site, rel_tol=1e-3):
            self._guessed[fft_size, spacing] += 1
        return spacing

    def report(self) -> None:
        """Count the guesses that the input did not bear out later."""
        for (fft_size, spacing), count in self._guessed.items():
            if spacing != self.shown_spacing_hz:
                self._losses.add(guess_warning(fft_size * spacing), count)
        self._guessed.clear()


def stated_rate_hz(options: ReadOptions, usual_hz: float, losses: Losses) -> float:
    """The rate for one epoch of an input that cannot show it."""
    if rate := options.sample_rate_hz or options.fallback_sample_rate_hz:
        return rate
    losses.add(guess_warning(usual_hz))
    return usual_hz


def guess_warning(rate_hz: float) -> str:
    return (
        f"the sample rate does not follow from the input, so {rate_hz / 1e6:g} Msps was "
        "assumed; set --sample-rate to confirm or correct it. Epochs affected"
    )


def _nearest(spacing_hz: float) -> float:
    return min(_SPACINGS_HZ, key=lambda valid: abs(math.log(valid / spacing_hz)))
