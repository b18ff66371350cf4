"""A run's map, time line and timing errors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from oai_bridge.diagnosis.sample import SAMPLE_EPOCHS, Sample
from oai_bridge.outputs.byte_charts import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    VERMILION,
    add_legend,
    new_axes,
)
from oai_bridge.outputs.figures import literal
from oai_bridge.outputs.page import Chart
from oai_bridge.outputs.samples import KINDS, RunSamples
from oai_bridge.outputs.tables import visible
from oai_bridge.results.outcomes import Outcomes
from oai_bridge.sites import Site
from oai_codec.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Injected = Mapping[str, Any]  # a scenario's fault: start, stop, trp and text

_KIND_COLORS = "#9ad7c4", PURPLE, ORANGE, "#3b4350", VERMILION
_MAX_GRID_LINES = 100
_MAX_NAME = 18


def map_chart(site: Site, samples: RunSamples) -> Chart:
    figure, axes = new_axes(4.0)
    notes = [_draw_cells(axes, site), "The decided path joins the centres of the decided cells."]
    if epochs := samples.everything.epochs:
        whole = samples.everything.is_whole
        _draw_path(axes, epochs, epochs.center_m, whole, "decided", BLUE, "s")
        _draw_path(axes, epochs, epochs.truth_m, whole, "true", "black", "")
    marked = (samples.flagged, KINDS[2], ORANGE, "o"), (samples.wrong, KINDS[4], VERMILION, "X")
    for sample, label, color, marker in marked:
        if some := sample.epochs:
            x, y = np.where(np.isnan(some.truth_m), some.center_m, some.truth_m).T
            axes.scatter(x, y, 22, color, marker=marker, label=label, zorder=4, lw=0)
        notes.append(sampling_note(sample, f"{label} epochs"))
    if placed := {trp.id: trp.position_m[:2] for trp in site.trps if trp.position_m}:
        x, y = np.transpose(list(placed.values()))
        axes.scatter(x, y, 60, GREEN, marker="^", label="TRP", zorder=5)
        for trp_id, place_m in placed.items():
            axes.annotate(str(trp_id), place_m, (5, 3), textcoords="offset points", size=8)
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    add_legend(axes)
    notes.append(sampling_note(samples.everything, "epochs"))
    return Chart("map", "Map", figure, " ".join(filter(None, notes)))


def status_chart(samples: RunSamples, faults: Sequence[Injected]) -> Chart:
    from matplotlib.ticker import EngFormatter

    figure, axes = new_axes(4.0)
    counts = samples.counts[samples.counts.any(axis=1)]
    totals = counts.sum(axis=1)
    edges, low = np.append(0, totals.cumsum()), np.zeros(len(counts))
    # The rare kinds lie at the bottom, where a small share is easiest to see.
    for kind in reversed(range(len(KINDS))):
        high = low + 100 * counts[:, kind] / totals
        if counts[:, kind].any():
            axes.stairs(
                high, edges, baseline=low, fill=True, label=KINDS[kind], fc=_KIND_COLORS[kind]
            )
        low = high
    worst = (100 * counts[:, 1:].sum(axis=1) / totals).max(initial=0)
    top = 2 * worst if 0 < worst < 20 else 100
    axes.set(xlabel="epoch, in input order", ylabel="share of epochs (%)", ylim=(0, top))
    axes.set_xlim(0, max(edges[-1], 1))
    mark_faults(axes, faults, "none")
    axes.xaxis.set_major_formatter(EngFormatter())
    add_legend(axes)
    note = f"Each bar covers {samples.bin_epochs:,} epochs." if samples.bin_epochs > 1 else ""
    if top < 100:
        note += " The axis ends early; all above it were decoded."
    return Chart("statuses", "Statuses over time", figure, note.strip())


def timing_chart(site: Site, sample: Sample[Outcomes], reference: str) -> Chart:
    errors_ns = sample.epochs.toa_error_ns if sample.epochs else np.empty(0)
    figure, note = None, "Not known: it needs true positions (--truth) and the TRPs' coordinates."
    if np.isfinite(errors_ns).any():
        figure, axes = new_axes(4.0)
        axes.axhline(0, color=GREY, lw=0.8)
        known = [column[np.isfinite(column)] for column in errors_ns.T]
        axes.boxplot(known, whis=(0, 100), widths=0.5, medianprops={"color": BLUE, "lw": 2})
        every = -(-len(known) // 12)
        axes.set_xticks(range(1, len(known) + 1, every), map(str, site.trp_ids[::every]))
        axes.set(xlabel="TRP", ylabel="measured minus true time (ns)")
        note = f"Against {reference}: median, quartiles and extremes. "
        if site.is_tdoa:
            note += "Without the term that is common to all TRPs of an epoch. "
        note += sampling_note(sample, "epochs")
    return Chart("timing-error", "Timing error", figure, note.strip())


def mark_faults(axes: Axes, faults: Sequence[Injected], fill: str) -> None:
    """A numbered band for each; the table of injected faults explains the numbers."""
    for fault in faults:
        axes.axvspan(fault["start"], fault["stop"], fc=fill, alpha=0.2, lw=0)
        for edge in fault["start"], fault["stop"]:
            axes.axvline(edge, color="black", ls=":", lw=0.8)
        label = f"{fault['number']}: {fault['kind']}" if len(faults) < 3 else fault["number"]
        axes.text(
            fault["start"],
            0.04,
            f" {label}",
            transform=axes.get_xaxis_transform(),
            va="bottom",
            size=7,
        )


def _draw_cells(axes: Axes, site: Site) -> str:
    """Gives a remark for the caption."""
    x0, y0, x1, y1 = site.area_m
    axes.fill([x0, x1, x1, x0], [y0, y0, y1, y1], fill=False, ec=GREY, lw=0.8)
    for cell, zone in enumerate(site.zones):
        axes.fill(*np.transpose(zone.polygon_m), fill=False, ec=GREY, lw=0.6)
        name = visible(zone.name)
        name = name if len(name) <= _MAX_NAME else name[: _MAX_NAME - 1] + "…"
        x, y = site.cell_center_m(cell)
        axes.annotate(
            literal(name), (x, y), (0, 4), textcoords="offset points", ha="center", size=7
        )
    if not (size_m := site.cell_size_m):
        return ""
    if max(x1 - x0, y1 - y0) / size_m > _MAX_GRID_LINES:
        return f"The cells of {size_m:g} m are too small to draw."
    axes.vlines(np.arange(x0, x1, size_m), y0, y1, "#dde1e7", lw=0.6, zorder=0)
    axes.hlines(np.arange(y0, y1, size_m), x0, x1, "#dde1e7", lw=0.6, zorder=0)
    return f"Cells of {size_m:g} m."


def _draw_path(
    axes: Axes, epochs: Outcomes, places_m: Floats, whole: bool, label: str, color: str, marker: str
) -> None:
    """A line for each UE; only dots for a sample, whose neighbours are not neighbours in time."""
    if np.isnan(places_m).all():
        return
    order = np.argsort(epochs.rnti, kind="stable")
    breaks = np.flatnonzero(np.diff(epochs.rnti[order])) + 1
    x, y = np.insert(places_m[order], breaks, np.nan, axis=0).T
    line, size = "-" if whole else "", 3.5 if marker else 1.5
    axes.plot(x, y, ls=line, marker=marker or ".", ms=size, lw=0.8, color=color, label=label)


def sampling_note(sample: Sample[Outcomes], what: str) -> str:
    if sample.is_whole:
        return ""
    return f"Drawn from a random sample of {SAMPLE_EPOCHS:,} of the {sample.seen:,} {what}."
