"""The smallest moduli that keep a geometric codebook's flags within the site's flag rate.

All TRPs get a base modulus, and some a multiple of it: where TRPs stand in rows, a few large
moduli break the symmetry that would otherwise ask for large ones everywhere. A multiple only
removes unfoldings, so one search at the base modulus judges every choice of those TRPs.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from oai_bridge.codebooks.geometric.unfolding import Unfolder
from oai_bridge.errors import BridgeError
from oai_bridge.sites import M_PER_NS, Site
from oai_codec.arrays import Ints, Mask
from oai_codec.codebook.build import Progress
from oai_codec.codebook.model import MAX_ALPHABET

_FACTORS = (2, 3)
# Epochs, and the share of them in doubt beyond which multiples would cost more than they save.
_PROBES = (5, 0.99), (64, 0.7)


@dataclass(frozen=True, eq=False)
class Trial:
    """Native tuples, of which at most `allowed` may unfold to a tuple of another cell."""

    bins: Ints
    heard: Mask
    allowed: int


@dataclass(frozen=True, eq=False)
class _Rivals:
    """A trial's unfoldings at the base modulus that give another cell than their epoch's."""

    epoch: Ints
    turns: Ints  # (rivals, TRPs): the distance from the epoch's own bins, in base moduli
    heard: Mask
    spare: int  # how many epochs may keep a rival


def choose_moduli(
    site: Site, error_ns: float, trials: Sequence[Trial], progress: Progress | None = None
) -> tuple[int, ...]:
    """The moduli of the lowest rate found that pass all trials. The first trial is the probe."""
    largest = site.quantizer.bins or MAX_ALPHABET
    cells = [site.decide(trial.bins, trial.heard) for trial in trials]
    best: tuple[int, ...] | None = None
    for done, base in enumerate(_bases(site, error_ns, largest)):
        if best and _colors((base,) * len(site.trps)) >= _colors(best):
            break
        if progress:
            progress(done, None)
        unfolder = Unfolder(site, base, error_ns)
        if _is_hopeless(site, unfolder, base, trials[0], cells[0]):
            continue
        rivals = [_rivals(site, unfolder, base, *each) for each in zip(trials, cells, strict=True)]
        for factor in _FACTORS:
            enlarged = _enlarge(site, rivals, factor)
            if enlarged is None or (enlarged and base * factor > largest):
                continue
            moduli = tuple(base * (factor if i in enlarged else 1) for i in range(len(site.trps)))
            best = min(best or moduli, moduli, key=_colors)
    if best is None:
        raise BridgeError(
            f"site {site.name}: no modulus up to {largest} keeps the flags within "
            f"support.flag_rate at a timing error of {error_ns:g} ns; use a larger "
            "quantizer.bin_ns or support.flag_rate"
        )
    return best


def _bases(site: Site, error_ns: float, largest: int) -> Iterator[int]:
    # Below twice the bins that a healthy TRP can give, most faults of a TRP would go unflagged.
    healthy_bins = 1 + 2 * error_ns * M_PER_NS / site.quantizer.width_m.min()
    base = max(4, math.ceil(2 * healthy_bins))
    while base < largest:
        yield base
        base += max(1, base // 24)
    yield largest


def _is_hopeless(site: Site, unfolder: Unfolder, base: int, trial: Trial, cells: Ints) -> bool:
    for count, share in _PROBES:
        allowed = int(count * max(share, 2 * trial.allowed / len(trial.bins)))
        probe = Trial(trial.bins[:count], trial.heard[:count], allowed)
        seen = _rivals(site, unfolder, base, probe, cells)
        if len(np.unique(seen.epoch)) > seen.spare:
            return True
    return False


def _colors(moduli: Sequence[int]) -> int:
    return math.prod(modulus + 1 for modulus in moduli)


def _rivals(site: Site, unfolder: Unfolder, base: int, trial: Trial, cells: Ints) -> _Rivals:
    found = unfolder.unfold(np.where(trial.heard, trial.bins % base, -1))
    heard = trial.heard[found.epoch]
    other = site.decide(found.bins, heard) != cells[found.epoch]
    epoch = found.epoch[other]
    turns = (found.bins[other] - trial.bins[epoch]) // base
    return _Rivals(epoch, turns, heard[other], trial.allowed - int(found.too_many.sum()))


def _enlarge(site: Site, rivals: Sequence[_Rivals], factor: int) -> list[int] | None:
    """TRPs whose modulus must grow by `factor`, taken greedily; None if all are not enough."""
    # Per rival and TRP, a bit for each common shift under which the TRP's colour stays the same.
    every = (1 << factor) - 1 if site.is_tdoa else 1
    shifts = [np.where(r.heard, 1 << r.turns % factor, every).T & every for r in rivals]

    def excess(trps: Sequence[int]) -> int:
        total = 0
        for own, bits in zip(rivals, shifts, strict=True):
            left = np.bitwise_and.reduce(bits[list(trps)], axis=0, initial=every) > 0
            total += max(0, len(np.flatnonzero(np.diff(own.epoch[left], prepend=-1))) - own.spare)
        return total

    everyone = range(len(site.trps))
    if excess(everyone):
        return None
    chosen: list[int] = []
    while excess(chosen):
        # For UL-TDOA, one larger modulus alone tells nothing: the common term absorbs it.
        size = 2 if site.is_tdoa and not chosen else 1
        steps = itertools.combinations([trp for trp in everyone if trp not in chosen], size)
        chosen += min(steps, key=lambda step: excess([*chosen, *step]))
    return chosen
