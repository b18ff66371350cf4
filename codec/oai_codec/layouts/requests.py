"""The LMF side's requests: for the stored UL-RTOA values of past epochs, and for a key frame."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from oai_codec.arrays import Ints
from oai_codec.layouts.record import Unread
from oai_codec.layouts.wire import Encoded, Wire, group_rows
from oai_codec.nrppa import NativeRequest, encode_pdu
from oai_codec.nrppa.fast.coder import coder_for
from oai_codec.nrppa.fast.fields import RequestFields
from oai_codec.nrppa.fast.shapes import RequestShape
from oai_codec.nrppa.model import LOW_SLOTS, MAX_ASKED, MAX_STEP_SLOTS

_MAX_ASKED_VALUES = 2048  # keeps an answer below PER's 16 K fragments


class Requests(NamedTuple):
    """Requests of one shape, a row each."""

    places: Ints  # in the input
    transaction: Ints
    measurement_id: Ints  # (requests, epochs)
    time_slots: Ints  # (requests, epochs)
    unread: Ints | None  # in requests for a key frame, which name no epoch


def request_starts(time_slots: Ints, now_slots: Ints, trps: int) -> Ints:
    """The epochs that begin a request. One request names a run that is asked for at one time."""
    places, most = np.arange(len(time_slots)), min(MAX_ASKED, _MAX_ASKED_VALUES // trps)
    apart = np.diff(now_slots, prepend=0) != 0
    apart |= np.diff(time_slots, prepend=0) > MAX_STEP_SLOTS
    return np.flatnonzero((places - np.maximum.accumulate(places * apart)) % most == 0)


def encode_requests(
    wire: Wire,
    trp_ids: tuple[int, ...],
    starts: Ints,
    *,
    transaction: Ints,
    measurement_id: Ints,
    time_slots: Ints,
    now_slots: Ints,
) -> Encoded:
    """A request, with a `transaction` id, from each of `starts` up to the next.

    The other arrays have an entry for each epoch. Within a request, epochs rise in time.
    """
    for (count,), own in group_rows(np.diff(starts, append=len(time_slots))[:, None]):
        named, now = starts[own, None] + np.arange(count), now_slots[starts[own]]
        epochs = measurement_id[named], time_slots[named]
        yield starts[own], _encode(wire, trp_ids, transaction[own], *epochs, now)


def _encode(
    wire: Wire,
    trp_ids: tuple[int, ...],
    transaction: Ints,
    measurement_id: Ints,
    time_slots: Ints,
    now_slots: Ints,
) -> list[bytes]:
    frame, slot = wire.stamp(time_slots[:, 0])
    high, slot = np.divmod(slot, LOW_SLOTS)
    fields = RequestFields(
        transaction=transaction,
        lmf_id=measurement_id[:, 0],
        k=wire.k,
        frame=frame,
        slot=slot,
        cycles_back=np.maximum(now_slots - time_slots[:, 0], 0) // wire.cycle_slots,
    )
    others = np.dstack([measurement_id[:, 1:], np.diff(time_slots)]).reshape(len(frame), -1).T
    pdus = np.empty(len(frame), object)
    for own_high in np.unique(high).tolist():
        rows = high == own_high
        shape = RequestShape(wire.grammar, len(trp_ids), len(others) // 2, own_high)
        own = [f if isinstance(f, int) else f[rows] for f in (*fields, *trp_ids, *others)]
        pdus[rows] = np.fromiter(wire.encode(shape, own), object)
    return list(pdus)


def encode_key_frame_request(wire: Wire, unread: Unread, transaction: int) -> bytes:
    request = NativeRequest(
        unread.trp_ids,
        wire.k,
        frame=0,
        slot=0,
        grammar=wire.grammar,
        transaction=transaction,
        lmf_id=unread.measurement_id,
        key_frame=unread.transaction,
    )
    return encode_pdu(request, wire.ie_id)


def read_requests(wire: Wire, pdus: Sequence[bytes], now_slots: Ints) -> Iterator[Requests]:
    """The requests among `pdus`, which arrive at `now_slots`."""
    for group in coder_for(wire.ie_id).decode_columns(pdus).groups:
        if not isinstance(shape := group.shape, RequestShape):
            continue
        head, now = len(RequestFields._fields), now_slots[group.rows]
        first, rest = RequestFields._make(group.columns[:head]), group.columns[head + shape.trps :]
        stamps = first.frame * wire.slots_per_frame + first.slot + LOW_SLOTS * shape.high_slot
        start = now - (now - stamps) % wire.cycle_slots - first.cycles_back * wire.cycle_slots
        others = rest[: 2 * shape.others]
        yield Requests(
            group.rows,
            first.transaction,
            np.column_stack([first.lmf_id, *others[::2]]),
            np.column_stack([start, *others[1::2]]).cumsum(axis=1),
            rest[-1] if shape.key_frame else None,
        )
