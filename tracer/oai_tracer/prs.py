"""Downlink PRS times of arrival in the log of OAI's UE, as epochs with a column per gNB."""

from __future__ import annotations

import re
from collections.abc import Iterator
from datetime import UTC, datetime

from oai_tracer.epochs import FRAMES_PER_CYCLE, Epoch
from oai_tracer.findings import Findings
from oai_tracer.losses import Losses
from oai_tracer.options import ReadOptions
from oai_tracer.sample_rate import SampleRate, stated_rate_hz
from oai_tracer.sparse import SparseEpochs, by_index

_NUMBER = r"-?\d{1,9}(?:\.\d{1,9})?"
PRS_LINE = re.compile(
    r"\[gNB (?P<gnb>\d\d?)\]\[rsc (?P<rsc>\d+)\]\[Rx (?P<rx>\d+)\]\[sfn (?P<frame>\d{1,4})\]"
    rf"\[slot (?P<slot>\d{{1,3}})\] DL PRS ToA ==> (?P<toa>{_NUMBER}) / (?P<size>[1-9]\d{{1,4}}) "
    r"samples, peak channel power (?P<power>\S+) dB"
)
# The form of one published testbed, whose UE counts sixteenths of a sample at 92.16 Msps.
SHORT_PRS_LINE = re.compile(
    rf"gNB id: (?P<gnb>\d\d?), dl_toa: (?P<toa>{_NUMBER}), peak channel pwr: (?P<power>[^\s,]+),"
)
_SHORT_OVERSAMPLING, _SHORT_RATE_HZ = 16, 92.16e6
_STAMP = re.compile(r"\[(\d{4}-\d\d-\d\d \d\d:\d\d:\d\d(?:\.\d+)?)\]")


class PrsAssembler:
    def __init__(
        self, options: ReadOptions, losses: Losses, findings: Findings, rate: SampleRate
    ) -> None:
        self._rate = rate
        self._options, self._losses, self._findings = options, losses, findings
        self._first: re.Match[str] | None = None  # the first reading of the epoch under way
        self._time_s: float | None = None
        self._samples: dict[int, float | None] = {}
        self._seen: set[tuple[str | None, ...]] = set()
        self._epochs = SparseEpochs(losses.name, by_index)

    def feed(self, text: str, time_s: float | None) -> Iterator[Epoch]:
        for match in (PRS_LINE if "DL PRS" in text else SHORT_PRS_LINE).finditer(text):
            reading, gnb = match.groupdict(), int(match["gnb"])
            key = tuple(reading.get(name) for name in ("gnb", "rsc", "rx"))
            if self._first and match.re is PRS_LINE:
                ended = key in self._seen or reading["frame"] != self._first.groupdict().get(
                    "frame"
                )
            else:
                ended = gnb <= max(self._samples, default=-1)
            if ended:
                yield from self._finish()
            if not self._first:
                self._first, self._time_s = match, time_s or _stamp_s(text)
            self._seen.add(key)
            self._findings.count("DL PRS ToA")
            if self._samples.get(gnb) is not None:
                self._losses.add("PRS readings skipped because an earlier resource gave that gNB's")
            else:
                valid = not match["power"].endswith(("inf", "nan"))
                self._samples[gnb] = float(match["toa"]) if valid else None

    def close(self) -> Iterator[Epoch]:
        gnbs = len(self._epochs.keys)
        if self._samples and (len(self._samples) < gnbs if gnbs else self._losses.damage):
            self._losses.unfinished += 1
            self._first = None
        yield from self._finish()
        yield from self._epochs.drain(last=True)

    def _finish(self) -> Iterator[Epoch]:
        if not self._first:
            return
        if framed := self._first.re is PRS_LINE:
            size = int(self._first["size"])
            rate_hz = size * self._rate.spacing_hz(size, nominal=True)
            frame, slot = int(self._first["frame"]), int(self._first["slot"])
        else:
            rate_hz = stated_rate_hz(self._options, _SHORT_RATE_HZ, self._losses, self._findings)
            rate_hz *= _SHORT_OVERSAMPLING
            frame, slot = self._epochs.count, 0
        if self._options.toa == "refined":
            self._losses.add(
                "--toa refined does not apply to PRS logs; these are the UE's values", 0
            )
        toas = {g: None if s is None else s / rate_hz * 1e9 for g, s in self._samples.items()}
        epoch = Epoch(frame % FRAMES_PER_CYCLE, slot, 0, (), self._time_s, has_radio_time=framed)
        self._epochs.add(epoch, toas)
        self._first, self._samples, self._seen = None, {}, set()
        yield from self._epochs.drain()


def _stamp_s(text: str) -> float | None:
    match = _STAMP.search(text)
    try:
        return datetime.fromisoformat(match[1]).replace(tzinfo=UTC).timestamp() if match else None
    except ValueError:
        return None
