"""What a recording teaches: clock biases, fingerprints, and a support that covers its errors."""

from __future__ import annotations

import warnings

import numpy as np

from oai_bridge.errors import BridgeError
from oai_bridge.sites import M_PER_NS, Site
from oai_bridge.sites.estimators import least_squares
from oai_bridge.sites.quantizer import Floats
from oai_bridge.support.limits import check_size
from oai_bridge.support.problem import normalize
from oai_bridge.support.recording import Recording
from oai_codec.codebook.rows import Ints, group_rows
from oai_tracer import InputWarning

FEWEST_EPOCHS = 20
_MOST_EPOCHS = 30_000  # evenly spaced ones are enough for biases and residuals
_DRAWS = 250_000
_MOST_DRAWS = 8_000_000
_NEIGHBORS = 16
_PRIOR = 0.003  # the weight of a site's stated biases, against a recording's weight of 1


def with_fingerprints(site: Site, recording: Recording) -> Site:
    """Each native tuple of the recording stands for the mean of its true positions."""
    located = _located(recording, "the fingerprint estimator")
    bins, group = group_rows(normalize(site, located.bins(site)))
    sums_m = np.column_stack([np.bincount(group, axis) for axis in located.truth_m.T])
    places_m = np.round(sums_m / np.bincount(group)[:, None], 4)
    points = [
        {"bins": b, "position_m": p} for b, p in zip(bins.tolist(), places_m.tolist(), strict=True)
    ]
    return site.with_settings(service={"fingerprints": points})


def calibrate(site: Site, recording: Recording, seed: int) -> tuple[Site, Ints]:
    """The site with measured clock biases, and the tuples that reach its `support.coverage`."""
    if len(recording) < FEWEST_EPOCHS:
        raise BridgeError(
            f"{recording.name}: {len(recording)} whole epochs are too few to calibrate on; "
            f"record at least {FEWEST_EPOCHS}, or state support.timing_error_ns instead of training"
        )
    if not site.has_coordinates:
        expected_m, residuals_m = _radio_map(site, recording)
        return site, _envelope(site, expected_m, _tame(site, residuals_m, recording.name), seed)
    if recording.located.sum() >= max(FEWEST_EPOCHS, len(recording) / 2):
        bias_m, residuals_m = _against_truth(site, _thinned(_located(recording, "")))
        if _spare_trps(site) >= 2:  # a fit then shows the errors, without those of the truth
            residuals_m = _fit(site, _thinned(recording), bias_m)[1]
    elif _spare_trps(site) >= 1:
        bias_m = _bias_without_truth(site, _thinned(recording))
        residuals_m = _fit(site, _thinned(recording), bias_m)[1]
    else:
        raise BridgeError(
            f"{recording.name}: with {len(site.trps)} TRPs a position explains any error, so "
            "calibration needs true positions; give a truth table"
        )
    trps = [
        {**table, "clock_bias_ns": round(bias / M_PER_NS, 3)}
        for table, bias in zip(site.to_table()["trps"], bias_m.tolist(), strict=True)
    ]
    site = site.with_settings(trps=trps)
    return site, _envelope(site, None, _tame(site, residuals_m, recording.name), seed)


def _against_truth(site: Site, recording: Recording) -> tuple[Floats, Floats]:
    errors_m = recording.toa_ns * M_PER_NS - site.distances_m(recording.truth_m)
    bias_m = np.median(_less_common(site, errors_m, mean=True), axis=0)
    absorbed = (
        1 / len(site.trps) if site.is_tdoa and len(site.trps) > 1 else 0
    )  # by the common term
    return bias_m, _less_common(site, errors_m - bias_m) / np.sqrt(1 - absorbed)


def _spare_trps(site: Site) -> int:
    return len(site.trps) - 2 - site.is_tdoa


def _fit(site: Site, recording: Recording, bias_m: Floats) -> tuple[Floats, Floats]:
    """The fitted positions, and their residuals scaled up by what the fit has absorbed."""
    ranges_m = recording.toa_ns * M_PER_NS - bias_m
    heard = np.ones(ranges_m.shape, dtype=bool)
    fit_m = least_squares(ranges_m, heard, site.anchors_m, site.area_m, site.is_tdoa)
    residuals_m = _less_common(site, ranges_m - site.distances_m(fit_m), mean=True)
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


def _radio_map(site: Site, recording: Recording) -> tuple[Floats, Floats]:
    """Without coordinates, the epochs at the nearest true positions stand in for geometry."""
    from scipy.spatial import KDTree

    located = _thinned(_located(recording, "calibration without TRP coordinates"))
    ranges_m = _less_common(site, located.toa_ns * M_PER_NS)
    ranks = np.arange(min(_NEIGHBORS, len(located))) + 1
    nearest = KDTree(located.truth_m).query(located.truth_m, ranks)[1]
    expected_m = np.median(ranges_m[nearest], axis=1)
    return expected_m, ranges_m - expected_m


def _tame(site: Site, residuals_m: Floats, name: str) -> Floats:
    """Without false detections. No support can cover those, and a flag is the right answer."""
    worst_m = np.abs(residuals_m).max(axis=1)
    limit_m = max(8 * site.quantizer.width_m.max(), 10 * np.percentile(worst_m, 75))
    if wild := int((worst_m > limit_m).sum()):
        warnings.warn(
            f"{name}: {wild} of {len(worst_m)} epochs are off by more than {limit_m:.3g} m and "
            "count as faults; the coverage applies to the others",
            InputWarning,
            stacklevel=2,
        )
    return np.asarray(residuals_m[worst_m <= limit_m])


def _envelope(site: Site, expected_m: Floats | None, residuals_m: Floats, seed: int) -> Ints:
    """The likeliest tuples of positions in the area plus resampled residuals.

    Tuples drawn only once estimate the share that was never drawn (Good and Turing), so drawing
    goes on until those are well within what the coverage may miss.
    """
    rng, coverage = np.random.default_rng(seed), site.settings.support.coverage
    tuples, counts = np.zeros((0, len(site.trps)), dtype=np.int64), np.zeros(0, dtype=np.int64)
    while True:
        if expected_m is None:
            positions_m = rng.uniform(site.area_m[:2], site.area_m[2:], (_DRAWS, 2))
            ranges_m = site.distances_m(positions_m) + site.bias_m
        else:
            ranges_m = rng.choice(expected_m, _DRAWS)
        ranges_m += _resample(residuals_m, rng)
        if site.is_tdoa:
            ranges_m += rng.uniform(0, site.quantizer.width_m[0], (_DRAWS, 1))
        drawn = normalize(site, site.bins(site.to_rtoa(ranges_m / M_PER_NS)))
        tuples, group = group_rows(np.concatenate([tuples, drawn]))
        counts = np.bincount(group, np.concatenate([counts, np.ones(_DRAWS)])).astype(np.int64)
        # Each tuple's share, less the draw that found it: what a fresh draw would show.
        order = np.argsort(-counts, kind="stable")
        seen = counts[order]
        covered = np.cumsum(seen * (seen > 1)) / counts.sum()
        if covered[-1] >= coverage:
            return tuples[order[: np.searchsorted(covered, coverage) + 1]]
        if counts.sum() >= _MOST_DRAWS:
            warnings.warn(
                f"site {site.name}: the residuals are too wide for a coverage of {coverage:g}; "
                f"the support reaches about {covered[-1]:.4f}",
                stacklevel=2,
            )
            return tuples
        check_size(site, len(tuples))


def _resample(residuals_m: Floats, rng: np.random.Generator) -> Floats:
    """Half are whole epochs, which keeps what TRPs share; half are drawn TRP by TRP."""
    epochs, trps = residuals_m.shape
    rows = rng.integers(epochs, size=(_DRAWS, trps))
    rows[::2] = rows[::2, :1]
    # Silverman's bandwidth: a short recording has not shown its largest error yet.
    spread_m = np.subtract(*np.percentile(residuals_m, [75, 25], axis=0)) / 1.34
    blur_m = 0.9 * spread_m * epochs**-0.2 * rng.standard_normal(rows.shape)
    return np.asarray(residuals_m[rows, np.arange(trps)] + blur_m)


def _less_common(site: Site, errors_m: Floats, mean: bool = False) -> Floats:
    """For UL-TDOA, without each epoch's common term. The median leaves an outlier at its TRP."""
    if not site.is_tdoa:
        return errors_m
    return np.asarray(errors_m - (np.mean if mean else np.median)(errors_m, axis=1, keepdims=True))


def _located(recording: Recording, purpose: str) -> Recording:
    known = recording.located
    if not known.any():
        raise BridgeError(
            f"{recording.name}: holds no true positions, which {purpose} needs; "
            "give a truth table, or name the columns with --column x=... --column y=..."
        )
    return Recording(recording.name, recording.toa_ns[known], recording.truth_m[known])


def _thinned(recording: Recording) -> Recording:
    stride = -(-len(recording) // _MOST_EPOCHS)
    return Recording(recording.name, recording.toa_ns[::stride], recording.truth_m[::stride])
