"""The MQTT messages of OAI's UL-TDOA branch, saved one per line: one per antenna and SRS.

They have no frame, UE or time, so an occasion ends where a gNB's antenna numbers start again.
"""

from __future__ import annotations

import json
import math
import re
import statistics
from collections.abc import Iterator
from typing import Any

import numpy as np

from oai_tracer.epochs import FRAMES_PER_CYCLE, MAX_ANTENNAS, Epoch, to_blocks
from oai_tracer.formats import Blocks, Format
from oai_tracer.options import ReadOptions
from oai_tracer.sample_rate import stated_rate_hz
from oai_tracer.source import CUT_LINE, Source
from oai_tracer.sparse import Layout, SparseEpochs
from oai_tracer.srs.estimator import first_peak_index

_MARK = re.compile(r'"peak_index"\s*:')
_USUAL_FFT_SIZE = 4096
_FFT_SIZES = (512, 768, 1024, 1536, 2048, 3072, 4096, 6144, 8192)
_WINDOW_ENTRIES = 100  # of ch_est_T on the branch srs_mqtt_dev, which has zero delay at N/2
_LONGEST_SYMBOLS = 1 / 8  # beyond the cyclic prefix, and more than OAI's estimate can show
_FIRST_OCCASIONS = 15

Antenna = tuple[int, int]  # the gNB's module id, and the antenna's index there
Message = dict[str, Any]


def _blocks(source: Source, options: ReadOptions) -> Blocks:
    source.findings.narrow(["mqtt"])
    epochs: SparseEpochs[Antenna] = SparseEpochs(source.name, _layout)
    occasion: dict[Antenna, Message] = {}

    peaks = _Peaks(source, options)

    def finish(last: bool = False) -> None:
        counts = {gnb: sum(g == gnb for g, _ in occasion) for gnb, _ in occasion}
        whole = all(index < counts[gnb] for gnb, index in occasion)
        # With no earlier occasion to compare, one that meets damage may lack antennas.
        whole &= not (last and source.losses.damage and not epochs.count)
        if whole and len(occasion) >= max(len(epochs.keys), 1):
            epoch = Epoch(epochs.count % FRAMES_PER_CYCLE, 0, 0, (), has_radio_time=False)
            epochs.add(epoch, peaks.toas_ns(occasion))
        elif last:
            source.losses.unfinished += bool(occasion)
        else:
            source.losses.add("SRS occasions dropped because some antennas are missing")
        if len(counts) > 1:
            source.losses.add("epochs that join several gNBs by the order of their messages alone")
        occasion.clear()

    for lines, whole in source.lines():
        for (gnb, index), message in _messages(lines, whole, source):
            if len(occasion) >= MAX_ANTENNAS or any(g == gnb and i >= index for g, i in occasion):
                finish()
            occasion[gnb, index] = message
        yield from to_blocks(epochs.drain())
    finish(last=True)
    peaks.check()
    yield from to_blocks(epochs.drain(last=True))
    return "it holds no whole set of messages"


def _messages(lines: list[str], whole: bool, source: Source) -> Iterator[tuple[Antenna, Message]]:
    for line in filter(str.strip, lines):
        try:
            message = json.loads(line[line.index("{") :])  # `mosquitto_sub -v` puts the topic first
            numbers = message.get("source", 0), message["antenna_index"], message["peak_index"]
            if not all(isinstance(number, int) and 0 <= number < 1 << 16 for number in numbers):
                raise ValueError
        except (ValueError, KeyError, RecursionError):
            if whole:
                source.losses.add("lines skipped because they are not ToA messages", 1, line[:40])
            else:
                source.losses.stop(CUT_LINE)
            continue
        source.findings.count("srs_toa_ns")
        source.count_work(5)
        yield numbers[:2], message


def _layout(keys: list[Antenna]) -> Layout[Antenna]:
    order = sorted(keys)
    several = order[0][0] != order[-1][0]
    return Layout(order, None, tuple((str(g), index) for g, index in order) if several else None)


class _Peaks:
    """From peak indexes to times. The first occasion shows where this sender has zero delay."""

    def __init__(self, source: Source, options: ReadOptions) -> None:
        self._source, self._options = source, options
        self._centred: bool | None = None
        self._usual_size = _USUAL_FFT_SIZE
        self._occasions = self._plausible = 0
        self._rate_hz = math.nan

    def toas_ns(self, occasion: dict[Antenna, Message]) -> dict[Antenna, float | None]:
        options, source = self._options, self._source
        heard = {key: message for key, message in occasion.items() if message.get("peak_val") != 0}
        if heard and self._centred is None:
            self._find_zero(list(heard.values()))
        usual_hz = self._usual_size * options.spacing_hz
        self._rate_hz = stated_rate_hz(options, usual_hz, source.losses, source.findings)
        size = round(self._rate_hz / options.spacing_hz)
        delays = {key: self._delay(message, size) for key, message in heard.items()}
        if far := sum(abs(delay) > _LONGEST_SYMBOLS * size for delay in delays.values()):
            cause = (
                "peaks lie far beyond the cyclic prefix; they are noise, or --sample-rate is wrong"
            )
            source.losses.add(f"{cause}. Values kept", far)
        self._occasions += bool(heard)
        self._plausible += far < len(heard)
        if self._occasions == _FIRST_OCCASIONS:
            self.check()
        times = {key: d / self._rate_hz * 1e9 for key, d in delays.items() if not math.isnan(d)}
        return {key: times.get(key) for key in occasion}

    def check(self) -> None:
        if self._occasions and not self._plausible:
            raise self._source.error(
                f"at {self._rate_hz / 1e6:g} Msps all its first peaks lie far beyond the cyclic "
                "prefix; correct --sample-rate or --numerology"
            )

    def _find_zero(self, messages: list[Message]) -> None:
        options, window = self._options, messages[0].get("ch_est_T")
        middle = statistics.median_low(message["peak_index"] for message in messages)
        rate_hz = options.sample_rate_hz or options.fallback_sample_rate_hz
        size = rate_hz / options.spacing_hz if rate_hz else _USUAL_FFT_SIZE
        if isinstance(window, list):
            self._centred, why = len(window) == _WINDOW_ENTRIES, "the length of ch_est_T"
        else:
            self._centred, why = abs(middle / size - 0.5) < _LONGEST_SYMBOLS, "the first peaks"
            if self._centred:
                cause = "its peaks lie near half the FFT size, which was taken as zero delay"
                self._source.losses.add(f"{cause}; check --sample-rate", 0)
        if self._centred:
            self._usual_size = min(_FFT_SIZES, key=lambda size: abs(size / 2 - middle))
        zero = "half the FFT size, as on the branch srs_mqtt_dev" if self._centred else "index 0"
        self._source.findings.decisions["zero delay"] = f"at {zero}, going by {why}"

    def _delay(self, message: Message, size: int) -> float:
        """In samples; NaN if the refined estimator finds no path."""
        index, source = message["peak_index"], self._source
        if index >= size:
            raise source.error(
                f"peak_index {index} lies beyond the {size} samples of a symbol at "
                f"{self._rate_hz / 1e6:g} Msps; correct --sample-rate or --numerology"
            )
        if self._options.toa == "refined":
            try:
                # The list always has 4096 entries; those past the FFT size are stray memory.
                magnitudes = np.array(message["ch_est_T"][:size], dtype=np.float32).reshape(size)
            except (KeyError, TypeError, ValueError, OverflowError):
                raise source.error(f"--toa refined needs {size} numbers in each ch_est_T") from None
            index = first_peak_index(magnitudes.astype(np.float64))
        if self._centred:
            return float(index - size // 2)
        return float(index - size if index > size / 2 else index)


FORMAT = Format(
    "mqtt", "log of OAI's MQTT ToA messages", lambda s: _MARK.search(s.head_text()), _blocks
)
