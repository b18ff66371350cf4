"""What the two ends of a link agree on, and one gNB's epochs on their way to the encoder."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from oai_codec.arrays import Ints
from oai_codec.nrppa.fast.coder import coder_for
from oai_codec.nrppa.fast.fields import Head
from oai_codec.nrppa.fast.shapes import ReportShape, Shape, ValueShape
from oai_codec.nrppa.fast.template import Column
from oai_codec.nrppa.model import DEFAULT_IE_ID, NOT_HEARD, Grammar, Holds, Kind

Encoded = Iterator[tuple[Ints, list[bytes]]]  # the row of each PDU's last epoch, and the PDUs

CODED = -1  # in place of a fallback reason


@dataclass(frozen=True)
class Wire:
    grammar: Grammar = "standard"
    ie_id: int = DEFAULT_IE_ID
    numerology: int = 1
    k: int = 1

    @property
    def slots_per_frame(self) -> int:
        return 10 << self.numerology

    @property
    def slots_per_s(self) -> int:
        return 100 * self.slots_per_frame

    @property
    def cycle_slots(self) -> int:
        """Slots until a frame and slot number recur."""
        return 1024 * self.slots_per_frame

    def stamp(self, time_slots: Ints) -> tuple[Ints, Ints]:
        return np.divmod(time_slots % self.cycle_slots, self.slots_per_frame)

    @property
    def stamp_numerology(self) -> int:
        """A time stamp has no slot index for 240 kHz, so it names the slot at 480 kHz."""
        return 5 if self.numerology == 4 else self.numerology

    def stamp_fields(self, time_slots: Ints) -> tuple[Ints, Ints]:
        frame, slot = self.stamp(time_slots)
        return frame, slot << self.stamp_numerology - self.numerology

    def stamp_slots(self, frame: Ints, slot: Ints) -> Ints:
        """The inverse of `stamp_fields`, within the cycle."""
        return frame * self.slots_per_frame + (slot >> self.stamp_numerology - self.numerology)

    def encode(self, shape: Shape, columns: list[Column | int]) -> list[bytes]:
        return coder_for(self.ie_id).encode_columns(shape, columns)


class Item(NamedTuple):
    """A TRP and its one result, in each of some messages."""

    trp_id: Ints | int
    shape: ValueShape
    fields: Iterable[Column | int]


@dataclass(frozen=True, eq=False, kw_only=True)
class Rows:
    """Epochs as one gNB measured them."""

    trp_ids: tuple[int, ...]
    transaction: Ints
    measurement_id: Ints
    time_slots: Ints
    rtoa: Ints  # (epochs, TRPs); -1 = not heard

    def native_values(self, rows: Ints) -> Ints:
        return np.where(self.rtoa[rows] < 0, NOT_HEARD, self.rtoa[rows])

    def encode(
        self, wire: Wire, rows: Ints, items: list[Item], kind: Kind = "report"
    ) -> list[bytes]:
        """A message for each of `rows`, with that epoch's time stamp on every item."""
        ue, stamp = self.measurement_id[rows], wire.stamp_fields(self.time_slots[rows])
        columns: list[Column | int] = [*Head(self.transaction[rows], lmf_id=ue, ran_id=ue)]
        for item in items:
            columns += item.trp_id, *stamp, *item.fields
        shapes = tuple(((wire.stamp_numerology, item.shape),) for item in items)
        return wire.encode(ReportShape(kind, wire.grammar, shapes), columns)


@dataclass(frozen=True, eq=False, kw_only=True)
class Digits:
    """What stands in for the UL-RTOA values of some Rows."""

    codebook_id: int
    holds: Holds
    radices: tuple[int, ...]
    values: Ints  # (epochs, TRPs)
    reason: Ints  # index into REASONS, or CODED
    lowest: int = 0  # the value of digit 0
    own_window: bool = False  # whether a message may bring its own lowest and radix


def group_rows(keys: NDArray[np.generic]) -> Iterator[tuple[list[int], Ints]]:
    """Each distinct row of `keys`, with the places where it stands."""
    if not len(keys):
        return
    if (keys == keys[0]).all():
        yield keys[0].tolist(), np.arange(len(keys))
        return
    order = np.lexsort(keys.T)
    changes = (keys[order[1:]] != keys[order[:-1]]).any(axis=1)
    for rows in np.split(order, np.flatnonzero(changes) + 1):
        yield keys[rows[0]].tolist(), rows
