"""Reports of any layout back into entries: one for each epoch and TRP that they speak of."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from itertools import islice
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from oai_codec.nrppa.coder import Group, coder_for
from oai_codec.nrppa.model import NOT_HEARD, Holds
from oai_codec.nrppa.radix import mixed_radix
from oai_codec.nrppa.shapes import (
    BatchShape,
    ColorShape,
    NativeShape,
    PackedShape,
    ReportShape,
    RtoaShape,
    UnreadShape,
)
from oai_codec.nrppa.template import Column
from oai_codec.nrppa.wire import CODED, Ints, Wire, group_rows
from oai_codec.rtoa import max_value


class Form(IntEnum):
    COLOR = 1
    BIN = 2
    RTOA = 3
    SILENT = 4
    UNKNOWN = 5  # digits of a codebook that the reader does not have
    INVALID = 6


class Entries(NamedTuple):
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


def read_reports(
    wire: Wire, pdus: Sequence[bytes], directory: Directory
) -> tuple[Entries, dict[int, str]]:
    """The entries, and the PDUs that gave none: place in the input -> cause."""
    decoded = coder_for(wire.ie_id).decode_columns(pdus)
    refused = decoded.refused
    parts = [
        part
        for group in decoded.groups
        for part in _GroupReader(wire, directory, group, refused).read()
    ]
    entries = np.concatenate([np.empty((len(Entries._fields), 0), np.int64), *parts], axis=1)
    if refused:
        entries = entries[:, ~np.isin(entries[0], list(refused))]
    return Entries(*entries), refused


@dataclass
class _GroupReader:
    """Yields entries as matrices, a row per field of Entries."""

    wire: Wire
    directory: Directory
    group: Group
    refused: dict[int, str]

    def read(self) -> Iterator[Ints]:
        shape, everything = self.group.shape, slice(None)
        if not isinstance(shape, ReportShape):
            self._refuse(everything, "a request is not a report")
            return
        fields = iter(self.group.columns)
        transaction, measurement_id, _ = islice(fields, 3)
        answers = transaction if shape.kind == "response" else np.full_like(transaction, -1)
        self._head = np.stack([self.group.rows, answers, measurement_id])
        results = 0
        for item in shape.items:
            trp_id = next(fields)
            for numerology, value in item:
                stamp = next(fields) * self.wire.slots_per_frame + next(fields)
                own = list(islice(fields, len(value.fields())))
                if isinstance(value, UnreadShape):
                    continue
                results += 1
                if numerology != self.wire.numerology:
                    self._refuse(everything, f"its time stamp has numerology {numerology}")
                elif isinstance(value, PackedShape):
                    yield from self._packed(value, trp_id, stamp, own)
                else:
                    yield _matrix(*self._head, stamp, 0, trp_id, *self._single(value, own))
        if not results:
            self._refuse(everything, "it holds neither UL-RTOA nor the extension (check the IE id)")

    def _single(
        self, shape: RtoaShape | ColorShape | NativeShape, fields: list[Column]
    ) -> tuple[ArrayLike, ...]:
        if isinstance(shape, RtoaShape):
            return self._native_form(shape.k, fields[0]), fields[0], -1, CODED
        if isinstance(shape, ColorShape):
            return Form.COLOR, fields[1], fields[0], CODED
        codebook_id, reason, k, value = fields
        return self._native_form(k, value), value, codebook_id, reason

    def _native_form(self, k: Column | int, value: Column) -> Ints:
        # The two saturated values say only that the time is out of range.
        valid = (k == self.wire.k) & (value > 0) & (value < max_value(self.wire.k))
        return np.where(value == NOT_HEARD, Form.SILENT, np.where(valid, Form.RTOA, Form.INVALID))

    def _packed(
        self, shape: PackedShape, first_trp: Column, stamp: Column, fields: list[Column]
    ) -> Iterator[Ints]:
        batch = shape.batch or BatchShape(0, (), False)
        codebook_id, numbers, *timing = fields
        zeros = np.zeros_like(stamp)
        count, period, *rest = timing or (zeros + 1, zeros)
        low, radix = rest[-2:] if batch.window else (zeros, zeros)
        keys = np.column_stack([first_trp, codebook_id, count, radix])
        for (first, book, size, own_radix), rows in group_rows(keys):
            trp_ids = self.directory.trps_with(first)
            if trp_ids is None or any(trps != len(trp_ids) for trps in batch.natives):
                self._refuse(rows, f"no gNB of the site has these TRPs, from TRP {first}")
                continue
            lists = np.array([column[rows] for column in rest], np.int64).reshape(-1, len(rows)).T
            gaps = lists[:, : 2 * batch.gaps].reshape(len(rows), -1, 2)
            natives = lists[:, 2 * batch.gaps : -2 if batch.window else None]
            natives = natives.reshape(len(rows), -1, 3 + len(trp_ids))
            sound = _rising(gaps[..., 0], 1, size) & _rising(natives[..., 0], 0, size)
            sound &= (low[rows] >= 0) | (shape.holds == "bins")
            self._refuse(rows[~sound], "a gap, native epoch or window does not fit its batch")
            rows, gaps, natives = rows[sound], gaps[sound], natives[sound]
            if not len(rows):
                continue

            each = np.arange(len(rows))[:, None]
            steps = np.repeat(period[rows, None], size, axis=1)
            steps[:, 0] = 0
            steps[each, gaps[..., 0]] = gaps[..., 1]
            offsets = steps.cumsum(axis=1)[..., None]
            reason = np.full((len(rows), size), CODED)
            reason[each, natives[..., 0]] = natives[..., 1]
            form = np.full((len(rows), size, len(trp_ids)), Form.UNKNOWN)
            value = np.zeros_like(form)
            form[each, natives[..., 0]] = self._native_form(natives[..., 2:3], natives[..., 3:])
            value[each, natives[..., 0]] = natives[..., 3:]

            if alphabet := self.directory.alphabet(book, shape.holds, trp_ids):
                lowest = low[rows, None] if own_radix else alphabet[0]
                radices = (own_radix,) * len(trp_ids) if own_radix else alphabet[1]
                coded = size - len(batch.natives)
                system = mixed_radix(radices, coded)
                digits, fits = system.unpack(numbers[rows])
                fits &= shape.octets == max(system.octets, shape.batch is None)
                good = Form.COLOR if shape.holds == "colors" else Form.BIN
                form[reason == CODED] = np.where(fits, good, Form.INVALID).repeat(coded)[:, None]
                digits = (digits + lowest).reshape(-1, len(trp_ids))
                value[reason == CODED] = digits % alphabet[1] if good == Form.COLOR else digits

            span = offsets[:, -1:]
            last = (stamp[rows, None, None] + span) % self.wire.cycle_slots
            head = self._head[:, rows, None, None]
            yield _matrix(
                *head, last, span - offsets, trp_ids, form, value, book, reason[..., None]
            )

    def _refuse(self, rows: Ints | slice, cause: str) -> None:
        self.refused.update(dict.fromkeys(self.group.rows[rows].tolist(), cause))


def _rising(epochs: Ints, low: int, count: int) -> NDArray[np.bool_]:
    return np.asarray((np.diff(epochs, prepend=low - 1, append=count) > 0).all(axis=1))


def _matrix(*fields: ArrayLike) -> Ints:
    return np.array(np.broadcast_arrays(*fields), np.int64).reshape(len(fields), -1)
