"""How far a run's positions and times are off."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from oai_bridge.diagnosis.residuals import median, shown_residuals_ns
from oai_bridge.diagnosis.sample import Sample
from oai_bridge.outputs.byte_charts import BLUE, GREY, ORANGE, add_legend, new_axes
from oai_bridge.outputs.figures import new_figure
from oai_bridge.outputs.page import Chart
from oai_bridge.outputs.run_charts import Injected, mark_faults, sampling_note
from oai_bridge.results.outcomes import Outcomes
from oai_bridge.results.problems import watched
from oai_bridge.sites import Site
from oai_codec.arrays import Floats, Ints

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 8
_TIME_BINS = 100
_LEAST_SPAN_NS = 20


def distribution_chart(sample: Sample[Outcomes], with_estimates: bool) -> Chart:
    epochs, figure, note = sample.epochs, None, "Not known: it needs true positions (--truth)."
    if epochs and np.isfinite(epochs.error_m).any():
        figure, axes = new_axes(4.0)
        curves = [
            ("cell centre", epochs.error_m, GREY),
            ("estimate", epochs.estimate_error_m, BLUE),
        ]
        for label, errors_m, color in curves[: 1 + with_estimates]:
            known_m = np.sort(errors_m[np.isfinite(errors_m)])
            shares = np.linspace(0, 100, len(known_m) + 1)
            axes.step([0, *known_m], shares, where="post", color=color, label=label)
        axes.set(xlabel="distance from the truth (m)", ylabel="epochs within it (%)", ylim=(0, 100))
        axes.set_xlim(0, 1.2 * np.nanpercentile(epochs.error_m, 99) + 0.01)
        axes.grid(alpha=0.3)
        add_legend(axes)
        note = sampling_note(sample, "epochs")
    return Chart("position-error", "Position error", figure, note)


def residual_chart(site: Site, sample: Sample[Outcomes], faults: Sequence[Injected]) -> Chart:
    title, epochs = "Each TRP's residual over time", watched(site, sample)
    if epochs is None or not site.has_coordinates:
        return Chart("residuals", title, None, "Not known: it needs the TRPs' coordinates.")
    residuals_ns, by_truth = shown_residuals_ns(site, epochs.range_m, epochs.truth_m)
    span_ns = max(_LEAST_SPAN_NS, 1.15 * np.percentile(np.nan_to_num(np.abs(residuals_ns)), 99.5))
    draw = _panels if len(site.trps) <= _MOST_PANELS else _heat_map
    figure = draw(site, epochs.number, residuals_ns, span_ns, faults)
    figure.axes[0].set_xlim(0, sample.seen)
    note = (
        f"The measured time minus that of the {'true' if by_truth else 'fitted'} position, without "
        "the UE's transmit time. A step shows a clock, and scatter above zero shows blocked paths. "
    )
    return Chart("residuals", title, figure, (note + sampling_note(sample, "epochs")).strip())


def _panels(
    site: Site, numbers: Ints, residuals_ns: Floats, span_ns: float, faults: Sequence[Injected]
) -> Figure:
    figure = new_figure(4.2, max(4.0, 0.6 * len(site.trps)))
    panels = figure.subplots(len(site.trps), sharex=True, sharey=True, squeeze=False).ravel()
    for axes, trp, own_ns in zip(panels, site.trps, residuals_ns.T, strict=True):
        axes.axhline(0, color=GREY, lw=0.6)
        axes.plot(numbers, np.clip(own_ns, -span_ns, span_ns), ".", ms=2, c=BLUE, rasterized=True)
        axes.set(ylabel=f"TRP {trp.id}", ylim=(-1.1 * span_ns, 1.1 * span_ns))
        axes.tick_params(labelsize=8)
        axes.spines[["top", "right"]].set_visible(False)
        mark_faults(axes, [fault for fault in faults if fault["trp"] in (None, trp.id)], ORANGE)
    panels[-1].set_xlabel("epoch, in input order")
    figure.supylabel("residual (ns)", size=10)
    return figure


def _heat_map(
    site: Site, numbers: Ints, residuals_ns: Floats, span_ns: float, faults: Sequence[Injected]
) -> Figure:
    figure, axes = new_axes(4.0)
    parts = np.array_split(np.arange(len(numbers)), min(_TIME_BINS, len(numbers)))
    medians_ns = np.column_stack([median(residuals_ns[rows].T) for rows in parts])
    edges = [*(numbers[rows[0]] for rows in parts), numbers[-1] + 1]
    rows = np.arange(len(site.trps) + 1) - 0.5
    mesh = axes.pcolormesh(edges, rows, medians_ns, cmap="RdBu_r", vmin=-span_ns, vmax=span_ns)
    mesh.set_rasterized(True)
    figure.colorbar(mesh, label="median residual (ns)")
    every = -(-len(site.trps) // 20)
    axes.set_yticks(range(0, len(site.trps), every), map(str, site.trp_ids[::every]))
    axes.set(xlabel="epoch, in input order", ylabel="TRP", facecolor=GREY)
    mark_faults(axes, faults, "none")
    return figure
