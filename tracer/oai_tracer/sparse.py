"""Epochs that name their TRPs one by one, laid out in the same columns throughout."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping
from typing import Generic, NamedTuple, TypeVar

from oai_tracer.epochs import MAX_ANTENNAS, Epoch, GnbTrps
from oai_tracer.errors import InputError

Key = TypeVar("Key")
Station = tuple[str, int]  # a gNB's id or address, and the number that it gives a TRP


class Layout(NamedTuple, Generic[Key]):
    keys: list[Key]  # in column order
    trp_ids: tuple[int, ...] | None = None
    gnb_trps: GnbTrps | None = None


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
            keys, trp_ids, gnb_trps = self._layout(list(self.keys))
            waiting, self._waiting = self._waiting, []
            for epoch, toas_ns in waiting:
                yield epoch.with_toas(tuple(map(toas_ns.get, keys)), trp_ids, gnb_trps)


def by_index(keys: list[int]) -> Layout[int]:
    """Column i is antenna or gNB i."""
    return Layout(list(range(max(keys) + 1)))


def by_trp_id(keys: list[int]) -> Layout[int]:
    """Rising ids. NRPPa's start at 1 and have 16 bits, so other numbers only give the order."""
    ids = sorted(keys)
    return Layout(ids, tuple(ids) if ids[0] >= 1 and ids[-1] <= 0xFFFF else None)


def by_gnb_and_id(keys: list[Station]) -> Layout[Station]:
    """A TRP id is unique only within its gNB. Where no two share one, the ids are enough."""
    by_id = {key[1]: key for key in keys}
    if len(by_id) == len(keys):
        ids, trp_ids, _ = by_trp_id(list(by_id))
        return Layout([by_id[number] for number in ids], trp_ids)
    order = sorted(keys, key=lambda key: (natural_order(key[0]), key[1]))
    return Layout(order, None, tuple(order))


def natural_order(name: str) -> str:
    """Sorts gnb2 before gnb10, and addresses by their numbers."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)
