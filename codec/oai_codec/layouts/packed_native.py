"""Layout `packed_native`: `packed` with native bins, and so the control for a codebook's gain."""

from __future__ import annotations

from dataclasses import replace

from oai_codec.layouts.batches import encode_batches, read_batches
from oai_codec.layouts.record import Layout
from oai_codec.nrppa.fast.shapes import PackedShape

PACKED_NATIVE = Layout(
    name="packed_native",
    about="puts the native bins into one number for each gNB and batch, and needs no codebook",
    risk="the LMF must know the extension, but it never gives a wrong cell",
    needs="bins",
    batches=True,
    encode=encode_batches,
    reads=lambda shape: isinstance(shape, PackedShape) and shape.holds == "bins",
    read=read_batches,
)

# The control for the quantizer's gain: whole UL-RTOA values as bins. It is counted, never sent.
PACKED_RTOA = replace(PACKED_NATIVE, name="packed_rtoa", needs="rtoa")
