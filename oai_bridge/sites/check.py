"""How well a site can locate: the expected error over its area, and places with two solutions."""

from __future__ import annotations

import itertools
import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from oai_bridge.errors import BridgeError
from oai_bridge.estimators.least_squares import least_squares
from oai_bridge.sites import Source, load_unchecked
from oai_bridge.sites.estimators import USUAL_NOISE_NS
from oai_bridge.sites.geometry import (
    MOST_AMBIGUOUS,
    Finding,
    area_points,
    far_apart,
    quick_findings,
)
from oai_bridge.sites.quantizer import M_PER_NS
from oai_bridge.sites.site import Site
from oai_codec.arrays import Floats, Mask

_POINTS, _DRAWS = 900, 24
_PARTS = 4  # per axis; each part of the area is searched for a second solution
_WORTH_SAYING = 0.01  # of the area
_USELESS = 0.2  # a median error, as a share of the area's diagonal; guessing gives about 0.3


@dataclass(frozen=True, eq=False)
class ErrorMap:
    """Simulated epochs at the points of a grid. The arrays start with (rows, columns)."""

    noise_ns: float
    points_m: Floats
    errors_m: Floats  # one for each draw
    in_true_cell: float
    two_solutions: Mask


@dataclass(frozen=True, eq=False)
class SiteCheck:
    site: Site
    findings: tuple[Finding, ...]
    map: ErrorMap | None  # None where the geometry does not decide, or is not in metres

    @property
    def ok(self) -> bool:
        return not any(finding.fatal for finding in self.findings)

    def to_dict(self) -> dict[str, Any]:
        expected = self.map and {
            "noise_ns": round(self.map.noise_ns, 2),
            "error_m": {
                f"p{p}": round(float(np.percentile(self.map.errors_m, p)), 2) for p in (50, 90)
            },
            "in_true_cell": round(self.map.in_true_cell, 3),
            "two_solutions": round(float(self.map.two_solutions.mean()), 3),
        }
        return {
            "site": self.site.name,
            "ok": self.ok,
            "trps": len(self.site.trps),
            "cells": self.site.cell_count,
            "findings": [asdict(finding) for finding in self.findings],
            "expected": expected,
        }


def check_site(site: Site | Source, noise_ns: float | None = None) -> SiteCheck:
    """`noise_ns` is the deviation of each time; by default a third of the site's timing error."""
    site = site if isinstance(site, Site) else load_unchecked(site)
    if noise_ns is None:
        noise_ns = site.settings.support.timing_error_ns / 3 or USUAL_NOISE_NS
    if not 0 <= noise_ns <= 1e5:
        raise BridgeError(f"a noise of {noise_ns:g} ns: give 0 to 100,000")
    findings = quick_findings(site)
    checks = {finding.check for finding in findings}
    if "degrees" in checks or not site.estimator.geometric:
        return SiteCheck(site, tuple(findings), None)
    found = _error_map(site, noise_ns)
    if not any(finding.fatal for finding in findings):
        findings += _accuracy(site, float(np.median(found.errors_m)))
    if "in-line" not in checks and (share := found.two_solutions.mean()) >= _WORTH_SAYING:
        text = (
            f"in {100 * share:.0f} % of the area, a second point far from the true one fits the "
            "times as well. Add a TRP, or keep the area to where the TRPs surround it"
        )
        findings.append(Finding("two-solutions", bool(share > MOST_AMBIGUOUS), text))
    return SiteCheck(site, tuple(findings), found)


def _accuracy(site: Site, error_m: float) -> list[Finding]:
    diagonal_m = math.dist(site.area_m[:2], site.area_m[2:])
    if error_m > _USELESS * diagonal_m:
        text = (
            f"the median error of {error_m:.3g} m is little better than a guess. Check that the "
            "TRPs surround the area, and that both are in the same coordinates"
        )
        return [Finding("no-accuracy", True, text)]
    if site.cell_size_m and error_m > site.cell_size_m:
        text = (
            f"the median error of {error_m:.3g} m exceeds the cells of {site.cell_size_m:g} m, "
            "so most decisions name a wrong cell. Use larger cells, or finer bins"
        )
        return [Finding("small-cells", False, text)]
    return []


def _error_map(site: Site, noise_ns: float) -> ErrorMap:
    """Through the site's own quantizer and estimator, with every TRP in line of sight."""
    grid_m, rng = area_points(site, _POINTS), np.random.default_rng(0)
    points_m, shape = grid_m.reshape(-1, 2), grid_m.shape[:2]
    # Anywhere in its tile, since the grid's points could all be cell centres, or all edges.
    tile_m = grid_m[1, 1] - grid_m[0, 0]
    true_m = np.repeat(points_m, _DRAWS, axis=0)
    true_m += rng.uniform(-0.5, 0.5, true_m.shape) * tile_m
    ranges_m = rng.normal(site.distances_m(true_m) + site.bias_m, noise_ns * M_PER_NS)
    if site.is_tdoa:
        ranges_m += rng.uniform(0, site.quantizer.width_m[0], (len(true_m), 1))
    fixes = site.locate(site.quantizer.cut_distance(ranges_m))
    errors_m = np.linalg.norm(fixes.position_m - true_m, axis=1).reshape(*shape, _DRAWS)
    deviation_m = math.hypot(noise_ns * M_PER_NS, site.quantizer.width_m.max() / math.sqrt(12))
    twice = _two_solutions(site, points_m, deviation_m).reshape(shape)
    right = float((fixes.cell == site.cell_at(true_m)).mean())
    return ErrorMap(noise_ns, grid_m, errors_m, right, twice)


def _two_solutions(site: Site, points_m: Floats, deviation_m: float) -> Mask:
    """The points whose exact ranges have another minimum, within two deviations of fitting."""
    ranges_m, twice = site.distances_m(points_m), np.zeros(len(points_m), dtype=bool)
    heard, (low, high) = np.ones(ranges_m.shape, dtype=bool), np.reshape(site.area_m, (2, 2))
    size_m = (high - low) / _PARTS
    for part in np.array(list(itertools.product(range(_PARTS), repeat=2))):
        start, end = np.clip([low + (part + t) * size_m for t in (-0.1, 1.1)], low, high)
        bounds = start[0], start[1], end[0], end[1]
        other_m = least_squares(ranges_m, heard, site.anchors_m, bounds, site.is_tdoa)
        misfit_m = ranges_m - site.distances_m(other_m)
        misfit_m -= site.is_tdoa * misfit_m.mean(axis=1, keepdims=True)
        # A point that only the part's own border holds is no minimum of the whole area.
        held = (other_m < start + 1e-3) & (start > low) | (other_m > end - 1e-3) & (end < high)
        fits = np.linalg.norm(misfit_m, axis=1) < 2 * deviation_m
        twice |= fits & ~held.any(axis=1) & far_apart(site, points_m, other_m)
    return twice
