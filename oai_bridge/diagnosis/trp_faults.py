"""The fault of each TRP, from residuals that already lie at the TRP that caused them."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from oai_bridge.diagnosis.findings import FEWEST_EPOCHS, Finding, lasting, period, stretch
from oai_bridge.diagnosis.residuals import median
from oai_bridge.diagnosis.sample import Watched
from oai_bridge.sites import M_PER_NS, Site
from oai_codec.arrays import Floats, Ints

_BY_CHANCE = 1e-9
_OFTEN = 0.1  # of the epochs, and more than twice as often as the other TRPs


def silent_trps(site: Site, epochs: Watched) -> Iterator[Finding]:
    heard = np.isfinite(epochs.range_m) | ~epochs.known[:, None]
    counted = np.asarray(heard.any(axis=1))
    shares = (~heard[counted]).sum(axis=0) / max(counted.sum(), 1)
    for column, trp_id in enumerate(site.trp_ids):
        usual = float(np.median(np.delete(shares, column))) if len(shares) > 1 else 0.0
        rows = stretch(~heard[:, column], counted)
        # Where links often fail, a run must be longer than chance makes it.
        least = max(min(FEWEST_EPOCHS, counted.sum()), -20 / np.log(np.clip(usual, 1e-9, 0.9)))
        if rows is not None and len(rows) >= least and heard[rows, column].mean() < 0.05:
            what = f"is silent {period(epochs, rows, counted)}"
        elif shares[column] > 2 * usual + 2 * _OFTEN and counted.sum() >= 3 * FEWEST_EPOCHS:
            what = f"is silent in {100 * shares[column]:.0f} % of the epochs"
        else:
            continue
        cure = "Check its antenna, its cable and its gNB, or take it out of the site."
        yield Finding("silent", (trp_id,), f"TRP {trp_id} {what}. {cure}")


def constant_trps(site: Site, epochs: Watched, fault_m: float) -> Iterator[Finding]:
    """A value that repeats exactly while those of most other TRPs move far."""
    for column, trp_id in enumerate(site.trp_ids):
        counted = np.isfinite(epochs.range_m[:, column])
        same = np.zeros(len(epochs), np.bool_)
        same[counted] = np.diff(epochs.range_m[counted, column], append=np.inf) == 0
        if (rows := stretch(same, counted)) is None or same[rows].mean() < 0.95:
            continue
        others = np.delete(epochs.range_m[rows], column, axis=1).T
        moving = (np.abs(others - median(others)[:, None]) > fault_m).any(axis=1)
        repeats = np.mean(np.diff(others) == 0)
        most_move = 2 * moving.sum() >= np.isfinite(others).any(axis=1).sum() > 0
        if most_move and repeats ** len(rows) < _BY_CHANCE:
            value_ns = median(epochs.range_m[rows, column]) / M_PER_NS
            yield Finding(
                "constant",
                (trp_id,),
                f"TRP {trp_id} reports the same time, {value_ns:,.0f} ns, "
                f"{period(epochs, rows, counted)}, while the others change. It measures nothing: "
                "check its receiver, or take it out of the site.",
            )


def timing_faults(
    site: Site, epochs: Watched, residuals_m: Floats, fault_m: float, sure: bool = True
) -> list[Finding]:
    """`residuals_m` is NaN where unknown, and 0 for an epoch that is known to fit."""
    counted, off = np.isfinite(residuals_m), np.abs(residuals_m) > fault_m
    late = (residuals_m > fault_m).sum(axis=0) / np.maximum(counted.sum(axis=0), 1)
    findings: list[Finding] = []
    named: set[int] = set()
    for a, b in itertools.combinations(np.flatnonzero(off.mean(axis=0) > _OFTEN).tolist(), 2):
        if named.isdisjoint((a, b)) and _are_swapped(site, epochs, residuals_m, (a, b), fault_m):
            findings.append(swapped([(site.trp_ids[a], site.trp_ids[b])]))
            named |= {a, b}
    for column in (column for column in range(len(site.trps)) if column not in named):
        trp_id, own = site.trp_ids[column], residuals_m[:, column]
        usual = float(np.median(np.delete(late, column)))
        rows = lasting(np.abs(own), fault_m)
        when = "" if rows is None else period(epochs, rows, counted[:, column])
        if rows is not None and (clock := _clock(trp_id, own[rows], rows, when, fault_m, sure)):
            findings.append(clock)
        elif late[column] > 2 * usual + _OFTEN and off[:, column].sum() >= FEWEST_EPOCHS:
            late_ns = np.median(own[own > fault_m]) / M_PER_NS
            text = (
                f"TRP {trp_id} is late in {100 * late[column]:.0f} % of the epochs, typically by "
                f"{late_ns:,.0f} ns. Its direct path is often blocked: {nlos_cure(site)}"
            )
            findings.append(Finding("late", (trp_id,), text))
        elif rows is not None and 2 * len(rows) > counted[:, column].sum():
            text = (
                f"TRP {trp_id} reports times that do not fit the others {when}. Check its position "
                "in the site and its receiver."
            )
            findings.append(Finding("unfit", (trp_id,), text))
    return findings


def swapped(pairs: list[tuple[int, int]]) -> Finding:
    names = ", or else those of TRPs ".join(f"{a} and {b}" for a, b in pairs)
    doubt = "; the geometry cannot tell which" if len(pairs) > 1 else ""
    text = f"The antennas of TRPs {names} seem swapped{doubt}. Swap their cables, or their"
    return Finding("swapped", pairs[0] * (not doubt), f"{text} 'antenna' keys in the site.")


def nlos_cure(site: Site) -> str:
    if site.settings.service.estimator == "robust":
        return "the robust estimator leaves such times out where enough TRPs remain."
    return "--estimator robust leaves such times out where enough TRPs remain."


def _are_swapped(
    site: Site, epochs: Watched, residuals_m: Floats, pair: tuple[int, int], fault_m: float
) -> bool:
    """Each then has the other's distance, so its residual is the difference of their ranges."""
    (first, second), (a, b) = residuals_m[:, pair].T, (epochs.range_m - site.bias_m)[:, pair].T
    rows = np.abs(first) + np.abs(second) > 2 * fault_m
    left_m = np.maximum(np.abs(first - (a - b)), np.abs(second - (b - a)))[rows]
    return bool(rows.sum() >= min(FEWEST_EPOCHS, len(rows)) and median(left_m) < fault_m / 2)


def _clock(
    trp_id: int, own_m: Floats, rows: Ints, when: str, fault_m: float, sure: bool
) -> Finding | None:
    """A steady or steadily growing residual."""
    offset_m, cure = float(np.median(own_m)), "Synchronize it, or measure its 'clock_bias_ns'"
    if np.median(np.abs(own_m - offset_m)) < min(fault_m / 2, abs(offset_m) / 5) + fault_m / 10:
        passing = " A blocked direct path would look the same." * (offset_m > 0 and "until" in when)
        passing += " With so few TRPs, other clocks may have changed too." * (not sure)
        return Finding(
            "clock",
            (trp_id,),
            f"The clock of TRP {trp_id} is off by {offset_m / M_PER_NS:+,.0f} ns {when}.{passing} "
            f"{cure} with 'oai-bridge calibrate'.",
        )
    trend_m = np.polyval(np.polyfit(rows, own_m, 1), rows)
    if len(rows) < FEWEST_EPOCHS or np.median(np.abs(own_m - trend_m)) > fault_m / 3:
        return None
    start_ns, end_ns = trend_m[[0, -1]] / M_PER_NS
    text = f"The clock of TRP {trp_id} drifts from {start_ns:+,.0f} to {end_ns:+,.0f} ns {when}."
    return Finding("drift", (trp_id,), f"{text} Lock it to the other TRPs' time source.")
