"""The LMF side's request for the stored UL-RTOA values of a past epoch."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from oai_codec.arrays import Ints
from oai_codec.layouts.wire import Wire
from oai_codec.nrppa.fast.coder import coder_for
from oai_codec.nrppa.fast.fields import RequestFields
from oai_codec.nrppa.fast.shapes import RequestShape


def encode_requests(
    wire: Wire,
    trp_ids: tuple[int, ...],
    *,
    transaction: Ints,
    measurement_id: Ints,
    time_slots: Ints,
    now_slots: Ints,
) -> list[bytes]:
    """Requests, sent at `now_slots`, for the epochs at `time_slots`."""
    frame, slot = wire.stamp(time_slots)
    fields = RequestFields(
        transaction=transaction,
        lmf_id=measurement_id,
        k=wire.k,
        frame=frame,
        slot=slot,
        cycles_back=(now_slots - time_slots) // wire.cycle_slots,
    )
    return wire.encode(RequestShape(wire.grammar, len(trp_ids)), [*fields, *trp_ids])


def read_requests(wire: Wire, pdus: Sequence[bytes]) -> Iterator[tuple[Ints, RequestFields]]:
    """The requests among `pdus`, in groups, each with its places."""
    for group in coder_for(wire.ie_id).decode_columns(pdus).groups:
        if isinstance(group.shape, RequestShape):
            yield group.rows, RequestFields._make(group.columns[: len(RequestFields._fields)])


def asked_slots(wire: Wire, request: RequestFields, now_slots: Ints) -> Ints:
    """The radio time of the epochs that requests name, where they arrive at `now_slots`."""
    stamps = request.frame * wire.slots_per_frame + request.slot
    latest: Ints = now_slots - (now_slots - stamps) % wire.cycle_slots
    return latest - np.multiply(request.cycles_back, wire.cycle_slots)
