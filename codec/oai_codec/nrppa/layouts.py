"""The layouts with one item per TRP and one epoch per message, and the request for natives."""

from __future__ import annotations

import numpy as np

from oai_codec.nrppa.extension import SHORT_COLORS
from oai_codec.nrppa.model import Kind
from oai_codec.nrppa.shapes import (
    ColorShape,
    NativeShape,
    ReportShape,
    RequestShape,
    RtoaShape,
    ValueShape,
)
from oai_codec.nrppa.template import Column
from oai_codec.nrppa.wire import CODED, Digits, Encoded, Ints, Rows, Wire, group_rows

_Item = tuple[int, ValueShape, list[Column | int]]  # TRP id, and its one result


def encode_standard(wire: Wire, epochs: Rows, kind: Kind = "report") -> Encoded:
    """Plain UL-RTOA. A silent TRP is left out, and so is an epoch that no TRP heard."""
    octets = np.zeros(epochs.rtoa.shape, np.int8)
    for threshold in 0, 1 << 8, 1 << 16:
        octets += epochs.rtoa >= threshold
    for lengths, rows in group_rows(octets):
        items: list[_Item] = [
            (trp_id, RtoaShape(wire.k, length), [values])
            for trp_id, length, values in zip(
                epochs.trp_ids, lengths, epochs.rtoa[rows].T, strict=True
            )
            if length
        ]
        if items:
            yield rows, encode_items(wire, epochs, rows, items, kind)


def encode_per_trp(wire: Wire, epochs: Rows, colors: Digits) -> Encoded:
    """The paper's layout. A gNB that falls back does so for all its TRPs."""
    native = colors.reason != CODED
    wide = (colors.values >= SHORT_COLORS) & ~native[:, None]
    for (fell_back, *widths), rows in group_rows(np.column_stack([native, wide])):
        items: list[_Item]
        if fell_back:
            why: list[Column | int] = [colors.codebook_id, colors.reason[rows], wire.k]
            natives = zip(epochs.trp_ids, epochs.native_values(rows), strict=True)
            items = [(trp_id, NativeShape(), [*why, values]) for trp_id, values in natives]
        else:
            coded = zip(epochs.trp_ids, widths, colors.values[rows].T, strict=True)
            items = [(i, ColorShape(bool(w)), [colors.codebook_id, v]) for i, w, v in coded]
        yield rows, encode_items(wire, epochs, rows, items)


def encode_items(
    wire: Wire, epochs: Rows, rows: Ints, items: list[_Item], kind: Kind = "report"
) -> list[bytes]:
    """A message for each of `rows`, with that epoch's time stamp on every item."""
    stamp = wire.stamp(epochs.time_slots[rows])
    columns = epochs.head(rows)
    for trp_id, _, fields in items:
        columns += trp_id, *stamp, *fields
    shapes = tuple(((wire.numerology, shape),) for _, shape, _ in items)
    return wire.encode(ReportShape(kind, wire.grammar, shapes), columns)


def encode_requests(
    wire: Wire,
    trp_ids: tuple[int, ...],
    transaction: Ints,
    measurement_id: Ints,
    time_slots: Ints,
    now_slots: Ints,
) -> list[bytes]:
    """Requests, sent at `now_slots`, for the native values of the epochs at `time_slots`."""
    epoch = *wire.stamp(time_slots), (now_slots - time_slots) // wire.cycle_slots
    columns: list[Column | int] = [transaction, measurement_id, wire.k, *epoch, *trp_ids]
    return wire.encode(RequestShape(wire.grammar, len(trp_ids)), columns)
