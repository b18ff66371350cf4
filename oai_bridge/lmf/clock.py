"""The LMF side's radio time, from the reports' time stamps and when they arrived."""

from __future__ import annotations

import numpy as np

from oai_bridge.link.clock import nearest
from oai_codec.arrays import Floats, Ints
from oai_codec.layouts.wire import Wire


class ArrivalClock:
    """A stamp recurs every 10.24 s; its arrival says which cycle is meant.

    The lag from stamp to arrival may drift freely, as a simulated radio's does, but by less than
    half a cycle from one report to the next.
    """

    def __init__(self, wire: Wire) -> None:
        self.now_slots: int | None = None
        self._wire, self._lag_slots = wire, 0

    def follow(self, stamps: Ints, arrival_s: Floats | float) -> Ints:
        if not len(stamps):
            return stamps
        arrival = np.rint(np.multiply(arrival_s, self._wire.slots_per_s)).astype(np.int64)
        changes = np.diff(arrival - stamps, prepend=self._lag_slots)
        lags = self._lag_slots + nearest(changes, 0, self._wire.cycle_slots).cumsum()
        times: Ints = arrival - lags
        self._lag_slots, self.now_slots = int(lags[-1]), int(times[-1])
        return times
