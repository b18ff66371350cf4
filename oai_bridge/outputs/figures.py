"""Matplotlib figures without pyplot's global state, saved atomically and repeatably."""

from __future__ import annotations

import io
from pathlib import Path
from typing import TYPE_CHECKING

from oai_bridge.errors import BridgeError
from oai_codec.atomic import write_atomic

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Without a date, the same figure gives the same bytes.
_METADATA: dict[str, dict[str, None]] = {
    "svg": {"Date": None},
    "pdf": {"CreationDate": None},
    "png": {},
}


def new_figure(width_in: float = 6.4, height_in: float = 4.0) -> Figure:
    from matplotlib.figure import Figure

    return Figure(figsize=(width_in, height_in), layout="constrained")


def literal(text: object) -> str:
    """Users' text for a label: a dollar sign would start a formula."""
    return str(text).replace("$", r"\$")


def figure_format(path: Path) -> str:
    """The format that `path` names. Call it before long work, to refuse a bad name early."""
    suffix = path.suffix.lower().removeprefix(".")
    if suffix not in _METADATA:
        raise BridgeError(f"{path}: end a figure's name in .svg, .pdf or .png")
    return suffix


def render_figure(figure: Figure, format: str) -> bytes:
    """The bytes of `figure` as "svg", "pdf" or "png"."""
    import matplotlib

    content = io.BytesIO()
    # Type 42 fonts, because publishers refuse Type 3.
    with matplotlib.rc_context({"svg.hashsalt": "oai-bridge", "pdf.fonttype": 42}):
        figure.savefig(content, format=format, dpi=200, metadata=_METADATA[format])
    return content.getvalue()


def save_figure(figure: Figure, path: Path) -> None:
    """Write `figure` as SVG, PDF or PNG, by the suffix of `path`."""
    write_atomic(path, render_figure(figure, figure_format(path)))
