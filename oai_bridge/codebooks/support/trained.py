"""What a recording teaches a codebook: fingerprints, and a support that covers its errors."""

from __future__ import annotations

import warnings

import numpy as np

from oai_bridge.codebooks.support.limits import check_part, check_size
from oai_bridge.codebooks.support.problem import normalize
from oai_bridge.errors import BridgeError
from oai_bridge.inputs.recording import Recording
from oai_bridge.locate.calibration import FEWEST_EPOCHS, less_common, measure_biases
from oai_bridge.sites import M_PER_NS, Site
from oai_codec.arrays import Floats, Ints
from oai_codec.codebook.rows import group_rows
from oai_tracer import InputWarning

_DRAWS = 250_000
_MOST_DRAWS = 8_000_000
_NEIGHBORS = 16


def with_fingerprints(site: Site, recording: Recording) -> Site:
    """Each native tuple of the recording stands for the mean of its true positions."""
    located = recording.with_truth("the fingerprint estimator")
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
    site, residuals_m = measure_biases(site, recording)
    return site, _envelope(site, None, _tame(site, residuals_m, recording.name), seed)


def _radio_map(site: Site, recording: Recording) -> tuple[Floats, Floats]:
    """Without coordinates, the epochs at the nearest true positions stand in for geometry."""
    from scipy.spatial import KDTree

    located = recording.with_truth("calibration without TRP coordinates").thinned()
    ranges_m = less_common(site, located.toa_ns * M_PER_NS)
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
        check_part(site, tuples[counts > 1])  # the support will be no smaller than these


def _resample(residuals_m: Floats, rng: np.random.Generator) -> Floats:
    """Half are whole epochs, which keeps what TRPs share; half are drawn TRP by TRP."""
    epochs, trps = residuals_m.shape
    rows = rng.integers(epochs, size=(_DRAWS, trps))
    rows[::2] = rows[::2, :1]
    # Silverman's bandwidth: a short recording has not shown its largest error yet.
    spread_m = np.subtract(*np.percentile(residuals_m, [75, 25], axis=0)) / 1.34
    blur_m = 0.9 * spread_m * epochs**-0.2 * rng.standard_normal(rows.shape)
    return np.asarray(residuals_m[rows, np.arange(trps)] + blur_m)
