"""Radio time: slots counted on through the wrap-around of the frame number."""

from __future__ import annotations

from typing import Generic, TypeVar

import numpy as np

from oai_bridge.sides.columns import Floats, Ints

CYCLE_S = 10.24
RNTIS = 1 << 16

T = TypeVar("T")


def nearest(stamps: Ints, reference: Ints | int, cycle_slots: int) -> Ints:
    """The time nearest to `reference` that has each stamp."""
    half = cycle_slots // 2
    return np.asarray(reference + (stamps - reference + half) % cycle_slots - half)


class LiveClock:
    """Follows stamps that arrive roughly in order: each is the time nearest to the one before."""

    def __init__(self, cycle_slots: int) -> None:
        self.cycle_slots = cycle_slots
        self.now_slots: int | None = None

    def follow(self, stamps: Ints) -> Ints:
        if not len(stamps):
            return stamps
        start = int(stamps[0]) if self.now_slots is None else self.now_slots
        times: Ints = start + nearest(np.diff(stamps, prepend=start), 0, self.cycle_slots).cumsum()
        self.now_slots = int(times[-1])
        return times


class UeClocks:
    """For recordings, where time never runs backwards but a UE may pause for any length."""

    def __init__(self, cycle_slots: int) -> None:
        self._cycle_slots = cycle_slots
        self._last_slots = np.zeros(RNTIS, np.int64)
        self._last_s = np.full(RNTIS, np.nan)

    def advance(self, rnti: Ints, stamps: Ints, source_s: Floats) -> Ints:
        order = np.argsort(rnti, kind="stable")
        ue, stamps, seconds = rnti[order], stamps[order], source_s[order]
        first = np.diff(ue, prepend=-1) != 0
        steps = stamps - np.where(first, self._last_slots[ue], np.roll(stamps, 1))
        steps %= self._cycle_slots
        pause_s = seconds - np.where(first, self._last_s[ue], np.roll(seconds, 1))
        # The same stamp twice is a doubled report, unless the source's clock shows a cycle between.
        steps[(steps == 0) & (np.abs(pause_s) > CYCLE_S / 2)] = self._cycle_slots
        total = steps.cumsum()
        sorted_times = self._last_slots[ue] + total - (total - steps)[first][first.cumsum() - 1]
        last = np.roll(first, -1)
        self._last_slots[ue[last]], self._last_s[ue[last]] = sorted_times[last], seconds[last]
        times: Ints = np.empty_like(sorted_times)
        times[order] = sorted_times
        return times


class Schedule(Generic[T]):
    """What is in force when: the first item from the start, each later one from its slot."""

    _KEPT = 8

    def __init__(self, first: T) -> None:
        self.items = [first]
        self._starts: list[int] = []

    def switch(self, item: T, from_slots: int | None = None) -> None:
        """Put `item` in force from a slot on, or for all time."""
        if from_slots is None:
            self.items, self._starts = [item], []
            return
        while self._starts and self._starts[-1] >= from_slots:
            del self.items[-1], self._starts[-1]
        self.items = [*self.items[-self._KEPT :], item]
        self._starts = [*self._starts, from_slots][-self._KEPT :]

    def places(self, time_slots: Ints) -> Ints:
        """For each time, the place in `items` of what is in force."""
        return np.searchsorted(np.array(self._starts, np.int64), time_slots, side="right")


def in_validity(valid_from: float | None, valid_until: float | None, now_s: float) -> bool:
    return (valid_from is None or valid_from <= now_s) and (
        valid_until is None or now_s < valid_until
    )
