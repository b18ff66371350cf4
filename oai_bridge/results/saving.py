"""The saving against `standard`, in steps that each have one cause."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple, TypeVar

from oai_codec.layouts.packed import PACKED
from oai_codec.layouts.packed_native import PACKED_NATIVE, PACKED_RTOA
from oai_codec.layouts.record import Layout
from oai_codec.layouts.standard import STANDARD
from oai_codec.layouts.stream import STREAM

Size = TypeVar("Size", int, float)
_LAST_STEPS = {"codebook": PACKED, "prediction": STREAM}


class Encoding(NamedTuple):
    layout: Layout
    batch: int = 1
    grouped: bool = False


def saving_steps(end: Encoding) -> dict[str, Encoding]:
    """Each cause, with the encoding that it leads to from the one before."""
    steps = {"framing": Encoding(PACKED_RTOA)}
    if end.grouped:
        steps["grouping"] = Encoding(PACKED_RTOA, grouped=True)
    steps["batching"] = end._replace(layout=PACKED_RTOA)
    steps["quantization"] = end._replace(layout=PACKED_NATIVE)
    return steps | {cause: end for cause, layout in _LAST_STEPS.items() if layout is end.layout}


def saving_end(sent: Collection[Layout]) -> Layout:
    """The layout that the breakdown of a run ends at."""
    if any(layout.needs_codebook for layout in sent):
        return PACKED
    return STREAM if STREAM in sent else PACKED_NATIVE


def saving_by_cause(
    size: Callable[[Encoding], Size], end: Encoding, re_reports: Size
) -> dict[str, Size]:
    """`size` gives the bytes of the reports alone."""
    saved, before = {}, size(Encoding(STANDARD))
    for cause, step in saving_steps(end).items():
        after = size(step)
        saved[cause], before = before - after, after
    return saved | {"native_re_reports": 0 - re_reports} if end.layout.needs_codebook else saved


def saving_layout(saved: Mapping[str, float]) -> str:
    """The name of the layout that a breakdown ends at."""
    return next((end for cause, end in _LAST_STEPS.items() if cause in saved), PACKED_NATIVE).name
