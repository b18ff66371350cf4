"""One answer with the UL-RTOA values of many epochs: key frames of the stream code."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from oai_codec.arrays import Ints
from oai_codec.layouts.record import Entries, Layout, Results
from oai_codec.layouts.stream_code import SILENT
from oai_codec.layouts.stream_state import StreamState
from oai_codec.layouts.wire import CODED, Rows, Wire
from oai_codec.nrppa.fast.fields import Head, to_octets
from oai_codec.nrppa.fast.shapes import PayloadShape, ReportShape
from oai_codec.nrppa.fast.template import Column
from oai_codec.nrppa.model import NOT_HEARD

_ALTERNATIVE = "nativeAnswer"


def encode_answer(wire: Wire, epochs: Rows, rows: Ints, stream_id: int, time_slots: int) -> bytes:
    """The answer to a request whose first epoch has this measurement id and time."""
    rtoa, before = epochs.rtoa[rows], time_slots - epochs.time_slots[rows]
    table = np.column_stack([epochs.measurement_id[rows], before, np.where(rtoa < 0, SILENT, rtoa)])
    state = StreamState(wire, rtoa.shape[1], stream_id, is_answer=True)
    sent = state.encode(table, np.array([[time_slots, len(rows)]]))
    contents = [part.tobytes() for part in np.split(sent.data, sent.end[:-1])]
    stamp = wire.stamp_fields(np.array([time_slots]))
    ue = np.array([stream_id])
    head = Head(epochs.transaction[rows[:1]], lmf_id=ue, ran_id=ue)
    columns: list[Column | int] = [*head, epochs.trp_ids[0]]
    for content in contents:
        columns += *stamp, wire.k, np.array([int.from_bytes(content)], object)
    results = tuple((wire.stamp_numerology, PayloadShape(_ALTERNATIVE, len(c))) for c in contents)
    return wire.encode(ReportShape("response", wire.grammar, (results,)), columns)[0]


def _read(results: Results) -> Iterator[Entries]:
    assert isinstance(results.shape, PayloadShape)
    size, (ks, content) = results.shape.octets, results.value
    for row, data in enumerate(to_octets(content, size)):
        trp_ids = results.directory.trps_with(int(results.trp_id[row]))
        if trp_ids is None or results.transaction[row] < 0:
            results.refuse(slice(row, row + 1), "native values that no request of the site is for")
            continue
        state = StreamState(
            results.wire, len(trp_ids), int(results.measurement_id[row]), is_answer=True
        )
        _, epochs = state.decode(data, np.array([[results.stamp_slots[row], 0, 1, 0, size]]))
        if not len(epochs):
            results.refuse(slice(row, row + 1), "the native values of an answer are damaged")
        value = np.where(epochs[:, 2:] == SILENT, NOT_HEARD, epochs[:, 2:])
        yield Entries.of(
            pdu=results.pdu[row],
            transaction=results.transaction[row],
            measurement_id=epochs[:, :1],
            stamp_slots=results.stamp_slots[row],
            before_slots=epochs[:, 1:2],
            trp_id=trp_ids,
            form=results.native_form(ks[row], value),
            value=value,
            codebook_id=ks[row],
            reason=CODED,
        )


# The LMF side reads it like a layout, but no gNB reports in it.
ANSWER = Layout(
    name="answer",
    about="holds the UL-RTOA values that the LMF side has asked for",
    needs="rtoa",
    batches=True,
    encode=lambda wire, epochs, digits, batches: iter(()),
    reads=lambda shape: isinstance(shape, PayloadShape) and shape.alternative == _ALTERNATIVE,
    read=_read,
)
