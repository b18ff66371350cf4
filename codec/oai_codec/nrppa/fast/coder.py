"""Encoding and decoding, one PDU or many: by template for shapes that recur, else by reference."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from oai_codec.errors import CodecError
from oai_codec.nrppa.fast.shapes import Shape, flatten
from oai_codec.nrppa.fast.template import Column, Template
from oai_codec.nrppa.model import (
    DEFAULT_IE_ID,
    LOWEST_IE_ID,
    NativeRequest,
    OtherPdu,
    Pdu,
    Report,
    Rtoa,
)
from oai_codec.nrppa.reference import decode_reference, encode_reference

_MAX_SHAPES = 4096
_MIN_COLUMNS = 12  # below this many messages NumPy's overhead outweighs its speed


@dataclass(frozen=True, eq=False)
class Group:
    """Messages of one shape: their places in the input, and a column per field."""

    shape: Shape
    rows: NDArray[np.int64]
    columns: list[Column]


@dataclass(frozen=True)
class Decoded:
    groups: list[Group] = field(default_factory=list)
    refused: dict[int, str] = field(default_factory=dict)  # place in the input -> cause


class Coder:
    """The codec for one extension IE id, with the templates that it has derived so far."""

    def __init__(self, ie_id: int) -> None:
        if not LOWEST_IE_ID <= ie_id <= 65535:
            raise CodecError(
                f"IE id {ie_id} cannot hold the extension; use {LOWEST_IE_ID} to 65535, "
                "far above the ids that 3GPP assigns"
            )
        self._ie_id = ie_id
        self._templates: dict[Shape, Template] = {}
        self._by_size: dict[int, list[tuple[Shape, Template]]] = {}
        self._uses: Counter[Shape] = Counter()

    def encode(self, pdu: Report | NativeRequest) -> bytes:
        if _has_paths(pdu):
            return encode_reference(pdu, self._ie_id)
        shape, values = flatten(pdu)
        template = self._templates.get(shape)
        if template and (data := template.encode(values)):
            return data
        data = encode_reference(pdu, self._ie_id)
        self._count_use(shape, values, data)
        return data

    def decode(self, data: bytes) -> Pdu:
        if known := self._match(data):
            return known[0].build(iter(known[1]))
        pdu = decode_reference(data, self._ie_id)
        if not isinstance(pdu, OtherPdu):
            self._count_use(*flatten(pdu), data)
        return pdu

    def encode_columns(self, shape: Shape, columns: Sequence[Column | int]) -> list[bytes]:
        """A message per row. An int stands for a column of that value."""
        arrays = [np.atleast_1d(column) for column in columns]
        count = max(map(len, arrays))
        template = self._templates.get(shape)
        if template is None and count > _derivation_cost(len(arrays)):
            template = self._derive(shape)
        if template and count >= _MIN_COLUMNS:
            return template.encode_columns(arrays, count)
        rows = zip(*(a.tolist() * (count // len(a)) for a in arrays), strict=True)
        return [
            (template and template.encode(row)) or self.encode(shape.build(iter(row)))
            for row in rows
        ]

    def decode_columns(self, pdus: Sequence[bytes]) -> Decoded:
        """Group the measurement messages by shape; every other PDU is refused with its cause."""
        decoded = Decoded()
        singles: dict[Shape, list[list[int]]] = defaultdict(list)
        sizes = np.fromiter(map(len, pdus), np.int64, len(pdus))
        for size in np.unique(sizes).tolist():
            rows, tried = np.flatnonzero(sizes == size), 0
            while len(rows):
                known = self._by_size.get(size, ())
                if tried < len(known) and len(rows) >= _MIN_COLUMNS:
                    rows = self._take_known(known[tried:], pdus, rows, decoded)
                    tried = len(known)
                    continue
                row, rows = int(rows[0]), rows[1:]
                try:
                    shape, values = self._match(pdus[row]) or self._flatten_slowly(pdus[row])
                    singles[shape].append([row, *values])
                except CodecError as error:
                    decoded.refused[row] = str(error)
        for shape, table in singles.items():
            places, *columns = zip(*table, strict=True)
            arrays: list[Column] = [
                np.array(c, f.dtype) for c, f in zip(columns, shape.fields(), strict=True)
            ]
            decoded.groups.append(Group(shape, np.array(places), arrays))
        return decoded

    def _take_known(
        self,
        known: Sequence[tuple[Shape, Template]],
        pdus: Sequence[bytes],
        rows: NDArray[np.int64],
        decoded: Decoded,
    ) -> NDArray[np.int64]:
        joined = b"".join(pdus if len(rows) == len(pdus) else [pdus[r] for r in rows.tolist()])
        octets = np.frombuffer(joined, np.uint8).reshape(len(rows), -1)
        for shape, template in known:
            match, columns = template.decode_columns(octets)
            if match.any():
                decoded.groups.append(Group(shape, rows[match], columns))
                rows, octets = rows[~match], octets[~match]
        return rows

    def _match(self, data: bytes) -> tuple[Shape, list[int]] | None:
        for shape, template in self._by_size.get(len(data), ()):
            if (values := template.decode(data)) is not None:
                return shape, values
        return None

    def _flatten_slowly(self, data: bytes) -> tuple[Shape, list[int]]:
        pdu = self.decode(data)
        if isinstance(pdu, OtherPdu):
            raise CodecError(f"{pdu.procedure} ({pdu.outcome}) holds no measurement")
        shape, values = flatten(pdu)
        if any(not f.low <= v <= f.high for f, v in zip(shape.fields(), values, strict=True)):
            raise CodecError("an id lies in the extended range of its type")
        return shape, values

    def _count_use(self, shape: Shape, values: list[int], data: bytes) -> None:
        """Derive a template once the slow path has cost as much as deriving it will."""
        if len(self._uses) >= _MAX_SHAPES:
            self._uses.clear()
        self._uses[shape] += 1
        if self._uses[shape] <= _derivation_cost(len(values)) or shape in self._templates:
            return
        del self._uses[shape]
        try:
            ours = encode_reference(shape.build(iter(values)), self._ie_id) == data
        except CodecError:
            return
        if ours:  # a foreign message may hold fields that no shape has
            self._derive(shape)

    def _derive(self, shape: Shape) -> Template:
        template = Template(
            shape.fields(), lambda values: encode_reference(shape.build(iter(values)), self._ie_id)
        )
        if len(self._templates) >= _MAX_SHAPES:
            self._templates, self._by_size = {}, {}
        self._templates[shape] = template
        self._by_size[template.size] = [*self._by_size.get(template.size, ()), (shape, template)]
        return template


def _derivation_cost(fields: int) -> int:
    """In messages by the reference codec."""
    return fields.bit_length() + 3


def _has_paths(pdu: Report | NativeRequest) -> bool:
    results = (r for item in pdu.items for r in item.results) if isinstance(pdu, Report) else ()
    return any(isinstance(r.value, Rtoa) and r.value.paths for r in results)


coder_for = lru_cache(maxsize=8)(Coder)


def encode_pdu(pdu: Report | NativeRequest, ie_id: int = DEFAULT_IE_ID) -> bytes:
    """The aligned PER bytes of a whole NRPPa-PDU."""
    return coder_for(ie_id).encode(pdu)


def decode_pdu(data: bytes, ie_id: int = DEFAULT_IE_ID) -> Pdu:
    """Read an NRPPa-PDU of either grammar. Errors name the field and its offset."""
    return coder_for(ie_id).decode(bytes(data))
