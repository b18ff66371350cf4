"""An agent that acts out a scenario's report faults and keeps a record of what it did."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from oai_bridge.link.epochs import Measured
from oai_bridge.link.messages import Messages
from oai_bridge.link.schedule import Schedule
from oai_bridge.link.tables import GnbCode
from oai_bridge.live.agent import Agent
from oai_bridge.results.byte_counter import ByteCounter
from oai_codec.arrays import Floats
from oai_codec.layouts import DEFAULT_LAYOUT
from oai_scenarios import Radio, Scenario


class FaultyAgent(Agent):
    """`entries` are for a byte counter after the run, so that counting adds no latency."""

    def __init__(self, scenario: Scenario, radio: Radio, **options: Any) -> None:
        super().__init__(**options)
        self.toa_ns = np.full((scenario.epochs, len(self._side.columns)), np.nan)
        self.entries: list[Callable[[ByteCounter], None]] = []
        self.latest_epoch = -1
        self.source_s = np.full(scenario.epochs, np.nan)  # NaN where the gNB gave no measurement
        self._scenario, self._radio = scenario, radio
        self._mismatched = False

    def _take(self, epochs: Measured, toa_ns: Floats) -> None:
        frames, slots = self._wire.stamp(epochs.time_slots)
        for row, (frame, slot) in enumerate(zip(frames.tolist(), slots.tolist(), strict=True)):
            if truth := self._radio.truth(frame, slot):
                self.toa_ns[truth.epoch] = toa_ns[row]
                self.source_s[truth.epoch] = epochs.source_s[row]
                self._act(truth.epoch, epochs[row : row + 1])
                self.latest_epoch = truth.epoch

    def _act(self, index: int, epoch: Measured) -> None:
        faults = self._scenario.report_faults(index, self.gnb)
        if self._mismatched != ("codebook_mismatch" in faults):
            self.flush()
            self._mismatched = not self._mismatched
            foreign = Schedule(_foreign(self._codes.items[-1]))
            self._side.codes = foreign if self._mismatched else self._codes
        if "stale" in faults and index:
            epoch = dataclasses.replace(epoch, rtoa=self._site.to_rtoa(self.toa_ns[[index - 1]]))
        copies = 0 if "lost" in faults else 2 if "doubled" in faults else 1
        self._report(epoch[np.zeros(copies, np.int64)], flush=index == self._scenario.epochs - 1)

    def _report(self, epochs: Measured, flush: bool = False, end_group: bool = False) -> Messages:
        reports, unix_s = super()._report(epochs, flush, end_group), time.time()
        self.entries += (
            lambda counter: counter.add_epochs(self.gnb, epochs, unix_s, flush),
            lambda counter: counter.add_sent(DEFAULT_LAYOUT, self.gnb, reports),
        )
        return reports

    def _answer(self, requests: Messages) -> Messages:
        answers = super()._answer(requests)
        if len(requests) == len(answers):  # lends the requests a time, for the capture
            requests = dataclasses.replace(answers, pdus=requests.pdus)
        self.entries += (
            lambda counter: counter.add_exchange(self.gnb, False, requests),
            lambda counter: counter.add_exchange(self.gnb, True, answers),
        )
        return answers

    def _switch(self, code: GnbCode | None, from_slots: int | None) -> None:
        super()._switch(code, from_slots)
        self.entries.append(lambda counter: counter.switch_code(self.gnb, code, from_slots))


def _foreign(code: GnbCode | None) -> GnbCode | None:
    """Other tables, under another id."""
    if code is None:
        return None
    return dataclasses.replace(
        code, id=code.id ^ 0xFFFF, tables=tuple(t[::-1] for t in code.tables)
    )
