"""The MQTT messages of OAI's UL-TDOA branch, saved one per line: one per antenna and SRS.

They have no frame, UE or time, so an occasion ends where a gNB's antenna numbers start again.
"""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from oai_tracer.epochs import FRAMES_PER_CYCLE, MAX_ANTENNAS, Epoch, to_blocks
from oai_tracer.formats import Blocks, Format
from oai_tracer.options import ReadOptions
from oai_tracer.sample_rate import stated_rate_hz
from oai_tracer.source import CUT_LINE, Source
from oai_tracer.sparse import SparseEpochs
from oai_tracer.srs.estimator import first_peak_index

_MARK = re.compile(r'"peak_index"\s*:')
_USUAL_FFT_SIZE = 4096

Antenna = tuple[int, int]  # the gNB's module id, and the antenna's index there
Message = dict[str, Any]


def _blocks(source: Source, options: ReadOptions) -> Blocks:
    source.findings.narrow(["mqtt"])
    epochs: SparseEpochs[Antenna] = SparseEpochs(source.name, lambda keys: (sorted(keys), None))
    occasion: dict[Antenna, Message] = {}

    def finish(last: bool = False) -> None:
        counts = {gnb: sum(g == gnb for g, _ in occasion) for gnb, _ in occasion}
        whole = all(index < counts[gnb] for gnb, index in occasion)
        # With no earlier occasion to compare, one that meets damage may lack antennas.
        whole &= not (last and source.losses.damage and not epochs.count)
        if whole and len(occasion) >= max(len(epochs.keys), 1):
            rate_hz = stated_rate_hz(options, _USUAL_FFT_SIZE * options.spacing_hz, source.losses)
            toas = {key: _toa_ns(m, rate_hz, options, source) for key, m in occasion.items()}
            epochs.add(Epoch(epochs.count % FRAMES_PER_CYCLE, 0, 0, ()), toas)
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
        yield from to_blocks(epochs.drain(), has_radio_time=False)
    finish(last=True)
    yield from to_blocks(epochs.drain(last=True), has_radio_time=False)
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


def _toa_ns(message: Message, rate_hz: float, options: ReadOptions, source: Source) -> float | None:
    size = round(rate_hz / options.spacing_hz)
    index = message["peak_index"]
    if index >= size:
        raise source.error(
            f"peak_index {index} lies beyond the {size} samples of a symbol at {rate_hz / 1e6:g} "
            "Msps; correct --sample-rate or --numerology"
        )
    if options.toa == "refined":
        try:
            # The list always has 4096 entries; those past the FFT size are stray memory.
            magnitudes = np.array(message["ch_est_T"][:size], dtype=np.float32).reshape(size)
        except (KeyError, TypeError, ValueError, OverflowError):
            raise source.error(f"--toa refined needs {size} numbers in each ch_est_T") from None
        index = first_peak_index(magnitudes.astype(np.float64))
    if math.isnan(index) or message.get("peak_val") == 0:
        return None
    return float((index - size if index > size / 2 else index) / rate_hz * 1e9)


FORMAT = Format(
    "mqtt", "log of OAI's MQTT ToA messages", lambda s: _MARK.search(s.head_text()), _blocks
)
