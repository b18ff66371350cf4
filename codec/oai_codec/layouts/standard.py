"""Layout `standard`: an item per TRP with a plain UL-RTOA result, one epoch a message."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from oai_codec.layouts.record import Entries, Layout, Results
from oai_codec.layouts.wire import Encoded, Item, Rows, Wire, group_rows
from oai_codec.nrppa.fast.shapes import RtoaShape
from oai_codec.nrppa.model import Kind


def encode_standard(wire: Wire, epochs: Rows, kind: Kind = "report") -> Encoded:
    """A silent TRP is left out, and so is an epoch that no TRP heard."""
    rtoa, trp_ids = epochs.rtoa, np.broadcast_to(epochs.trp_ids, epochs.rtoa.shape)
    if (rtoa < 0).any():
        # With the heard TRPs first, the shape depends on their number and not on which they are.
        order = np.argsort(rtoa < 0, axis=1, kind="stable")
        rtoa, trp_ids = (np.take_along_axis(a, order, axis=1) for a in (rtoa, trp_ids))
    octets = np.zeros(rtoa.shape, np.int8)
    for threshold in 0, 1 << 8, 1 << 16:
        octets += rtoa >= threshold
    for lengths, rows in group_rows(octets):
        items = [
            Item(trp_id, RtoaShape(wire.k, length), [values])
            for trp_id, length, values in zip(trp_ids[rows].T, lengths, rtoa[rows].T, strict=True)
            if length
        ]
        if items:
            yield rows, epochs.encode(wire, rows, items, kind)


def _read(results: Results) -> Iterator[Entries]:
    assert isinstance(results.shape, RtoaShape)
    (value,) = results.value
    yield results.entries(form=results.native_form(results.shape.k, value), value=value)


STANDARD = Layout(
    name="standard",
    about="is what an unmodified LMF reads, with one epoch a message, as OAI sends it",
    risk="it risks nothing, and any LMF reads it",
    needs="rtoa",
    batches=False,
    encode=lambda wire, epochs, digits, batches: encode_standard(wire, epochs),
    reads=lambda shape: isinstance(shape, RtoaShape),
    read=_read,
)
