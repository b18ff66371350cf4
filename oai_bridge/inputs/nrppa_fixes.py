"""The reports that make one epoch: first those of one time stamp, then those of one fix.

An LMF may ask its gNBs one after the other under one measurement id, so that each answers from
another SRS occasion.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

from oai_tracer import Epoch
from oai_tracer.epochs import FRAMES_PER_CYCLE
from oai_tracer.rounds import Rounds
from oai_tracer.source import Source
from oai_tracer.sparse import SparseEpochs, Station, by_gnb_and_id

_LAG_FRAMES = 256  # how late a gNB's report may come; well inside one turn of the frame counter
_LAG_S = 5.0
_MAX_OPEN = 512
_FIX_GAP_S = 2.0  # between the answers of two gNBs
_FRAME_S = 0.01


@dataclass
class Part:
    epoch: Epoch  # its RNTI is the measurement id less one, as in our own reports
    toas_ns: dict[Station, float | None]
    may_span: bool  # it answers a request, so other gNBs' parts may have other time stamps


class Fixes:
    def __init__(self, source: Source) -> None:
        self._source, self._losses = source, source.losses
        self._open: dict[tuple[int, int], list[Part]] = {}  # by frame and slot, oldest first
        self._rounds = Rounds[Part](_FIX_GAP_S)
        self._before: Epoch | None = None
        self._now_s = 0.0
        self._ids: set[int] = set()
        self.epochs = SparseEpochs(source.name, by_gnb_and_id)

    def add(self, new: Part) -> None:
        stamp = new.epoch.frame, new.epoch.slot
        while self._open and (
            max(len(self._open), len(self._open.get(stamp, ()))) > _MAX_OPEN
            or _long_ago(next(iter(self._open.values()))[0].epoch, new.epoch)
        ):
            self._finish_oldest()
        same_time = self._open.setdefault(stamp, [])
        for old in reversed(same_time):
            if old.epoch.rnti == new.epoch.rnti:
                if old.toas_ns.keys().isdisjoint(new.toas_ns):
                    old.toas_ns.update(new.toas_ns)
                    return
                if any(old.toas_ns.get(trp, toa) != toa for trp, toa in new.toas_ns.items()):
                    self._losses.add(
                        "reports give a TRP a second time for one stamp and measurement id; if "
                        "they are different gNBs', give their captures to replay --join. Reports"
                    )
                break
        same_time.append(new)

    def drain(self, last: bool = False) -> Iterator[Epoch]:
        while last and self._open:
            self._finish_oldest()
        for first, *later in self._rounds.drain(last):
            for part in later:
                first.toas_ns.update(part.toas_ns)
            if last and self._losses.damage and len(first.toas_ns) < len(self.epochs.keys):
                self._losses.unfinished += 1
            else:
                self.epochs.add(first.epoch, first.toas_ns)
        if last and self._rounds.joined:
            self._source.findings.decisions["epochs"] = (
                f"answers with one measurement id join across time stamps, up to "
                f"{1e3 * self._rounds.widest_s:.0f} ms apart"
            )
        if last and self._rounds.doubtful and len(self._ids) == 1:
            self._losses.add(
                "answers from different time stamps were joined by their one measurement id, "
                "although no clear pause sets its fixes apart. Epochs affected",
                self._rounds.doubtful,
            )
        return self.epochs.drain(last)

    def _finish_oldest(self) -> None:
        parts = self._open.pop(next(iter(self._open)))
        merged = {trp: toa for part in parts for trp, toa in part.toas_ns.items()}
        if len(parts) > 1 and len(merged) == sum(len(part.toas_ns) for part in parts):
            self._losses.add("epochs joined by time stamp although their measurement ids differ")
            parts = [replace(parts[0], toas_ns=merged)]
        for part in parts:
            self._now_s += _step_s(self._before or part.epoch, part.epoch)
            self._before = part.epoch
            self._ids.add(part.epoch.rnti)
            trps = part.toas_ns.keys() if part.may_span else {None}  # which every other repeats
            self._rounds.add(part.epoch.rnti, self._now_s, trps, part)


def _long_ago(old: Epoch, new: Epoch) -> bool:
    frames = (new.frame - old.frame) % FRAMES_PER_CYCLE
    waited_s = (new.time_s or 0) - (old.time_s or 0)
    return _LAG_FRAMES < frames < FRAMES_PER_CYCLE - _LAG_FRAMES or waited_s > _LAG_S


def _step_s(old: Epoch, new: Epoch) -> float:
    """By the capture's clock where it moves, since gNBs need not count frames together."""
    frames = (new.frame - old.frame + _LAG_FRAMES) % FRAMES_PER_CYCLE - _LAG_FRAMES
    return (new.time_s or 0) - (old.time_s or 0) or frames * _FRAME_S
