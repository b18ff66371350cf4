"""Bars of bytes by layout and by cause, for runs and for `oai-bridge bytes`."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import cycle
from typing import TYPE_CHECKING

from oai_bridge.outputs.figures import new_figure
from oai_bridge.outputs.page import Chart
from oai_bridge.outputs.wording import spoken
from oai_bridge.results.saving import saving_layout
from oai_codec.layouts import LAYOUTS, find_layout

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which stays apart under colour blindness
BLUE, SKY, GREEN, ORANGE, VERMILION = "#0072b2", "#56b4e9", "#009e73", "#e69f00", "#d55e00"
PURPLE, GREY = "#cc79a7", "#8a919c"
_PALETTE = GREY, ORANGE, SKY, BLUE, GREEN, PURPLE
LAYOUT_COLORS = dict(zip((layout.name for layout in LAYOUTS), cycle(_PALETTE)))


def new_axes(height_in: float) -> tuple[Figure, Axes]:
    """As wide as a column of a paper, or a phone."""
    figure = new_figure(4.2, height_in)
    axes = figure.subplots()
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=9)
    return figure, axes


def add_legend(axes: Axes) -> None:
    if axes.get_legend_handles_labels()[0]:
        axes.figure.legend(loc="outside upper center", ncols=3, frameon=False, fontsize=9)


def layout_chart(per_epoch: Mapping[str, float]) -> Chart:
    colors = [LAYOUT_COLORS[layout] for layout in per_epoch]
    note = " ".join(f"{name} {find_layout(name).about}." for name in per_epoch)
    figure = _bars(per_epoch, colors, "NRPPa bytes per epoch")
    return Chart("bytes-by-layout", "Bytes by layout", figure, note)


def cause_chart(saved_per_epoch: Mapping[str, float]) -> Chart:
    values = {spoken(cause): size for cause, size in saved_per_epoch.items()}
    colors = [VERMILION if v < 0 else BLUE if c == "codebook" else GREY for c, v in values.items()]
    note = f"The steps from standard to {saving_layout(saved_per_epoch)}."
    note += " Fallbacks count against the codebook." if "codebook" in values else ""
    figure = _bars(values, colors, "NRPPa bytes saved per epoch")
    return Chart("saving-by-cause", "The saving by cause", figure, note)


def _bars(values: Mapping[str, float], colors: list[str], label: str) -> Figure:
    figure, axes = new_axes(2.2)
    axes.barh(list(values), list(values.values()), color=colors, height=0.65)
    for place, value in enumerate(values.values()):
        end = max(value, 0), place
        axes.annotate(f"{value:,.2f}", end, (3, -3), textcoords="offset points", size=9)
    low, high = min(0, *values.values()), max(1, *values.values())
    axes.set(xlabel=label, xlim=(low, high + 0.2 * (high - low)))
    axes.invert_yaxis()
    return figure
