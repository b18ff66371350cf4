"""Layout `packed`: the colours of all TRPs of a gNB in one IE, for one epoch or a batch."""

from __future__ import annotations

from oai_codec.layouts.batches import encode_batches, read_batches
from oai_codec.layouts.record import Layout
from oai_codec.nrppa.fast.shapes import PackedShape

PACKED = Layout(
    name="packed",
    about="puts the colours of a codebook into one number for each gNB and batch",
    risk="measurements outside the codebook's support can give a wrong cell without a flag",
    needs="colors",
    batches=True,
    encode=encode_batches,
    reads=lambda shape: isinstance(shape, PackedShape) and shape.holds == "colors",
    read=read_batches,
)
