"""Radio time: slots counted on through the wrap-around of the frame number."""

from __future__ import annotations

import numpy as np

from oai_bridge.errors import BridgeError
from oai_bridge.link.epochs import RNTIS, EpochKeys, Measured
from oai_bridge.sites import Site
from oai_codec.arrays import Floats, Ints
from oai_codec.layouts.wire import Wire
from oai_tracer import EpochBlock

CYCLE_S = 10.24
_LONGEST_PAUSE_S = 1e6  # a longer step of the source's clock is a reset, not a pause


def nearest(stamps: Ints, reference: Ints | int, cycle_slots: int) -> Ints:
    """The time nearest to `reference` that has each stamp."""
    half = cycle_slots // 2
    return np.asarray(reference + (stamps - reference + half) % cycle_slots - half)


class RadioClock:
    """The clock of one input, for all its UEs. It starts in the cycle of the first epoch.

    The source's own clock, where there is one, says how many cycles a pause spans. Without it a
    pause is shorter than a cycle, and one UE may be listed a quarter of a cycle behind another.
    """

    def __init__(self, site: Site, source: str) -> None:
        self.now_slots: int | None = None
        self._site, self._source, self._wire = site, source, Wire(numerology=site.numerology)
        self._now_s, self._rnti = np.nan, -1
        self._ue_slots, self._ue_s = np.full(RNTIS, -1 << 46), np.full(RNTIS, np.nan)

    def measure(self, block: EpochBlock, toa_ns: Floats) -> Measured:
        """`toa_ns` holds the block's times in TRP order."""
        source_s = np.full(len(block), np.nan) if block.time_s is None else block.time_s
        key = EpochKeys.at(block.rnti, self.advance(block))
        return Measured(key=key, source_s=source_s, rtoa=self._site.to_rtoa(toa_ns))

    def advance(self, block: EpochBlock) -> Ints:
        """The radio time of each epoch of the input's next block, which is not empty."""
        self._check(block)
        wire, cycle = self._wire, self._wire.cycle_slots
        stamps = block.frame % 1024 * wire.slots_per_frame + block.slot
        seconds = np.full(len(block), np.nan)
        if block.time_s is not None and block.has_radio_time:
            seconds = block.time_s
        start = int(stamps[0]) if self.now_slots is None else self.now_slots
        steps = np.diff(stamps, prepend=start) % cycle
        same_ue = np.diff(block.rnti, prepend=self._rnti) == 0
        steps[~same_ue & (4 * steps >= 3 * cycle)] -= cycle
        pause_s = np.diff(seconds, prepend=self._now_s)
        cycles = np.rint(pause_s / CYCLE_S - steps / cycle)
        cycles[~(np.abs(pause_s) < _LONGEST_PAUSE_S) | same_ue & (cycles < 0)] = 0
        times: Ints = start + (steps + cycle * cycles.astype(np.int64)).cumsum()
        self._keep_rising(block.rnti, times, seconds)
        self.now_slots, self._now_s, self._rnti = int(times[-1]), seconds[-1], int(block.rnti[-1])
        return times

    def _keep_rising(self, rnti: Ints, times: Ints, seconds: Floats) -> None:
        """Add cycles wherever a UE's time would run backwards."""
        order, cycle = np.argsort(rnti, kind="stable"), self._wire.cycle_slots
        before = np.full(len(rnti), -1)
        before[order[1:]] = np.where(np.diff(rnti[order]) == 0, order[:-1], -1)
        # The same stamp twice is a doubled report, unless the source's clock shows a cycle between.
        pause_s = seconds - np.where(before < 0, self._ue_s[rnti], seconds[before])
        least_step, earlier = np.abs(pause_s) > CYCLE_S / 2, self._ue_slots[rnti]
        while True:
            behind = np.where(before < 0, earlier, times[before]) + least_step - times
            if behind[row := int((behind > 0).argmax())] <= 0:
                break
            times[row:] += -(-behind[row] // cycle) * cycle
        self._ue_slots[rnti], self._ue_s[rnti] = times, seconds

    def _check(self, block: EpochBlock) -> None:
        site, slots = self._site, self._wire.slots_per_frame
        if not 0 <= block.slot.min() <= block.slot.max() < slots:
            wrong = block.slot[(block.slot < 0) | (block.slot >= slots)][0]
            raise BridgeError(
                f"{self._source}: an epoch is in slot {wrong}, but site {site.name} has numerology "
                f"{site.numerology}, with slots 0 to {slots - 1}; set 'numerology' in the site file"
            )
        if not 0 <= block.rnti.min() <= block.rnti.max() < RNTIS:
            raise BridgeError(f"{self._source}: an epoch has an RNTI outside 0..{RNTIS - 1}")
