"""Which codebook is in force at a radio time, and whether it is valid on a date."""

from __future__ import annotations

from typing import Generic, TypeVar

import numpy as np

from oai_codec.arrays import Ints

T = TypeVar("T")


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


def in_validity(valid_from: float | None, valid_until: float | None, unix_s: float) -> bool:
    return (valid_from is None or valid_from <= unix_s) and (
        valid_until is None or unix_s < valid_until
    )
