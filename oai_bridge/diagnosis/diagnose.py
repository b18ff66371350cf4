"""From a sample of epochs to findings.

Epochs that fit the geometry give none. Otherwise the best evidence speaks: true positions, then
an explanation under which all TRPs agree, then a majority of the TRPs.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from oai_bridge.diagnosis import hypotheses
from oai_bridge.diagnosis.findings import FEWEST_EPOCHS, GROSS, Finding, lasting, period, stretch
from oai_bridge.diagnosis.hypotheses import Misfits
from oai_bridge.diagnosis.residuals import (
    at_position,
    can_outvote,
    fault_size_m,
    median,
    misfit_m,
    robust_residuals,
)
from oai_bridge.diagnosis.sample import Watched
from oai_bridge.diagnosis.trp_faults import constant_trps, nlos_cure, silent_trps, timing_faults
from oai_bridge.sites import M_PER_NS, Site
from oai_codec.arrays import Floats

_HEALTHY_MISFITS = 0.1  # of the epochs, if they are scattered
_SHOWING = 0.35


def diagnose(site: Site, epochs: Watched, resolution_m: float = 0.0) -> list[Finding]:
    """`resolution_m` is the step of the ranges, where they are as coarse as bins."""
    findings = list(silent_trps(site, epochs))
    if not site.has_coordinates or site.settings.service.estimator == "fingerprint":
        return findings
    fault_m = fault_size_m(site, resolution_m)
    if _misfits(site, epochs, fault_m) is None:
        return findings
    findings += (constant := list(constant_trps(site, epochs, fault_m)))
    stuck = np.isin(site.trp_ids, [finding.trp_ids[0] for finding in constant])
    epochs = replace(epochs, range_m=np.where(stuck, np.nan, epochs.range_m))
    if (misfits := _misfits(site, epochs, fault_m)) is None:
        return findings
    explanations = (
        _by_truth,
        hypotheses.best_fitting,
        _by_majority,
        hypotheses.one_trp,
        _unexplained,
    )
    return findings + next(filter(None, (explain(misfits) for explain in explanations)))


def _misfits(site: Site, epochs: Watched, fault_m: float) -> Misfits | None:
    range_m = epochs.range_m - site.bias_m
    size_m = np.where(epochs.known, misfit_m(site, range_m), 0)
    counted, unfit = np.isfinite(size_m), size_m > fault_m
    gross = size_m > GROSS * fault_m
    rows = lasting(size_m, fault_m)
    if rows is None and gross.sum() < max(_HEALTHY_MISFITS * counted.sum(), FEWEST_EPOCHS):
        return None
    # A fit absorbs a fault at some places, so the fault outlasts the epochs that show it.
    wide = stretch(gross if gross.sum() > unfit.sum() / 2 else unfit, counted, _SHOWING)
    if rows is None or wide is None:
        rows, when = (
            np.flatnonzero(unfit),
            f"in {100 * unfit.sum() / counted.sum():.0f} % of the epochs",
        )
    else:
        span = np.arange(min(rows[0], wide[0]), max(rows[-1], wide[-1]) + 1)
        rows, when = span[counted[span] & epochs.known[span]], period(epochs, span, counted)
    return Misfits(site, epochs, range_m, rows, when, fault_m)


def _by_truth(misfits: Misfits) -> list[Finding]:
    site, epochs, fault_m = misfits.site, misfits.epochs, misfits.fault_m
    true_m = epochs.truth_m[misfits.rows]
    located = np.isfinite(true_m).all(axis=1)
    if located.sum() < min(FEWEST_EPOCHS, len(true_m)):
        return []
    if ((true_m < site.area_m[:2]) | (true_m > site.area_m[2:]))[located].any(axis=1).mean() > 0.5:
        return [hypotheses.outside(misfits.when)]
    residuals_m = at_position(site, misfits.range_m, epochs.truth_m)
    own_m = residuals_m[misfits.rows[located]].T
    offsets_m = median(own_m)
    if _most_agree(residuals_m[misfits.rows[located]], fault_m, 0.7):
        return _by_residuals(misfits, residuals_m)
    if np.nanmax(median(np.abs(own_m - offsets_m[:, None]))) > fault_m / 2:
        return []
    each = (
        f"TRP {trp_id} {offset_m / M_PER_NS:+,.0f}"
        for trp_id, offset_m in zip(
            site.trp_ids, offsets_m - site.is_tdoa * np.nanmean(offsets_m), strict=True
        )
        if np.isfinite(offset_m)
    )
    text = (
        f"The TRPs' clocks have changed from the site's 'clock_bias_ns' {misfits.when}, in ns: "
        f"{', '.join(each)}. Measure them with 'oai-bridge calibrate --truth'."
    )
    off = np.array(site.trp_ids)[np.abs(offsets_m) > fault_m]
    return [Finding("clocks", tuple(off.tolist()), text)]


def _by_majority(misfits: Misfits) -> list[Finding]:
    site, epochs, fault_m = misfits.site, misfits.epochs, misfits.fault_m
    if not can_outvote(site):
        return []
    residuals_m = np.where(epochs.known[:, None], robust_residuals(site, misfits.range_m), 0)
    if not _most_agree(residuals_m[misfits.rows], fault_m, 0.6):
        return []
    return _by_residuals(misfits, residuals_m)


def _most_agree(residuals_m: Floats, fault_m: float, share: float) -> bool:
    return bool((np.abs(residuals_m) < fault_m).sum() >= share * np.isfinite(residuals_m).sum())


def _by_residuals(misfits: Misfits, residuals_m: Floats) -> list[Finding]:
    site = misfits.site
    named = timing_faults(site, misfits.epochs, residuals_m, misfits.fault_m)
    others_m = residuals_m[:, ~np.isin(site.trp_ids, [i for f in named for i in f.trp_ids])]
    late, early = (others_m > misfits.fault_m).sum(), (others_m < -misfits.fault_m).sum()
    share = late / max(np.isfinite(others_m).sum(), 1)
    if share < (0.05 if named else 0.02) or late < 2 * early:
        return named
    text = (
        f"{100 * share:.0f} % of all links are late, at no one TRP. Direct paths are often blocked:"
    )
    return [*named, Finding("late_links", (), f"{text} {nlos_cure(site)}")]


def _unexplained(misfits: Misfits) -> list[Finding]:
    text = (
        f"No position fits the times {misfits.when}, and the geometry cannot tell which TRP is at "
        "fault. Direct paths may be blocked; also check the TRPs' positions, their antennas' order "
        "and the input's unit."
    )
    return [Finding("unexplained", (), text)]
