"""The TRPs' clock biases from a recording, with true positions or without."""

from __future__ import annotations

import numpy as np

from oai_bridge.errors import BridgeError
from oai_bridge.estimators.least_squares import least_squares
from oai_bridge.inputs.recording import Recording
from oai_bridge.sites import M_PER_NS, Site
from oai_codec.arrays import Floats

FEWEST_EPOCHS = 20
_PRIOR = 0.003  # the weight of a site's stated biases, against a recording's weight of 1


def measure_biases(site: Site, recording: Recording) -> tuple[Site, Floats]:
    """The site with its measured biases, and the errors in metres that are left."""
    if recording.located.sum() >= max(FEWEST_EPOCHS, len(recording) / 2):
        bias_m, residuals_m = _against_truth(site, recording.with_truth("").thinned())
        if _spare_trps(site) >= 2:  # a fit then shows the errors, without those of the truth
            residuals_m = _fit(site, recording.thinned(), bias_m)[1]
    elif _spare_trps(site) >= 1:
        bias_m = _bias_without_truth(site, recording.thinned())
        residuals_m = _fit(site, recording.thinned(), bias_m)[1]
    else:
        raise BridgeError(
            f"{recording.name}: with {len(site.trps)} TRPs a position explains any error, so "
            "calibration needs true positions; give a truth table"
        )
    trps = [
        {**table, "clock_bias_ns": round(bias / M_PER_NS, 3)}
        for table, bias in zip(site.to_table()["trps"], bias_m.tolist(), strict=True)
    ]
    return site.with_settings(trps=trps), residuals_m


def _against_truth(site: Site, recording: Recording) -> tuple[Floats, Floats]:
    errors_m = recording.toa_ns * M_PER_NS - site.distances_m(recording.truth_m)
    bias_m = np.median(less_common(site, errors_m, mean=True), axis=0)
    absorbed = (
        1 / len(site.trps) if site.is_tdoa and len(site.trps) > 1 else 0
    )  # by the common term
    return bias_m, less_common(site, errors_m - bias_m) / np.sqrt(1 - absorbed)


def _spare_trps(site: Site) -> int:
    return len(site.trps) - 2 - site.is_tdoa


def _fit(site: Site, recording: Recording, bias_m: Floats) -> tuple[Floats, Floats]:
    """The fitted positions, and their residuals scaled up by what the fit has absorbed."""
    ranges_m = recording.toa_ns * M_PER_NS - bias_m
    heard = np.ones(ranges_m.shape, dtype=bool)
    fit_m = least_squares(ranges_m, heard, site.anchors_m, site.area_m, site.is_tdoa)
    residuals_m = less_common(site, ranges_m - site.distances_m(fit_m), mean=True)
    return fit_m, residuals_m * np.sqrt(len(site.trps) / _spare_trps(site))


def _bias_without_truth(site: Site, recording: Recording) -> Floats:
    """Gauss-Newton on the part of the errors that no position explains.

    What the UE's path cannot tell from a move of the UE stays as the site states it.
    """
    trps, bias_m = len(site.trps), site.bias_m
    for _ in range(5):
        fit_m, residuals_m = _fit(site, recording, bias_m)
        misfit_m = np.linalg.norm(residuals_m, axis=1)
        usual = misfit_m <= 4 * np.median(misfit_m)
        fit_m, residuals_m = fit_m[usual], residuals_m[usual] * np.sqrt(_spare_trps(site) / trps)
        distances_m = np.maximum(site.distances_m(fit_m), 1e-6)[..., None]
        slopes = (fit_m[:, None] - site.anchors_m[:, :2]) / distances_m
        if site.is_tdoa:
            slopes = np.dstack([slopes, np.ones(residuals_m.shape)])
        unexplained = np.eye(trps) - slopes @ np.linalg.pinv(slopes)
        pull_m = np.einsum("eij,ej->i", unexplained, residuals_m) / len(fit_m)
        normal = unexplained.mean(axis=0) + _PRIOR * np.eye(trps)
        bias_m = bias_m + np.linalg.solve(normal, pull_m - _PRIOR * (bias_m - site.bias_m))
    return bias_m


def less_common(site: Site, errors_m: Floats, mean: bool = False) -> Floats:
    """For UL-TDOA, without each epoch's common term. The median leaves an outlier at its TRP."""
    if not site.is_tdoa:
        return errors_m
    return np.asarray(errors_m - (np.mean if mean else np.median)(errors_m, axis=1, keepdims=True))
