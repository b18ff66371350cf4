"""Residuals: what is left of each range once the UE's position and transmit time are taken off."""

from __future__ import annotations

import numpy as np

from oai_bridge.estimators.least_squares import Bounds, least_squares
from oai_bridge.sites import M_PER_NS, Site
from oai_codec.arrays import Floats, Mask

_LEAST_FAULT_NS = 20.0  # indoor multipath on measured data stays below this
_FEWEST_TO_OUTVOTE = 3  # spare TRPs that a robust fit needs to be trusted with naming one


def fault_size_m(site: Site, resolution_m: float) -> float:
    """The smallest error at one TRP that counts as a fault."""
    error_ns = max(_LEAST_FAULT_NS, 2 * site.settings.support.timing_error_ns)
    return error_ns * M_PER_NS + resolution_m


def spare_trps(site: Site, range_m: Floats) -> Floats:
    """How many more TRPs heard each epoch than a position needs."""
    return np.asarray(np.isfinite(range_m).sum(axis=1) - 2.0 - site.is_tdoa)


def can_outvote(site: Site) -> bool:
    return len(site.trps) - 2 - site.is_tdoa >= _FEWEST_TO_OUTVOTE


def fit_m(
    site: Site, range_m: Floats, use: Mask | None = None, area: Bounds | None = None
) -> Floats:
    """Least-squares positions. Here and below, `range_m` is free of the stated clock biases."""
    use = np.isfinite(range_m) if use is None else use & np.isfinite(range_m)
    return least_squares(range_m, use, site.anchors_m, area or site.area_m, site.is_tdoa)


def at_position(site: Site, range_m: Floats, position_m: Floats, use: Mask | None = None) -> Floats:
    """The common term is the median of the TRPs in `use`, so that a fault stays at its TRP."""
    errors_m = range_m - site.distances_m(position_m)
    if not site.is_tdoa:
        return errors_m
    return errors_m - median(errors_m if use is None else np.where(use, errors_m, np.nan))[:, None]


def robust_residuals(site: Site, range_m: Floats) -> Floats:
    heard, robust = np.isfinite(range_m), site.with_settings(service={"estimator": "robust"})
    bins = site.quantizer.cut_distance(np.where(heard, range_m + site.bias_m, 0))
    fixes = robust.locate(bins, heard)
    checked = spare_trps(site, range_m)[:, None] >= 2  # one to show a fault, and one to place it
    return np.where(checked, at_position(site, range_m, fixes.position_m, fixes.used), np.nan)


def misfit_m(site: Site, range_m: Floats, area: Bounds | None = None) -> Floats:
    """Per epoch, the error at one TRP that would leave its largest least-squares residual."""
    heard = np.isfinite(range_m)
    errors_m = np.where(heard, range_m - site.distances_m(fit_m(site, range_m, area=area)), 0)
    count = np.maximum(heard.sum(axis=1), 1)
    errors_m -= site.is_tdoa * heard * (errors_m.sum(axis=1) / count)[:, None]
    # A fit absorbs the share of an error that its spare TRPs do not check.
    scale = count / np.maximum(spare_trps(site, range_m), 1)
    return np.where(count >= site.fewest_trps, np.abs(errors_m).max(axis=1) * scale, np.nan)


def median(values: Floats) -> Floats:
    """Along the last axis, without NaN; NaN where there is nothing else."""
    ordered, count = np.sort(values), np.isfinite(values).sum(axis=-1, keepdims=True)
    middle = [
        np.take_along_axis(ordered, np.maximum(at, 0), -1) for at in (count // 2, (count - 1) // 2)
    ]
    return np.asarray((middle[0] + middle[1])[..., 0] / 2)


def shown_residuals_ns(site: Site, range_m: Floats, truth_m: Floats) -> tuple[Floats, bool]:
    """For a chart, and whether they are at the true positions, which most epochs must have."""
    range_m = range_m - site.bias_m
    if by_truth := bool(np.isfinite(truth_m).all(axis=1).mean() > 0.5):
        residuals_m = at_position(site, range_m, truth_m)
    elif can_outvote(site):
        residuals_m = robust_residuals(site, range_m)
    else:
        residuals_m = at_position(site, range_m, fit_m(site, range_m))
    return residuals_m / M_PER_NS, by_truth
