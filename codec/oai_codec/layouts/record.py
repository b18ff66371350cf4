"""What a layout is: epochs into PDUs at a gNB, and results into entries at the LMF side."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from oai_codec.arrays import Ints
from oai_codec.layouts.wire import CODED, Digits, Encoded, Rows, Wire, group_rows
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
    LOST = 7  # in a message that cannot be read without an earlier one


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

    @classmethod
    def of(cls, **fields: ArrayLike) -> Entries:
        """An entry for each of `value`; the other fields are broadcast to it."""
        shape = np.shape(fields["value"])
        return cls(
            **{
                n: np.broadcast_to(np.asarray(f, np.int64), shape).ravel()
                for n, f in fields.items()
            }
        )


class Unread(NamedTuple):
    """Messages of one stream that could not be read, so that it needs a key frame."""

    trp_ids: tuple[int, ...]
    measurement_id: int
    transaction: int  # of the last of them
    messages: int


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
    transaction: Ints  # as in Entries
    report_id: Ints  # the transaction id, of whatever message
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
        measurement_id: Ints | None = None,
    ) -> Entries:
        """An entry for each of `value`, which is (rows,) or (rows, epochs, TRPs).

        `after_slots` is (rows, epochs, 1): how long after the time stamp each epoch is.
        So is `measurement_id`, where the epochs are not all of the message's own UE.
        """
        each = rows, *[None] * (value.ndim - 1)
        span = 0 if after_slots is None else after_slots.max(axis=1, keepdims=True)
        return Entries.of(
            pdu=self.pdu[each],
            transaction=self.transaction[each],
            measurement_id=self.measurement_id[each] if measurement_id is None else measurement_id,
            stamp_slots=(self.stamp_slots[each] + span) % self.wire.cycle_slots,
            before_slots=0 if after_slots is None else span - after_slots,
            trp_id=trp_ids or self.trp_id[each],
            form=form,
            value=value,
            codebook_id=codebook_id,
            reason=reason,
        )


class Sender:
    """One gNB side's use of a layout. A layout that keeps state across messages extends this."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout

    def encode(
        self, wire: Wire, epochs: Rows, digits: Digits, batches: Sequence[Ints], groups: Ints | None
    ) -> Encoded:
        """`batches` are matrices as `Layout.encode` takes them. With `groups`, which has a number
        for each epoch, batches share a message if their last epochs have the same.
        """
        for members in batches:
            for own in [members] if groups is None else _grouped(members, groups, epochs):
                yield from self._layout.encode(wire, epochs, digits, own)

    def send_key_frame(self, measurement_id: int, unread: int) -> None:
        """The LMF side could not read the report with transaction id `unread`."""

    def expire(self, now_slots: int) -> None:
        """Forget the UEs that have left."""


def _grouped(batches: Ints, groups: Ints, epochs: Rows) -> Iterator[Ints]:
    """(messages, UEs, epochs) for each number of UEs. A message's UEs rise by their first time."""
    group = groups[batches[:, -1]]
    batches = batches[np.lexsort((epochs.time_slots[batches[:, 0]], group))]
    _, starts, counts = np.unique(np.sort(group), return_index=True, return_counts=True)
    for (count,), own in group_rows(counts[:, None]):
        yield batches[starts[own, None] + np.arange(count)]


class Reader:
    """One LMF side's use of a layout. A layout that keeps state across messages extends this."""

    def __init__(self, layout: Layout) -> None:
        self.unread: list[Unread] = []  # for the caller to empty
        self._layout = layout

    def read(self, results: Sequence[Results]) -> Iterator[Entries]:
        """All the layout's results in some PDUs, whose order `Results.pdu` gives."""
        for each in results:
            yield from self._layout.read(each)

    def expire(self, first_s: float, last_s: float) -> None:
        """Forget the UEs that had left when the PDUs that were just read began to arrive.

        Another gNB's PDUs of the same span may be still to come.
        """


@dataclass(frozen=True, kw_only=True)
class Layout:
    name: str
    about: str  # one sentence for a report's reader
    risk: str = "its risks are not stated"  # a clause for the advice
    needs: Literal["rtoa", "bins", "colors"]  # what the gNB side hands it as Digits
    batches: bool  # whether a message can hold several epochs, and several UEs
    # The last argument has a row for each message: the places of one UE's epochs, in time order.
    # For groups it is (messages, UEs, epochs).
    encode: Callable[[Wire, Rows, Digits, Ints], Encoded]
    reads: Callable[[ValueShape], bool]  # whether a result is of this layout
    read: Callable[[Results], Iterable[Entries]]
    sender_type: type[Sender] = Sender
    reader_type: type[Reader] = Reader

    @property
    def needs_codebook(self) -> bool:
        return self.needs == "colors"

    @property
    def keeps_state(self) -> bool:
        return self.sender_type is not Sender

    def sender(self) -> Sender:
        return self.sender_type(self)

    def reader(self) -> Reader:
        return self.reader_type(self)
