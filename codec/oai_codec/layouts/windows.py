"""When a packed message brings its own `Window`, and which."""

from __future__ import annotations

import math

import numpy as np

from oai_codec.arrays import Ints, Mask
from oai_codec.layouts.radix import number_octets
from oai_codec.layouts.wire import Digits, group_rows

_WINDOW_BYTES, _TIMING_BYTES = 4, 5  # of a Window, and of the Batch that one epoch then needs


def choose_windows(digits: Digits, batches: Ints, native: Mask) -> tuple[Ints, Ints]:
    """Per message, the value of digit 0 and its own radix (0 where the agreed window serves)."""
    if digits.own_window and digits.holds == "bins":
        return _bin_windows(digits, batches, native)
    if digits.own_window and batches.shape[1] > 1 and len(set(digits.radices)) == 1:
        return _color_windows(digits, batches, native)
    return np.full(len(batches), digits.lowest), np.zeros(len(batches), np.int64)


def _color_windows(digits: Digits, batches: Ints, native: Mask) -> tuple[Ints, Ints]:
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


def _bin_windows(digits: Digits, batches: Ints, native: Mask) -> tuple[Ints, Ints]:
    values, coded = digits.values[batches], ~native[:, :, None]
    low = values.min(axis=(1, 2), where=coded, initial=1 << 31)
    high = values.max(axis=(1, 2), where=coded, initial=-1 << 31)
    count = coded.sum(axis=(1, 2)) * values.shape[2]
    radix, agreed = np.maximum(high - low + 1, 1), digits.radices[0]
    cost_bytes = _WINDOW_BYTES + (_TIMING_BYTES if batches.shape[1] == 1 else 0)
    shorter = count * (math.log2(agreed) - np.log2(radix)) > 8 * cost_bytes
    own = (count > 0) & (shorter | (low < digits.lowest) | (high >= digits.lowest + agreed))
    return np.where(own, low, digits.lowest), np.where(own, radix, 0)
