"""Explanations of epochs that fit no position: the simplest one that fits is kept."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from oai_bridge.diagnosis.findings import Finding, listed
from oai_bridge.diagnosis.residuals import (
    at_position,
    can_outvote,
    fit_m,
    median,
    misfit_m,
    spare_trps,
)
from oai_bridge.diagnosis.sample import Watched
from oai_bridge.diagnosis.trp_faults import swapped, timing_faults
from oai_bridge.locate.biases import fit_biases
from oai_bridge.sites import M_PER_NS, Site
from oai_codec.arrays import Floats, Ints

_TRIED_EPOCHS = 100
_MOST_TRPS = 8  # beyond this many, one or two faulty TRPs are outvoted instead
_AREAS_AROUND = 1, 4
_CALIBRATE = "Measure the clocks with 'oai-bridge calibrate', best with --truth."


@dataclass(frozen=True)
class Misfits:
    """A stretch in which many epochs fit no position of the area."""

    site: Site
    epochs: Watched
    range_m: Floats  # of all epochs, without the stated biases
    rows: Ints
    when: str
    fault_m: float

    @property
    def tried_m(self) -> Floats:
        return self.range_m[self.rows[:: -(-len(self.rows) // _TRIED_EPOCHS)]]

    def left_m(self, range_m: Floats) -> float:
        """The misfit that most of these epochs stay under."""
        return _most(misfit_m(self.site, range_m))


class _Tried(NamedTuple):
    left_m: float  # the misfit that it leaves
    findings: Callable[[], list[Finding]]


def best_fitting(misfits: Misfits) -> list[Finding]:
    """An explanation that assumes more must fit clearly better."""
    tried = [explain(misfits) for explain in (_outside, _swap, _one_clock, _several_clocks)]
    enough_m = _about_as_good(misfits, min(each.left_m for each in tried))
    return next(filter(None, (each.findings() for each in tried if each.left_m < enough_m)), [])


def _about_as_good(misfits: Misfits, best_m: float) -> float:
    return min(misfits.fault_m, 1.5 * best_m + misfits.fault_m / 20)


def _outside(misfits: Misfits) -> _Tried:
    site, sizes_m = misfits.site, []
    low, high = np.reshape(site.area_m, (2, 2))
    for around in _AREAS_AROUND:
        x0, y0, x1, y1 = np.append(low, high) + around * max(high - low) * np.array([-1, -1, 1, 1])
        sizes_m.append(misfit_m(site, misfits.tried_m, (x0, y0, x1, y1)))
    return _Tried(_most(np.min(sizes_m, axis=0)), lambda: [outside(misfits.when)])


def outside(when: str) -> Finding:
    text = f"The UE seems to be outside the area {when}, so its cells are held at the edge."
    return Finding("outside", (), f"{text} Widen the site's area.")


def _swap(misfits: Misfits) -> _Tried:
    site, left_m = misfits.site, {}
    for a, b in itertools.combinations(range(len(site.trps) * (len(site.trps) <= _MOST_TRPS)), 2):
        range_m = misfits.tried_m + site.bias_m
        range_m[:, [a, b]] = range_m[:, [b, a]]
        left_m[site.trp_ids[a], site.trp_ids[b]] = misfits.left_m(range_m - site.bias_m)
    best_m = min(left_m.values(), default=np.inf)
    pairs = [pair for pair in left_m if left_m[pair] < _about_as_good(misfits, best_m)]
    # A UE at rest fits many a swap by chance.
    moves = np.ptp(fit_m(site, misfits.tried_m), axis=0).max() > 2 * misfits.fault_m
    return _Tried(best_m, lambda: [swapped(pairs)] if moves else [])


def _one_clock(misfits: Misfits) -> _Tried:
    site, tried_m, left_m = misfits.site, misfits.tried_m, {}
    for column in _possible(misfits):
        offsets_m = np.zeros(len(site.trps))
        offsets_m[column] = median(_without(site, tried_m, column)[:, column])
        left_m[column] = misfits.left_m(tried_m - np.nan_to_num(offsets_m))
    best_m = min(left_m.values(), default=np.inf)
    columns = [column for column in left_m if left_m[column] < _about_as_good(misfits, best_m)]
    return _Tried(best_m, lambda: _name(misfits, columns))


def _several_clocks(misfits: Misfits) -> _Tried:
    site, tried_m = misfits.site, misfits.tried_m
    if not len(tried_m := tried_m[spare_trps(site, tried_m) > 0]):
        return _Tried(np.inf, list)
    unknown_m = np.full((len(tried_m), 2), np.nan)
    biases_m = fit_biases(site, tried_m + site.bias_m, unknown_m).bias_m - site.bias_m

    def findings() -> list[Finding]:
        off = np.abs(biases_m - site.is_tdoa * np.median(biases_m)) > misfits.fault_m
        if can_outvote(site) and 0 < off.sum() <= len(off) / 4:
            others = np.broadcast_to(~off, misfits.range_m.shape)
            position_m = fit_m(site, misfits.range_m, others)
            own_m = at_position(site, misfits.range_m, position_m, others)
            residuals_m = np.where(misfits.epochs.known[:, None] & off, own_m, 0)
            return timing_faults(site, misfits.epochs, residuals_m, misfits.fault_m)
        text = (
            f"The clocks of several TRPs seem to have changed from the site's 'clock_bias_ns' "
            f"{misfits.when}; the geometry cannot tell which. {_CALIBRATE}"
        )
        return [Finding("clocks", (), text)]

    return _Tried(misfits.left_m(tried_m - biases_m), findings)


def _most(sizes_m: Floats) -> float:
    known_m = sizes_m[np.isfinite(sizes_m)]
    return float(np.percentile(known_m, 70)) if len(known_m) else np.inf


def one_trp(misfits: Misfits) -> list[Finding]:
    """The TRPs without which the others agree, whatever their error is."""
    return _name(misfits, _possible(misfits))


def _possible(misfits: Misfits) -> list[int]:
    columns = np.arange(len(misfits.site.trps))
    return [
        column
        for column in columns.tolist()
        if misfits.site.fewest_trps < len(columns) <= _MOST_TRPS
        and misfits.left_m(np.where(columns == column, np.nan, misfits.tried_m)) < misfits.fault_m
    ]


def _without(site: Site, range_m: Floats, column: int) -> Floats:
    others = np.broadcast_to(np.arange(len(site.trps)) != column, range_m.shape)
    enough = (others & np.isfinite(range_m)).sum(axis=1, keepdims=True) >= site.fewest_trps
    return np.where(
        enough, at_position(site, range_m, fit_m(site, range_m, others), others), np.nan
    )


def _name(misfits: Misfits, columns: list[int]) -> list[Finding]:
    site = misfits.site
    if len(columns) == 1:
        residuals_m = np.zeros_like(misfits.range_m)
        own_m = _without(site, misfits.range_m, columns[0])[:, columns[0]]
        residuals_m[:, columns[0]] = np.where(misfits.epochs.known, own_m, 0)
        return timing_faults(site, misfits.epochs, residuals_m, misfits.fault_m, can_outvote(site))
    if not columns:
        return []
    offsets_ns = [median(_without(site, misfits.tried_m, c)[:, c]) / M_PER_NS for c in columns]
    options = (
        f"TRP {site.trp_ids[c]} by {o:+,.0f} ns" for c, o in zip(columns, offsets_ns, strict=True)
    )
    text = (
        f"A clock is off or a direct path is blocked {misfits.when}, but the geometry cannot tell "
        f"at which TRP: it may be {listed(options, 'or')}. {_CALIBRATE}"
    )
    return [Finding("undetermined", (), text)]
