"""The report layouts, a file each. No other module knows which layouts there are."""

from __future__ import annotations

from oai_codec.errors import CodecError
from oai_codec.layouts.packed import PACKED
from oai_codec.layouts.packed_native import PACKED_NATIVE
from oai_codec.layouts.per_trp import PER_TRP
from oai_codec.layouts.record import Layout
from oai_codec.layouts.standard import STANDARD
from oai_codec.layouts.stream import STREAM

LAYOUTS = (STANDARD, PER_TRP, PACKED_NATIVE, PACKED, STREAM)
DEFAULT_LAYOUT = PACKED


def find_layout(name: str | None) -> Layout:
    """The layout of this name, or the default one for None."""
    by_name = {layout.name: layout for layout in LAYOUTS}
    if name is not None and name not in by_name:
        raise CodecError(f"unknown layout {name!r}; use one of {', '.join(by_name)}")
    return DEFAULT_LAYOUT if name is None else by_name[name]
