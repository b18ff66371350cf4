"""The packed layouts: all TRPs of a gNB, for one epoch or a batch, in one extension IE."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from oai_codec.nrppa.extension import SHORT_NUMBER_BYTES
from oai_codec.nrppa.layouts import encode_items
from oai_codec.nrppa.model import MAX_EXTENSION_BYTES, MAX_STEP_SLOTS
from oai_codec.nrppa.radix import mixed_radix, number_octets
from oai_codec.nrppa.shapes import BatchShape, PackedShape
from oai_codec.nrppa.template import Column
from oai_codec.nrppa.wire import CODED, Digits, Encoded, Ints, Rows, Wire, group_rows

# Upper bounds on the octets of a Batch's parts, from asn1/oai-bridge-extension.asn
_HEAD_BYTES, _GAP_BYTES, _NATIVE_BYTES, _VALUE_BYTES = 18, 4, 4, 3
_WINDOW_BYTES, _TIMING_BYTES = 4, 5


def encode_packed(wire: Wire, epochs: Rows, digits: Digits, batches: Ints) -> Encoded:
    """A message per row of `batches`, which lists one UE's epochs in time order.

    A batch is halved until its extension fits MAX_EXTENSION_BYTES and its steps fit their field.
    """
    size, trps = batches.shape[1], len(epochs.trp_ids)
    steps = np.diff(epochs.time_slots[batches], axis=1)
    period = np.sort(steps)[:, (size - 2) // 2] if size > 1 else np.zeros(len(batches), np.int64)
    gap = steps != period[:, None]
    native = digits.reason[batches] != CODED
    lowest, radix = _windows(digits, batches, native)
    too_far = ((steps < 0) | (steps > MAX_STEP_SLOTS)).any(axis=1)
    keys = np.column_stack([gap.sum(axis=1), native.sum(axis=1), radix, too_far])

    for (gaps, natives, own_radix, split), rows in group_rows(keys):
        members, count = batches[rows], len(rows)
        number = (own_radix,) * trps if own_radix else digits.radices, size - natives
        extras = gaps * _GAP_BYTES + natives * (_NATIVE_BYTES + trps * _VALUE_BYTES)
        if split or _HEAD_BYTES + extras + number_octets(*number) > MAX_EXTENSION_BYTES:
            for half in np.array_split(members, 2, axis=1):
                yield from encode_packed(wire, epochs, digits, half)
            continue

        system = mixed_radix(*number)
        coded = digits.values[members[~native[rows]]].reshape(count, -1) - lowest[rows, None]
        if own_radix and digits.holds == "colors":
            coded %= digits.radices[0]
        fields: list[Column | int] = [digits.codebook_id, system.pack(coded)]
        if size == 1 and not natives and not own_radix and system.octets <= SHORT_NUMBER_BYTES:
            shape = PackedShape(digits.holds, max(system.octets, 1), None)
        else:
            batch = BatchShape(gaps, (trps,) * natives, bool(own_radix))
            shape = PackedShape(digits.holds, system.octets, batch)
            fields += size, period[rows]
            for step in _places(gap[rows]):
                fields += step + 1, steps[rows, step]
            for epoch in _places(native[rows]):
                source = members[np.arange(count), epoch]
                fields += epoch, digits.reason[source], wire.k, *epochs.native_values(source)
            if own_radix:
                fields += lowest[rows], own_radix
        item = epochs.trp_ids[0], shape, fields
        yield members[:, -1], encode_items(wire, epochs, members[:, 0], [item])


def _places(marks: NDArray[np.bool_]) -> Ints:
    """The first, second, ... marked column of each row; every row has equally many."""
    return np.nonzero(marks)[1].reshape(len(marks), -1).T


def _windows(digits: Digits, batches: Ints, native: NDArray[np.bool_]) -> tuple[Ints, Ints]:
    """Per message, the value of digit 0 and its own radix (0 where the agreed window serves)."""
    if digits.own_window and digits.holds == "bins":
        return _bin_windows(digits, batches, native)
    if digits.own_window and batches.shape[1] > 1 and len(set(digits.radices)) == 1:
        return _color_windows(digits, batches, native)
    return np.full(len(batches), digits.lowest), np.zeros(len(batches), np.int64)


def _color_windows(digits: Digits, batches: Ints, native: NDArray[np.bool_]) -> tuple[Ints, Ints]:
    """The shortest cyclic run that holds a batch's colours. Folded bins of a slow UE lie close."""
    each, size, trps = np.arange(len(batches)), digits.radices[0], len(digits.radices)
    # A native epoch repeats a coded one here, so that it adds no colour.
    coded = np.where(native, batches[each, native.argmin(axis=1)][:, None], batches)
    colors = np.sort(digits.values[coded].reshape(len(batches), -1))
    holes = np.diff(colors, prepend=colors[:, -1:] - size)
    widest = holes.argmax(axis=1)
    radix, epochs = size + 1 - holes[each, widest], (~native).sum(axis=1)
    shorter = np.zeros(len(batches), np.bool_)
    for (own, count), rows in group_rows(np.column_stack([radix, epochs])):
        saved = number_octets(digits.radices, count) - number_octets((own,) * trps, count)
        shorter[rows] = saved > _WINDOW_BYTES
    return np.where(shorter, colors[each, widest], 0), np.where(shorter, radix, 0)


def _bin_windows(digits: Digits, batches: Ints, native: NDArray[np.bool_]) -> tuple[Ints, Ints]:
    values, coded = digits.values[batches], ~native[:, :, None]
    low = values.min(axis=(1, 2), where=coded, initial=1 << 31)
    high = values.max(axis=(1, 2), where=coded, initial=-1 << 31)
    count = coded.sum(axis=(1, 2)) * values.shape[2]
    radix, agreed = np.maximum(high - low + 1, 1), digits.radices[0]
    cost_bytes = _WINDOW_BYTES + (_TIMING_BYTES if batches.shape[1] == 1 else 0)
    shorter = count * (math.log2(agreed) - np.log2(radix)) > 8 * cost_bytes
    own = (count > 0) & (shorter | (low < digits.lowest) | (high >= digits.lowest + agreed))
    return np.where(own, low, digits.lowest), np.where(own, radix, 0)
