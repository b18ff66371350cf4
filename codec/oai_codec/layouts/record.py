"""What a layout is: epochs into PDUs at a gNB, and results into entries at the LMF side."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import IntEnum
from typing import Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from oai_codec.arrays import Ints
from oai_codec.layouts.wire import CODED, Digits, Encoded, Rows, Wire
from oai_codec.nrppa.fast.shapes import ValueShape
from oai_codec.nrppa.fast.template import Column
from oai_codec.nrppa.model import NOT_HEARD, Holds
from oai_codec.rtoa import max_value

NO_CODEBOOK = -1  # the codebook id of a standard result


class Form(IntEnum):
    COLOR = 1
    BIN = 2
    RTOA = 3
    SILENT = 4
    UNKNOWN = 5  # digits of a codebook that the reader does not have
    INVALID = 6


class Entries(NamedTuple):
    """One entry for each epoch and TRP that some reports speak of."""

    pdu: Ints  # place in the input
    transaction: Ints  # of a MeasurementResponse; -1 in a MeasurementReport
    measurement_id: Ints
    stamp_slots: Ints  # of the message's last epoch, within the cycle of 1024 frames
    before_slots: Ints  # from this epoch to that one
    trp_id: Ints
    form: Ints
    value: Ints
    codebook_id: Ints
    reason: Ints  # index into REASONS, or CODED


class Directory(Protocol):
    """What a reader must know to take a packed number apart."""

    def trps_with(self, trp_id: int) -> tuple[int, ...] | None:
        """The TRPs of the gNB whose first TRP this is."""

    def alphabet(
        self, codebook_id: int, holds: Holds, trp_ids: tuple[int, ...]
    ) -> tuple[int, tuple[int, ...]] | None:
        """The value of digit 0, and each TRP's radix."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Results:
    """The result at one place in some reports of one shape, with a row for each report."""

    wire: Wire
    directory: Directory
    refused: dict[int, str]  # by place in the input
    pdu: Ints
    transaction: Ints
    measurement_id: Ints
    trp_id: Ints
    stamp_slots: Ints
    shape: ValueShape
    value: list[Column]

    def refuse(self, rows: Ints | slice, cause: str) -> None:
        self.refused.update(dict.fromkeys(self.pdu[rows].tolist(), cause))

    def native_form(self, k: Ints | int, value: Ints) -> Ints:
        # The two saturated values say only that the time is out of range.
        valid = (k == self.wire.k) & (value > 0) & (value < max_value(self.wire.k))
        return np.where(value == NOT_HEARD, Form.SILENT, np.where(valid, Form.RTOA, Form.INVALID))

    def entries(
        self,
        *,
        form: ArrayLike,
        value: Ints,
        codebook_id: ArrayLike = NO_CODEBOOK,
        reason: ArrayLike = CODED,
        rows: Ints | slice = slice(None),
        after_slots: Ints | None = None,
        trp_ids: tuple[int, ...] | None = None,
    ) -> Entries:
        """An entry for each of `value`, which is (rows,) or (rows, epochs, TRPs).

        `after_slots` is (rows, epochs, 1): how long after the time stamp each epoch is.
        """
        each = rows, *[None] * (value.ndim - 1)
        span = 0 if after_slots is None else after_slots[:, -1:]

        def spread(field: ArrayLike) -> Ints:
            return np.broadcast_to(np.asarray(field, np.int64), value.shape).ravel()

        return Entries(
            pdu=spread(self.pdu[each]),
            transaction=spread(self.transaction[each]),
            measurement_id=spread(self.measurement_id[each]),
            stamp_slots=spread((self.stamp_slots[each] + span) % self.wire.cycle_slots),
            before_slots=spread(0 if after_slots is None else span - after_slots),
            trp_id=spread(trp_ids or self.trp_id[each]),
            form=spread(form),
            value=spread(value),
            codebook_id=spread(codebook_id),
            reason=spread(reason),
        )


@dataclass(frozen=True, kw_only=True)
class Layout:
    name: str
    about: str  # one sentence for a report's reader
    needs: Literal["rtoa", "bins", "colors"]  # what the gNB side hands it as Digits
    batches: bool  # whether a message can hold several epochs
    # The last argument has a row for each message: the places of one UE's epochs, in time order.
    encode: Callable[[Wire, Rows, Digits, Ints], Encoded]
    reads: Callable[[ValueShape], bool]  # whether a result is of this layout
    read: Callable[[Results], Iterable[Entries]]

    @property
    def needs_codebook(self) -> bool:
        return self.needs == "colors"
