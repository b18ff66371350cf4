"""A message as a shape and a flat list of integers.

The shape is all that moves bytes around; the integers fill its fields. Each shape lists its
fields in `fields()`, in the order in which `build()` takes them and `flatten()` gives them.
`fields.py` names them.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice

from oai_codec.nrppa.extension import SHORT_COLORS
from oai_codec.nrppa.fast.template import Field
from oai_codec.nrppa.model import (
    LOW_SLOTS,
    MAX_BATCH,
    MAX_STEP_SLOTS,
    NOT_HEARD,
    REASONS,
    TRANSACTIONS,
    Batch,
    Color,
    Grammar,
    Holds,
    Kind,
    Native,
    NativeEpoch,
    NativeRequest,
    Packed,
    Payload,
    Report,
    Result,
    Rtoa,
    TrpItem,
    Unread,
    Value,
)
from oai_codec.rtoa import max_value

_U16 = Field(0, 65535)
_TRANSACTION = Field(0, TRANSACTIONS - 1)
_MEASUREMENT_ID = Field(1, 65536, origin=1)
_TRP_ID = Field(1, 65535, origin=1)
_FRAME = Field(0, 1023)
_K = Field(0, 5)
_REASON = Field(0, len(REASONS) - 1)
_NATIVE_VALUE = Field(0, NOT_HEARD)
_EPOCH = Field(0, MAX_BATCH - 1)
_STEP = Field(0, MAX_STEP_SLOTS)
WINDOW_FIELDS = Field(-32768, 32767, origin=-32768), Field(1, 65536, origin=1)


@dataclass(frozen=True, slots=True)
class RtoaShape:
    k: int
    octets: int  # PER drops the leading zero octets of a value, except at k5

    def fields(self) -> list[Field]:
        low = 256 ** (self.octets - 1) if self.octets > 1 else 0
        return [Field(low, min(256**self.octets - 1, max_value(self.k)))]

    def build(self, values: Iterator[int]) -> Rtoa:
        return Rtoa(self.k, next(values))


@dataclass(frozen=True, slots=True)
class ColorShape:
    wide: bool

    def fields(self) -> list[Field]:
        wide, short = Field(SHORT_COLORS, 65535, SHORT_COLORS), Field(0, SHORT_COLORS - 1)
        return [_U16, wide if self.wide else short]

    def build(self, values: Iterator[int]) -> Color:
        return Color(next(values), next(values))


@dataclass(frozen=True, slots=True)
class NativeShape:
    def fields(self) -> list[Field]:
        return [_U16, _REASON, _K, _NATIVE_VALUE]

    def build(self, values: Iterator[int]) -> Native:
        return Native(next(values), REASONS[next(values)], next(values), next(values))


@dataclass(frozen=True, slots=True)
class BatchShape:
    gaps: int
    natives: tuple[int, ...]  # the number of values in each
    window: bool
    others: int = 0

    def fields(self) -> list[Field]:
        fields = [Field(1, MAX_BATCH, origin=1), _STEP, *[_EPOCH, _STEP] * self.gaps]
        for trps in self.natives:
            fields += _EPOCH, _REASON, _K, *[_NATIVE_VALUE] * trps
        fields += WINDOW_FIELDS if self.window else ()
        return fields + [_MEASUREMENT_ID] * self.others

    def build(self, v: Iterator[int]) -> Batch:
        return Batch(
            next(v),
            next(v),
            tuple([(next(v), next(v)) for _ in range(self.gaps)]),
            tuple(
                NativeEpoch(next(v), REASONS[next(v)], next(v), tuple(islice(v, trps)))
                for trps in self.natives
            ),
            (next(v), next(v)) if self.window else None,
            tuple(islice(v, self.others)),
        )


@dataclass(frozen=True, slots=True)
class PackedShape:
    holds: Holds
    octets: int
    batch: BatchShape | None

    def fields(self) -> list[Field]:
        return [_U16, Field(0, 256**self.octets - 1), *(self.batch.fields() if self.batch else ())]

    def build(self, values: Iterator[int]) -> Packed:
        codebook_id, number = next(values), next(values).to_bytes(self.octets)
        batch = self.batch.build(values) if self.batch else None
        return Packed(codebook_id, self.holds, number, batch)


@dataclass(frozen=True, slots=True)
class PayloadShape:
    alternative: str
    octets: int

    def fields(self) -> list[Field]:
        return [_U16, Field(0, 256**self.octets - 1)]

    def build(self, values: Iterator[int]) -> Payload:
        return Payload(next(values), self.alternative, next(values).to_bytes(self.octets))


@dataclass(frozen=True, slots=True)
class UnreadShape:
    name: str

    def fields(self) -> list[Field]:
        return []

    def build(self, values: Iterator[int]) -> Unread:
        return Unread(self.name)


ValueShape = RtoaShape | ColorShape | NativeShape | PackedShape | PayloadShape | UnreadShape


@dataclass(frozen=True, slots=True)
class ReportShape:
    kind: Kind
    grammar: Grammar
    items: tuple[tuple[tuple[int, ValueShape], ...], ...]  # per TRP and result: numerology, value

    def fields(self) -> list[Field]:
        fields = [_TRANSACTION, _MEASUREMENT_ID, _MEASUREMENT_ID]
        for results in self.items:
            fields.append(_TRP_ID)
            for numerology, value in results:
                fields += _FRAME, Field(0, (10 << numerology) - 1), *value.fields()
        return fields

    def build(self, values: Iterator[int]) -> Report:
        head = next(values), next(values), next(values)
        items = []
        for shapes in self.items:
            trp_id, results = next(values), []
            for numerology, shape in shapes:
                frame, slot = next(values), next(values)
                results.append(Result(shape.build(values), frame, slot, numerology))
            items.append(TrpItem(trp_id, tuple(results)))
        return Report(tuple(items), self.kind, self.grammar, *head)


@dataclass(frozen=True, slots=True)
class RequestShape:
    grammar: Grammar
    trps: int
    others: int = 0
    high_slot: int = 0
    key_frame: bool = False

    def fields(self) -> list[Field]:
        fields = [_TRANSACTION, _MEASUREMENT_ID, _K, _FRAME, Field(0, LOW_SLOTS - 1), _U16]
        fields += [_TRP_ID] * self.trps + [_MEASUREMENT_ID, _STEP] * self.others
        return fields + [_TRANSACTION] * self.key_frame

    def build(self, v: Iterator[int]) -> NativeRequest:
        transaction, lmf_id, k, frame, slot, cycles_back = islice(v, 6)
        return NativeRequest(
            tuple(islice(v, self.trps)),
            k,
            frame,
            slot + LOW_SLOTS * self.high_slot,
            cycles_back,
            self.grammar,
            transaction,
            lmf_id,
            tuple([(next(v), next(v)) for _ in range(self.others)]),
            next(v) if self.key_frame else None,
        )


Shape = ReportShape | RequestShape


def flatten(pdu: Report | NativeRequest) -> tuple[Shape, list[int]]:
    """The inverse of `build()`, except that additional paths are left out."""
    if isinstance(pdu, NativeRequest):
        high, slot = divmod(pdu.slot, LOW_SLOTS)
        head = [pdu.transaction, pdu.lmf_id, pdu.k, pdu.frame, slot, pdu.cycles_back]
        key_frame = [] if pdu.key_frame is None else [pdu.key_frame]
        shape = RequestShape(pdu.grammar, len(pdu.trp_ids), len(pdu.others), high, bool(key_frame))
        return shape, [*head, *pdu.trp_ids, *chain(*pdu.others), *key_frame]
    values = [pdu.transaction, pdu.lmf_id, pdu.ran_id]
    items = []
    for item in pdu.items:
        values.append(item.trp_id)
        shapes = []
        for result in item.results:
            values += result.frame, result.slot
            shapes.append((result.numerology, _flatten_value(result.value, values)))
        items.append(tuple(shapes))
    return ReportShape(pdu.kind, pdu.grammar, tuple(items)), values


def _flatten_value(value: Value, out: list[int]) -> ValueShape:
    if isinstance(value, Rtoa):
        out.append(value.value)
        return RtoaShape(value.k, (int(value.value).bit_length() + 7) // 8 or 1)
    if isinstance(value, Color):
        out += value.codebook_id, value.color
        return ColorShape(value.color >= SHORT_COLORS)
    if isinstance(value, Native):
        out += value.codebook_id, REASONS.index(value.reason), value.k, value.value
        return NativeShape()
    if isinstance(value, Unread):
        return UnreadShape(value.name)
    if isinstance(value, Payload):
        out += value.codebook_id, int.from_bytes(value.content)
        return PayloadShape(value.alternative, len(value.content))
    out += value.codebook_id, int.from_bytes(value.number)
    batch = _flatten_batch(value.batch, out) if value.batch else None
    return PackedShape(value.holds, len(value.number), batch)


def _flatten_batch(batch: Batch, out: list[int]) -> BatchShape:
    out += batch.count, batch.period
    for gap in batch.gaps:
        out += gap
    for native in batch.natives:
        out += native.epoch, REASONS.index(native.reason), native.k, *native.values
    out += *(batch.window or ()), *batch.others
    natives = tuple(len(native.values) for native in batch.natives)
    return BatchShape(len(batch.gaps), natives, batch.window is not None, len(batch.others))
