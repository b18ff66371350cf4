"""The sample rate: the user's word, else what the input shows, else the site's, else a warning."""

from __future__ import annotations

import math
import re
from collections import Counter

from oai_tracer.errors import InputError
from oai_tracer.findings import Findings
from oai_tracer.losses import Losses
from oai_tracer.options import ReadOptions
from oai_tracer.units import BASE_SPACING_HZ

NUMEROLOGY_LINE = re.compile(r"frame parms for mu ([0-6]),")
_SPACINGS_HZ = [BASE_SPACING_HZ * 2.0**mu for mu in range(7)]
_THREE_QUARTERS = 0.75  # OAI's -E sampling, at which its UE may still print the full FFT size
_CLEAR_DELAY_NS = 40  # below this, OAI's own grid hides a factor of two


class SampleRate:
    def __init__(self, options: ReadOptions, losses: Losses, findings: Findings) -> None:
        self.shown_spacing_hz: float | None = None
        self._options, self._losses, self._findings = options, losses, findings
        self._guessed: Counter[tuple[int, float]] = Counter()
        self._known: dict[tuple[int, bool, float | None], tuple[float, bool]] = {}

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

    def spacing_hz(self, fft_size: int, nominal: bool = False) -> float:
        """The rate over `fft_size`, for one epoch. A `nominal` size may be 4/3 of the true one."""
        key = fft_size, nominal, self.shown_spacing_hz
        if key not in self._known:
            spacing, origin = self._choose(fft_size, nominal)
            self._known[key] = spacing, origin is None
            self._findings.decisions["sample rate"] = (
                f"{fft_size * spacing / 1e6:g} Msps, from {origin or 'a guess (--sample-rate)'}"
            )
        spacing, guessed = self._known[key]
        self._guessed[fft_size, spacing] += guessed
        return spacing

    def _choose(self, fft_size: int, nominal: bool) -> tuple[float, str | None]:
        options, shown = self._options, self.shown_spacing_hz
        stated = None if options.numerology is None else options.spacing_hz

        def fits(rate_hz: float, spacings_hz: list[float]) -> bool:
            shares = (1, _THREE_QUARTERS) if nominal else (1,)
            rates = (fft_size * share * spacing for spacing in spacings_hz for share in shares)
            return any(math.isclose(rate_hz, rate, rel_tol=1e-3) for rate in rates)

        if stated and shown and stated != shown:
            raise InputError(
                f"{self._losses.name}: it shows subcarriers of {shown / 1e3:g} kHz, which "
                f"contradicts --numerology {options.numerology}; leave that out"
            )
        known = stated or shown
        if given := options.sample_rate_hz:
            if not fits(given, possible := [known] if known else _SPACINGS_HZ):
                rates = " or ".join(f"{fft_size * s / 1e6:g}e6" for s in possible[:4])
                at = f" at {known / 1e3:g} kHz" if known else ""
                raise InputError(
                    f"{self._losses.name}: --sample-rate {given / 1e6:g}e6 does not fit its FFT "
                    f"size of {fft_size}{at}; the rate is {rates}"
                )
            return given / fft_size, "--sample-rate"
        site, spacing = options.fallback_sample_rate_hz, known or options.spacing_hz
        settled = known or options.fallback_numerology is not None
        if site and fits(site, [spacing] if settled else _SPACINGS_HZ):
            return site / fft_size, "the site, whose rate fits the FFT size"
        if known and (shown or not nominal):
            return known, f"the FFT size and {'--numerology' if stated else 'the input itself'}"
        if site:
            self._losses.add(
                f"the site's rate of {site / 1e6:g} Msps does not fit its FFT size of {fft_size} "
                f"at {spacing / 1e3:g} kHz, and was not used",
                0,
            )
        return spacing, None

    def report(self) -> None:
        """Count the guesses that the input did not bear out later."""
        for (fft_size, spacing), count in self._guessed.items():
            if count and spacing != self.shown_spacing_hz:
                self._losses.add(guess_warning(fft_size * spacing), count)
        self._guessed.clear()


def stated_rate_hz(
    options: ReadOptions, usual_hz: float, losses: Losses, findings: Findings
) -> float:
    """The rate for one epoch of an input that cannot show it."""
    rate = options.sample_rate_hz or options.fallback_sample_rate_hz
    if not rate:
        losses.add(guess_warning(usual_hz))
    origin = "--sample-rate" if options.sample_rate_hz else "the site" if rate else "a guess"
    findings.decisions["sample rate"] = f"{(rate or usual_hz) / 1e6:g} Msps, from {origin}"
    return rate or usual_hz


def guess_warning(rate_hz: float) -> str:
    return (
        f"the sample rate does not follow from the input, so {rate_hz / 1e6:g} Msps was "
        "assumed; set --sample-rate to confirm or correct it. Epochs affected"
    )
