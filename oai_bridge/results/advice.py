"""Which layout is cheapest, at what wait and at what risk, and what a codebook itself gains."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeVar

from oai_codec.layouts import LAYOUTS, find_layout
from oai_codec.layouts.packed import PACKED
from oai_codec.layouts.packed_native import PACKED_NATIVE
from oai_codec.layouts.standard import STANDARD
from oai_codec.layouts.stream import STREAM

Size = TypeVar("Size", int, float)
Wait = Mapping[str, float] | None  # `mean` and `max` in ms; None where the input has no times


def codebook_gain(sizes: Mapping[str, Size]) -> dict[str, Size]:
    """The bytes that `packed` needs less than each rival without a codebook; empty without one."""
    if PACKED.name not in sizes:
        return {}
    return {rival.name: sizes[rival.name] - sizes[PACKED.name] for rival in (PACKED_NATIVE, STREAM)}


def cheapest_layout(sizes: Mapping[str, float]) -> str:
    """A tie goes to the layout without a codebook."""
    return min(sizes, key=lambda name: (sizes[name], find_layout(name).needs_codebook))


def wait_phrase(wait_ms: Wait) -> str:
    if wait_ms is None:
        return "at a wait that the input has no times for"
    if not (longest := wait_ms["max"]):
        return "with no wait"
    return f"at a wait of up to {duration(longest)}"


def duration(time_ms: float) -> str:
    return f"{time_ms / 1e3:,.2f} s" if time_ms >= 999.5 else f"{time_ms:.3g} ms"


def advice(per_epoch: Mapping[str, float], wait_ms: Wait, subject: str, wrong: int = 0) -> str:
    """One sentence. `wrong` counts the epochs that colours decided wrongly."""
    best = find_layout(cheapest_layout(per_epoch))
    kind = "layout" if len(per_epoch) == len(LAYOUTS) else "layout without a codebook"
    text = f"For {subject}, {wait_phrase(wait_ms)}, the cheapest {kind} is {best.name}"
    text += f" ({per_epoch[best.name]:,.2f} bytes an epoch"
    text += ")" if best is STANDARD else f"; {STANDARD.name} needs {per_epoch[STANDARD.name]:,.2f})"
    here = f", as happened in {wrong:,} epochs here" if wrong and best.needs_codebook else ""
    return f"{text}; {best.risk}{here}."
