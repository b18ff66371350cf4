"""From native tuples to what the builder needs: cells, the guard's faults and the modulus."""

from __future__ import annotations

import numpy as np

from oai_bridge.codebooks.support.limits import check_part, check_size, least_shifts
from oai_bridge.errors import BridgeError
from oai_bridge.sites import Site
from oai_codec.arrays import Ints
from oai_codec.codebook import Support
from oai_codec.codebook.conflicts import Problem
from oai_codec.codebook.model import MAX_ALPHABET
from oai_codec.codebook.rows import RowIndex, distinct_rows


def pose_problem(
    site: Site, bins: Ints, usual: Ints | None = None, known_faults: Ints | None = None
) -> tuple[Site, Support, Problem]:
    """Label the distinct, sorted tuples `bins`. The site comes back with its modulus chosen.

    `usual` holds native tuples as often as they are expected; it gives the entropy figures.
    Those of `known_faults` that are outside the support are treated as the guard's are.
    """
    faulty = _faulty_tuples(site, bins)
    if known_faults is not None:
        faulty = np.concatenate([faulty, known_faults[RowIndex(bins).find(known_faults) < 0]])
    check_part(site, bins, len(faulty))  # before the service function, which takes long
    cells, guards = site.decide(bins), (faulty, site.decide(faulty))
    weights = None
    if site.is_tdoa:
        unfolded = Problem.of(Support(bins, cells, 0), guards)
        modulus = _modulus(site, unfolded)
        check_size(site, len(unfolded.tags) * modulus)
        site = site.with_settings(quantizer={"modulus": modulus})
    elif usual is not None:
        weights = np.stack([np.bincount(column, minlength=site.alphabet) for column in usual.T])
    guard_bins = site.settings.support.guard_bins
    support = Support(bins, cells, site.alphabet, site.is_tdoa, guard_bins, weights)
    return site, support, Problem.of(support, guards)


def normalize(site: Site, bins: Ints) -> Ints:
    """Native tuples as a support holds them."""
    return bins - bins[:, :1] if site.is_tdoa else site.quantizer.saturate(bins)


def _faulty_tuples(site: Site, bins: Ints) -> Ints:
    """The tuples outside the support that one TRP's error of up to the guard can give."""
    reach, index, faulty = site.settings.support.guard_bins, RowIndex(bins), bins[:0]
    for unit in np.eye(len(site.trps), dtype=np.int64):
        for error in (*range(-reach, 0), *range(1, reach + 1)):
            moved = normalize(site, bins + error * unit)
            faulty = distinct_rows(np.concatenate([faulty, moved[index.find(moved) < 0]]))
            check_size(site, (len(bins) + len(faulty)) * least_shifts(site))
    return faulty


def _modulus(site: Site, unfolded: Problem) -> int:
    """The site's own modulus or else the smallest, if folding by it keeps all cells apart."""

    # The first bins are all 0, so tuples that differ here differ under every common shift.
    def separates(modulus: int) -> bool:
        check_size(site, len(unfolded.tags) * modulus)
        folded = Problem(unfolded.symbols % modulus, unfolded.tags, modulus)
        return folded.is_zero_error(folded.identity())

    if site.modulus and separates(site.modulus):
        return site.modulus
    modulus = next(filter(separates, range(site.modulus or 1, MAX_ALPHABET + 1)), None)
    if modulus is None:
        raise BridgeError(
            f"site {site.name}: no modulus up to {MAX_ALPHABET} keeps the cells apart; "
            "use a larger quantizer.bin_ns"
        )
    if site.modulus:
        raise BridgeError(
            f"site {site.name}: quantizer.modulus = {site.modulus} folds tuples of different "
            f"cells together; use {modulus}, or leave it out"
        )
    return modulus
