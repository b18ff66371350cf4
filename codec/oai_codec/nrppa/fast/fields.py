"""Names for a shape's flat list of fields. Each holds a column, or an int for all messages."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from oai_codec.arrays import Ints
from oai_codec.nrppa.fast.shapes import BatchShape, PackedShape, ReportShape, ValueShape
from oai_codec.nrppa.fast.template import WORD_BITS, Column


class Head(NamedTuple):
    transaction: Ints
    lmf_id: Ints
    ran_id: Ints


class ResultFields(NamedTuple):
    trp_id: Ints
    numerology: int
    frame: Ints
    slot: Ints
    shape: ValueShape
    value: list[Column]


class ColorFields(NamedTuple):
    codebook_id: Ints | int
    color: Ints


class NativeFields(NamedTuple):
    codebook_id: Ints | int
    reason: Ints
    k: Ints | int
    value: Ints


class PayloadFields(NamedTuple):
    codebook_id: Ints | int
    content: Column  # the octets as one big-endian number


def from_octets(rows: NDArray[np.uint8]) -> Column:
    """Each row as the content of a payload."""
    count, size = rows.shape
    if 8 * size > WORD_BITS:
        items = np.ascontiguousarray(rows).view(f"V{size}").ravel().tolist()
        return np.fromiter(map(int.from_bytes, items), object, count)
    words = np.zeros((count, 8), np.uint8)
    words[:, 8 - size :] = rows
    return words.view(">i8").ravel().astype(np.int64)


def to_octets(content: Column, size: int) -> NDArray[np.uint8]:
    if 8 * size > WORD_BITS:
        joined = bytearray().join([number.to_bytes(size) for number in content.tolist()])
        return np.frombuffer(joined, np.uint8).reshape(len(content), size)
    return content.astype(">i8").view(np.uint8).reshape(-1, 8)[:, 8 - size :].copy()


class RequestFields(NamedTuple):
    """The TRP ids follow these, and then what the shape adds."""

    transaction: Ints
    lmf_id: Ints
    k: Ints | int
    frame: Ints
    slot: Ints
    cycles_back: Ints


@dataclass(frozen=True, eq=False, kw_only=True)
class PackedFields:
    """A row per message. A shape without a batch or a window leaves those fields unsent."""

    codebook_id: Ints
    number: Column
    count: Ints
    period: Ints
    gap_epoch: Ints  # (messages, gaps)
    gap_slots: Ints
    native_epoch: Ints  # (messages, native epochs)
    native_reason: Ints
    native_k: Ints
    native_values: Ints  # (messages, native epochs, TRPs)
    lowest: Ints
    radix: Ints  # 0 without a window
    others: Ints  # (messages, UEs after the first)

    @classmethod
    def of(cls, shape: PackedShape, columns: Sequence[Column]) -> PackedFields:
        """All native epochs of `shape` must be equally long."""
        batch, zeros = shape.batch or BatchShape(0, (), False), np.zeros_like(columns[0])
        trps, rest = max(batch.natives, default=0), iter(columns[2:])

        def take(count: int, width: int) -> Ints:
            taken = np.array(list(islice(rest, count * width)), np.int64)
            return taken.reshape(count, width, len(zeros)).transpose(2, 0, 1)

        count, period = islice(rest, 2) if shape.batch else (zeros + 1, zeros)
        gaps, natives = take(batch.gaps, 2), take(len(batch.natives), 3 + trps)
        lowest, radix = islice(rest, 2) if batch.window else (zeros, zeros)
        return cls(
            codebook_id=columns[0],
            number=columns[1],
            count=count,
            period=period,
            gap_epoch=gaps[..., 0],
            gap_slots=gaps[..., 1],
            native_epoch=natives[..., 0],
            native_reason=natives[..., 1],
            native_k=natives[..., 2],
            native_values=natives[..., 3:],
            lowest=lowest,
            radix=radix,
            others=take(batch.others, 1)[..., 0],
        )

    def flat(self, shape: PackedShape) -> Iterator[Column]:
        yield from (self.codebook_id, self.number)
        if shape.batch:
            gaps = np.dstack([self.gap_epoch, self.gap_slots])
            natives = np.dstack(
                [self.native_epoch, self.native_reason, self.native_k, self.native_values]
            )
            yield from (self.count, self.period)
            yield from np.hstack([part.reshape(len(part), -1) for part in (gaps, natives)]).T
            yield from (self.lowest, self.radix) if shape.batch.window else ()
            yield from self.others.T

    def __getitem__(self, rows: Any) -> PackedFields:
        return PackedFields(**{name: column[rows] for name, column in vars(self).items()})


def report_fields(shape: ReportShape, columns: Sequence[Column]) -> tuple[Head, list[ResultFields]]:
    rest, results = iter(columns), []
    head = Head._make(islice(rest, len(Head._fields)))
    for item in shape.items:
        trp_id = next(rest)
        for numerology, value in item:
            frame, slot, *own = islice(rest, 2 + len(value.fields()))
            results.append(ResultFields(trp_id, numerology, frame, slot, value, own))
    return head, results
