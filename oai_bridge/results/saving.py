"""The saving against `standard`, in steps that each have one cause."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TypeVar

from oai_codec.layouts.packed import PACKED
from oai_codec.layouts.packed_native import PACKED_NATIVE, PACKED_RTOA
from oai_codec.layouts.record import Layout
from oai_codec.layouts.standard import STANDARD

Size = TypeVar("Size", int, float)


def saving_steps(batch: int, with_codebook: bool) -> dict[str, tuple[Layout, int]]:
    """Each cause, with the layout and batch size that it leads to from the one before."""
    steps = {
        "framing": (PACKED_RTOA, 1),
        "batching": (PACKED_RTOA, batch),
        "quantization": (PACKED_NATIVE, batch),
    }
    return steps | {"codebook": (PACKED, batch)} if with_codebook else steps


def saving_by_cause(
    size: Callable[[Layout, int], Size], batch: int, re_reports: Size | None
) -> dict[str, Size]:
    """`size` gives the bytes of the reports alone. Without a codebook, `re_reports` is None."""
    saved, before = {}, size(STANDARD, 1)
    for cause, step in saving_steps(batch, re_reports is not None).items():
        after = size(*step)
        saved[cause], before = before - after, after
    return saved if re_reports is None else saved | {"native_re_reports": 0 - re_reports}


def saving_layout(saved: Mapping[str, float]) -> str:
    """The name of the layout that a breakdown ends at."""
    return (PACKED if "codebook" in saved else PACKED_NATIVE).name
