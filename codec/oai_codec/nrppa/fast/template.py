"""Fast PER for messages of one shape, derived from a slow encoder.

Within a shape every field sits at a fixed bit position. Encoding the shape a few times, with some
fields raised by one, shows where. After that, encoding is shifts and ORs on a constant, and
decoding is a masked comparison with it, for one message or for columns of them.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from oai_codec.errors import CodecError

Column = NDArray[Any]  # int64, or Python ints for a field wider than WORD_BITS
Encode = Callable[[Sequence[int]], bytes]
WORD_BITS = 56


class Field(NamedTuple):
    """A field's values within the shape, and the value that PER writes as zero."""

    low: int
    high: int
    origin: int = 0

    @property
    def bits(self) -> int:
        return (self.high - self.origin).bit_length()

    @property
    def dtype(self) -> type:
        return np.int64 if self.bits <= WORD_BITS else object


class Template:
    def __init__(self, fields: Sequence[Field], encode: Encode) -> None:
        lowest = encode([field.low for field in fields])
        self.size = len(lowest)
        base = int.from_bytes(lowest)
        self._places = []
        variable = 0
        for field, shift in zip(fields, _shifts(fields, encode, base), strict=True):
            mask = (1 << field.bits) - 1
            self._places.append((*field, shift, mask))
            variable |= mask << shift
        self._fields = fields
        self._fixed_mask = (1 << 8 * self.size) - 1 - variable
        self._fixed = base & self._fixed_mask
        highs = [field.high for field in fields]
        if self.encode(highs) != encode(highs):
            raise AssertionError("a field of this shape moves with its value")

    def encode(self, values: Sequence[int]) -> bytes | None:
        """The message, or None where a value lies outside its field."""
        number = self._fixed
        for value, (low, high, origin, shift, _) in zip(values, self._places, strict=True):
            if not low <= value <= high:
                return None
            number |= (int(value) - origin) << shift
        return number.to_bytes(self.size)

    def decode(self, data: bytes) -> list[int] | None:
        """The values of a message of this size, or None where it has another shape."""
        number = int.from_bytes(data)
        if number & self._fixed_mask != self._fixed:
            return None
        values = []
        for low, high, origin, shift, mask in self._places:
            value = (number >> shift & mask) + origin
            if not low <= value <= high:
                return None
            values.append(value)
        return values

    def encode_columns(self, columns: Sequence[Column], count: int) -> list[bytes]:
        # Most octets are the same in all messages, so only the others are worked out as columns.
        fixed, varying = self._fixed, defaultdict[int, Column | int](int)
        wide = []  # numbers of whole octets
        for column, field, (*_, shift, _) in zip(columns, self._fields, self._places, strict=True):
            first, last = self._span(shift, field.bits)
            if field.bits > WORD_BITS and len(column) > 1:
                try:
                    joined = b"".join(map(int.to_bytes, column.tolist(), repeat(last - first)))
                except OverflowError:
                    raise CodecError(f"a number does not fit its {last - first} octets") from None
                wide.append((first, np.frombuffer(joined, np.uint8).reshape(count, -1)))
                continue
            low, high = int(column.min()), int(column.max())
            if low < field.low or high > field.high:
                raise CodecError(f"a value lies outside its field's {field.low}..{field.high}")
            if low == high:
                fixed |= (low - field.origin) << shift
            else:
                word = (column.astype(np.int64) - field.origin) << shift % 8
                for position in range(last - 1, first - 1, -1):
                    varying[position] |= word.astype(np.uint8)
                    word >>= 8
        out = np.tile(template := self._octets(fixed), (count, 1))
        for position, octets in varying.items():
            out[:, position] = octets | template[position]
        for first, rows in wide:
            out[:, first : first + rows.shape[1]] = rows
        return _as_bytes(out)

    def decode_columns(self, rows: NDArray[np.uint8]) -> tuple[NDArray[np.bool_], list[Column]]:
        """Which rows (one message each) have this shape, and the values of those."""
        match = (rows & self._octets(self._fixed_mask) == self._octets(self._fixed)).all(axis=1)
        if not match.any():
            return match, []
        octets = np.ascontiguousarray(rows[match].T)
        in_range = np.ones(octets.shape[1], np.bool_)
        columns: list[Column] = []
        for field, (*_, shift, mask) in zip(self._fields, self._places, strict=True):
            first, last = self._span(shift, field.bits)
            if field.bits > WORD_BITS:
                numbers = map(int.from_bytes, _as_bytes(octets[first:last].T))
                columns.append(np.fromiter(numbers, object))
                continue
            word = np.zeros(octets.shape[1], np.int64)
            for position in range(first, last):
                word = word << 8 | octets[position]
            word = (word >> shift % 8 & mask) + field.origin
            in_range &= (field.low <= word) & (word <= field.high)
            columns.append(word)
        match[match] = in_range
        return match, columns if in_range.all() else [column[in_range] for column in columns]

    def _span(self, shift: int, bits: int) -> tuple[int, int]:
        return self.size - (shift + bits + 7) // 8, self.size - shift // 8

    def _octets(self, number: int) -> NDArray[np.uint8]:
        return np.frombuffer(number.to_bytes(self.size), np.uint8)


def _shifts(fields: Sequence[Field], encode: Encode, base: int) -> list[int]:
    """Each field's lowest bit. Round r raises the fields whose number, from 1, has bit r set."""
    numbers: Counter[int] = Counter()  # by bit position
    for bit in range(len(fields).bit_length()):
        raised = [min(f.low + (n >> bit & 1), f.high) for n, f in enumerate(fields, 1)]
        change = int.from_bytes(encode(raised)) - base
        numbers.update({at: 1 << bit for at, d in enumerate(f"{change:b}"[::-1]) if d == "1"})
    shifts = {number: at for at, number in numbers.items()}
    return [shifts.get(number, 0) for number in range(1, len(fields) + 1)]


def _as_bytes(rows: NDArray[np.uint8]) -> list[bytes]:
    items: list[bytes] = np.ascontiguousarray(rows).view(f"V{rows.shape[1]}").ravel().tolist()
    return items
