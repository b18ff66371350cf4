"""The checks of a site's geometry that are cheap enough for every load."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass

import numpy as np

from oai_bridge.errors import BridgeError
from oai_bridge.sites.site import Site
from oai_codec.arrays import Floats, Mask
from oai_tracer.errors import InputWarning

MOST_AMBIGUOUS = 0.25  # of the area, in a site that can work
_DEGREES_ACROSS = 0.5  # no site is this small in metres, or this large in degrees
_HIGHEST_M = 150


@dataclass(frozen=True)
class Finding:
    check: str
    fatal: bool  # the site cannot work
    message: str


def warn_of_geometry(site: Site, source: str) -> None:
    """Only degrees are refused, since the other sites serve well enough to count bytes."""
    for finding in quick_findings(site):
        if finding.check == "degrees":
            raise BridgeError(f"{source}: {finding.message}")
        warnings.warn(f"{source}: {finding.message}", InputWarning, stacklevel=3)


def quick_findings(site: Site) -> list[Finding]:
    if site.estimator.geometric and (degrees := _degrees(site)):
        return [degrees]  # which explains all the rest
    found = [_one_cell(site)]
    if site.estimator.geometric:
        found += [_one_bin(site) or _in_line(site), _heights(site)]
    return [finding for finding in found if finding]


def area_points(site: Site, count: int) -> Floats:
    """(rows, columns, 2): the centres of about `count` equal tiles of the area."""
    x0, y0, x1, y1 = site.area_m
    columns = round(min(max(math.sqrt(count * (x1 - x0) / (y1 - y0)), 4), count // 4))
    x, y = ((np.arange(n) + 0.5) / n for n in (columns, count // columns))
    return np.stack(np.meshgrid(x0 + x * (x1 - x0), y0 + y * (y1 - y0)), axis=-1)


def far_apart(site: Site, one_m: Floats, other_m: Floats) -> Mask:
    """Whether taking one point for the other is worse than the cells and bins are anyway."""
    least_m = max(site.cell_size_m or 0, 2 * site.quantizer.width_m.max())
    far = np.linalg.norm(one_m - other_m, axis=1) > least_m
    return np.asarray(far & (site.cell_at(one_m) != site.cell_at(other_m)))


def _extent_m(site: Site) -> float:
    places_m = site.anchors_m[:, :2]
    return float(np.linalg.norm(places_m[:, None] - places_m, axis=2).max())


def _degrees(site: Site) -> Finding | None:
    tiny = _extent_m(site) < min(_DEGREES_ACROSS, site.quantizer.width_m.min())
    largest = np.abs(site.anchors_m[:, :2]).max()
    if not (tiny and _DEGREES_ACROSS < largest <= 180) or site.settings.origin:
        return None
    x, y = site.anchors_m[0, :2]
    return Finding(
        "degrees",
        True,
        f"all TRPs lie within {_extent_m(site):.2g} m of ({x:g}, {y:g}), so these look like "
        "degrees typed as metres. Give each TRP latitude, longitude and height_m in place of "
        "position_m, and the area latitude and longitude in place of x_m and y_m. "
        "For a table of TRPs, use --column latitude=NAME --column longitude=NAME",
    )


def _one_bin(site: Site) -> Finding | None:
    if (extent_m := _extent_m(site)) >= (width_m := site.quantizer.width_m.min()):
        return None
    return Finding(
        "one-bin",
        True,
        f"the TRPs are at most {extent_m:.3g} m apart, which is within one bin of {width_m:.3g} m, "
        "so their bins cannot tell where the UE is. Check the unit, or use finer bins",
    )


def _in_line(site: Site) -> Finding | None:
    middle_m = site.anchors_m[:, :2].mean(axis=0)
    across = np.linalg.svd(site.anchors_m[:, :2] - middle_m, full_matrices=False)[2][1]
    points_m = area_points(site, 400).reshape(-1, 2)
    mirrored_m = points_m - 2 * ((points_m - middle_m) @ across)[:, None] * across
    # Within this, a point and its mirror image differ by under half a bin at every TRP.
    if np.abs((site.anchors_m[:, :2] - middle_m) @ across).max() > site.quantizer.width_m.min() / 4:
        return None
    inside = ((mirrored_m >= site.area_m[:2]) & (mirrored_m <= site.area_m[2:])).all(axis=1)
    if not (share := float((inside & far_apart(site, points_m, mirrored_m)).mean())):
        return None
    return Finding(
        "in-line",
        share > MOST_AMBIGUOUS,
        f"the TRPs stand in a line, so in {100 * share:.0f} % of the area two points fit every "
        "epoch, one on each side. Move a TRP off the line, or keep the area to one side of it",
    )


def _one_cell(site: Site) -> Finding | None:
    if site.zones:
        spread_m = area_points(site, 400).reshape(-1, 2)
        inner_m = site.cell_center_m(np.arange(site.cell_count))
        count = len(np.unique(site.cell_at(np.concatenate([spread_m, inner_m]))))
    else:
        count = site.cell_count
    if count > 1:
        return None
    x0, y0, x1, y1 = site.area_m
    return Finding(
        "one-cell",
        True,
        f"the area of {x1 - x0:.3g} m by {y1 - y0:.3g} m is one cell, so every decision is the "
        "same. Check the area's unit, or use smaller cells",
    )


def _heights(site: Site) -> Finding | None:
    """Surveys give heights above the sea, and the UE's is usually typed above the ground."""
    if (lowest_m := np.abs(site.anchors_m[:, 2]).min()) < min(_HIGHEST_M, max(_extent_m(site), 30)):
        return None
    return Finding(
        "heights",
        False,
        f"every TRP is {lowest_m:.0f} m or more above or below the UE. Check that ue_height_m "
        "counts from the same level as the TRPs' heights",
    )
