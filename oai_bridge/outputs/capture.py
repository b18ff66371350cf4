"""reports.pcap: a run's NRPPa messages, as seen between the gNBs and the AMF."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from typing import BinaryIO

import numpy as np

from oai_bridge.link.messages import Messages
from oai_bridge.outputs.packets import PCAP_HEADER, pcap_records
from oai_codec.arrays import Ints
from oai_codec.layouts.wire import Wire, group_rows

_FRAME_US = 10_000
_WRITE_PACKETS = 1 << 13
_MAX_UNSORTED = 1 << 19


class Capture:
    """Messages come gNB by gNB. Those of one step of the run are merged by radio time."""

    def __init__(self, file: BinaryIO, wire: Wire, gnbs: Iterable[int]) -> None:
        self._file, self._wire = file, wire
        self._places = {gnb: place for place, gnb in enumerate(gnbs)}
        self._pdus: list[bytes] = []
        self._facts: list[Ints] = []  # per message: gNB's place, whether uplink, time, step
        self._step = self._now_slots = 0
        self._sent: Counter[tuple[int, ...]] = Counter()
        file.write(PCAP_HEADER)

    def add(self, gnb: int, uplink: bool, messages: Messages) -> None:
        if not len(messages):
            return
        times = messages.time_slots
        times = np.full(len(messages), self._now_slots) if times is None else times
        self._now_slots = int(times[-1])
        facts = np.broadcast_arrays(self._places[gnb], uplink, times, self._step)
        self._facts.append(np.stack(facts))
        self._pdus += messages.pdus
        if len(self._pdus) > _MAX_UNSORTED:
            self.flush()

    def end_step(self) -> None:
        """What follows comes after all that was added, even if a new input restarts the clock."""
        self._step += 1
        if len(self._pdus) >= _WRITE_PACKETS:
            self.flush()

    def flush(self) -> None:
        if not self._pdus:
            return
        facts = np.concatenate(self._facts, axis=1)
        order = np.lexsort(facts[2:])  # stable, so an answer stays behind its request
        for rows in np.split(order, range(_WRITE_PACKETS, len(order), _WRITE_PACKETS)):
            self._write([self._pdus[row] for row in rows.tolist()], *facts[:3, rows])
        self._pdus, self._facts = [], []
        self._file.flush()

    def _write(self, pdus: list[bytes], place: Ints, uplink: Ints, time_slots: Ints) -> None:
        sequence = np.empty(len(pdus), np.int64)
        for link, rows in group_rows(np.column_stack([place, uplink])):
            sequence[rows] = self._sent[tuple(link)] + np.arange(len(rows))
            self._sent[tuple(link)] += len(rows)
        time_us = np.maximum(time_slots, 0) * _FRAME_US // self._wire.slots_per_frame
        self._file.write(pcap_records(pdus, time_us, place, uplink, sequence))
