"""Epochs that name their TRPs one by one, laid out in the same columns throughout."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Generic, TypeVar

from oai_tracer.epochs import MAX_ANTENNAS, Epoch
from oai_tracer.errors import InputError

Key = TypeVar("Key")
Layout = tuple[list[Key], tuple[int, ...] | None]  # the keys in column order, and their TRP ids

_FIRST_EPOCHS = 16  # held back at the start, so that every TRP has had its turn


class SparseEpochs(Generic[Key]):
    """`layout` orders the keys seen so far. A TRP that an epoch lacks is not heard in it."""

    def __init__(self, name: str, layout: Callable[[list[Key]], Layout[Key]]) -> None:
        self.keys: dict[Key, None] = {}  # in order of appearance
        self.count = 0
        self._name, self._layout = name, layout
        self._waiting: list[tuple[Epoch, Mapping[Key, float | None]]] = []

    def add(self, epoch: Epoch, toas_ns: Mapping[Key, float | None]) -> None:
        self.keys.update(dict.fromkeys(toas_ns))
        if len(self.keys) > MAX_ANTENNAS:
            raise InputError(f"{self._name}: it names more than {MAX_ANTENNAS} TRPs; split it up")
        self._waiting.append((epoch, toas_ns))
        self.count += 1

    def drain(self, last: bool = False) -> Iterator[Epoch]:
        if self._waiting and (last or self.count >= _FIRST_EPOCHS):
            keys, trp_ids = self._layout(list(self.keys))
            waiting, self._waiting = self._waiting, []
            for epoch, toas_ns in waiting:
                yield replace(epoch, toa_ns=tuple(map(toas_ns.get, keys)), trp_ids=trp_ids)


def by_index(keys: list[int]) -> Layout[int]:
    """Column i is antenna or gNB i."""
    return list(range(max(keys) + 1)), None


def by_trp_id(keys: list[int]) -> Layout[int]:
    """Rising ids. NRPPa's start at 1 and have 16 bits, so other numbers only give the order."""
    ids = sorted(keys)
    return ids, tuple(ids) if ids[0] >= 1 and ids[-1] <= 0xFFFF else None
