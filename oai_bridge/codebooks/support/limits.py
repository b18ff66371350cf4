"""The largest support that is built."""

from __future__ import annotations

import numpy as np

from oai_bridge.errors import BridgeError
from oai_bridge.sites import Site
from oai_codec.arrays import Ints
from oai_codec.codebook.model import tuple_limit
from oai_codec.codebook.rows import group_rows

_PAIRS = 300  # a modulus that fails hardly ever fails on fewer


class SupportTooLargeError(BridgeError):
    """`reason` is the message without the site's name and the cures."""

    reason = ""


def check_size(site: Site, tuples: float) -> None:
    """Refuse a support of `tuples` tuples if that is past the limit, and say what shrinks it."""
    limit = tuple_limit(len(site.trps))
    if tuples <= limit:
        return
    support = site.settings.support
    cures = [
        "a larger quantizer.bin_ns" if site.is_tdoa else "fewer quantizer.bins",
        site.modulus and "a smaller quantizer.modulus",
        support.timing_error_ns and "a smaller support.timing_error_ns",
        support.model == "grid" and "fewer support.grid_points",
        support.model == "calibrated" and "a lower --coverage",
        support.guard_bins and "a smaller support.guard_bins",
        "a smaller area",
        len(site.trps) > 3 and "fewer TRPs",
    ]
    reason = f"the support passes the limit of {limit:,} tuples"
    advice = ", ".join(cure for cure in cures if isinstance(cure, str))
    error = SupportTooLargeError(f"site {site.name}: {reason}; shrink it with {advice}")
    error.reason = reason
    raise error


def check_part(site: Site, bins: Ints, guards: int = 0) -> None:
    """Refuse a support early, if its distinct tuples `bins` alone need too large a modulus."""
    count = max(len(bins) + guards, 1)
    check_size(site, count * least_shifts(site))
    largest = tuple_limit(len(site.trps)) // count
    if not site.is_tdoa or site.modulus or largest >= _widest(bins):
        return
    # The moduli that the limit allows, from the largest down: one that works mostly comes first.
    if all(_mixes_cells(site, bins, m) for m in range(largest, 0, -1)):
        check_size(site, np.inf)


def least_shifts(site: Site) -> int:
    """How many symbol tuples a native tuple stands for; no useful modulus is below 4."""
    return (site.modulus or 4) if site.is_tdoa else 1


def _widest(bins: Ints) -> int:
    return int(bins.max(initial=0) - bins.min(initial=0)) + 1


def _mixes_cells(site: Site, bins: Ints, modulus: int) -> bool:
    """True only if two tuples of different cells fold together. A sample of pairs is tried."""
    group = group_rows(bins % modulus)[1]
    member = np.empty(len(bins), np.int64)
    member[group] = np.arange(len(bins))
    rows = np.flatnonzero(member[group] != np.arange(len(bins)))
    rows = rows[:: max(1, len(rows) // _PAIRS)]
    return bool((site.decide(bins[rows]) != site.decide(bins[member[group[rows]]])).any())
