"""Layout `per_trp`, as the paper proposes: an item per TRP with its colour, one epoch a message."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from oai_codec.arrays import Ints
from oai_codec.layouts.record import Entries, Form, Layout, Results
from oai_codec.layouts.wire import CODED, Digits, Encoded, Item, Rows, Wire, group_rows
from oai_codec.nrppa.extension import SHORT_COLORS
from oai_codec.nrppa.fast.fields import ColorFields, NativeFields
from oai_codec.nrppa.fast.shapes import ColorShape, NativeShape


def _encode(wire: Wire, epochs: Rows, colors: Digits, batches: Ints) -> Encoded:
    """A gNB that falls back does so for all its TRPs."""
    native, book = colors.reason != CODED, colors.codebook_id
    wide = (colors.values >= SHORT_COLORS) & ~native[:, None]
    for (fell_back, *widths), rows in group_rows(np.column_stack([native, wide])):
        values = epochs.native_values(rows) if fell_back else colors.values[rows]
        items = [
            Item(trp_id, NativeShape(), NativeFields(book, colors.reason[rows], wire.k, own))
            if fell_back
            else Item(trp_id, ColorShape(bool(width)), ColorFields(book, own))
            for trp_id, width, own in zip(epochs.trp_ids, widths, values.T, strict=True)
        ]
        yield rows, epochs.encode(wire, rows, items)


def _read(results: Results) -> Iterator[Entries]:
    if isinstance(results.shape, ColorShape):
        coded = ColorFields._make(results.value)
        yield results.entries(form=Form.COLOR, value=coded.color, codebook_id=coded.codebook_id)
        return
    native = NativeFields._make(results.value)
    yield results.entries(
        form=results.native_form(native.k, native.value),
        value=native.value,
        codebook_id=native.codebook_id,
        reason=native.reason,
    )


PER_TRP = Layout(
    name="per_trp",
    about="is the paper's proposal, with a colour for each TRP and one epoch a message",
    risk="measurements outside the codebook's support can give a wrong cell without a flag",
    needs="colors",
    batches=False,
    encode=_encode,
    reads=lambda shape: isinstance(shape, ColorShape | NativeShape),
    read=_read,
)
