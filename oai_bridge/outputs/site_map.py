"""The map of a site's expected error."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from oai_bridge.outputs.figures import literal, new_figure
from oai_bridge.sites import Site
from oai_bridge.sites.check import ErrorMap

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def error_figure(site: Site, found: ErrorMap) -> Figure:
    from matplotlib.colors import LogNorm
    from matplotlib.patches import Polygon
    from matplotlib.patheffects import withStroke
    from matplotlib.ticker import LogLocator, NullFormatter

    x0, y0, x1, y1 = site.area_m
    width_in, height_in = 5.2 * np.array([x1 - x0, y1 - y0]) / max(x1 - x0, y1 - y0)
    figure = new_figure(max(width_in + 1.8, 5.2), max(height_in + 1.3, 3.0))
    figure.set_layout_engine("compressed")  # for axes of a fixed aspect
    axes = figure.subplots()
    rms_m = np.maximum(np.sqrt((found.errors_m**2).mean(axis=2)), 1e-3)
    # At least a decade, or the chance of the draws would look like a pattern.
    scale = LogNorm(rms_m.min(), max(rms_m.max(), 10 * rms_m.min()))
    image = axes.imshow(rms_m, "viridis_r", scale, origin="lower", extent=(x0, x1, y0, y1))
    ticks = LogLocator(subs=(1, 2, 5))
    bar = figure.colorbar(image, label="Expected error, RMS (m)", ticks=ticks, format="%g")
    bar.ax.yaxis.set_minor_formatter(NullFormatter())

    halo = [withStroke(linewidth=2.5, foreground="white")]
    for number, zone in enumerate(site.zones):
        axes.add_patch(Polygon(zone.polygon_m, fill=False, edgecolor="0.25", linewidth=0.7))
        x, y = site.cell_center_m(number)
        axes.text(x, y, literal(zone.name), ha="center", fontsize=7, path_effects=halo)
    if found.two_solutions.any():
        twice_m = found.points_m[found.two_solutions]
        axes.plot(*twice_m.T, "x", color="tab:red", markersize=3.5, label="Two solutions")
    axes.plot(*site.anchors_m[:, :2].T, "^", color="black", markeredgecolor="white", label="TRP")
    for trp_id, (x, y, _) in zip(site.trp_ids, site.anchors_m, strict=True):
        axes.annotate(str(trp_id), (x, y), (4, 4), textcoords="offset points", path_effects=halo)

    axes.use_sticky_edges = False
    axes.margins(0.06)
    x_name, y_name = ("East", "North") if site.settings.origin else ("x", "y")
    axes.set(xlabel=f"{x_name} (m)", ylabel=f"{y_name} (m)")
    figure.suptitle(f"{literal(site.name)}: line of sight, {found.noise_ns:.2g} ns of noise")
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure
