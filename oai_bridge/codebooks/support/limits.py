"""The largest support that is built."""

from __future__ import annotations

from oai_bridge.errors import BridgeError
from oai_bridge.sites import Site

MAX_TUPLES = 4_000_000  # symbol tuples, with every common shift and the guard's faulty tuples
MAX_ENTRIES = 40_000_000  # tuples times TRPs


def check_size(site: Site, tuples: float) -> None:
    """Refuse a support of `tuples` tuples if that is past the limit, and say what shrinks it."""
    limit = min(MAX_TUPLES, MAX_ENTRIES // len(site.trps))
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
    raise BridgeError(
        f"site {site.name}: the support passes the limit of {limit:,} tuples; "
        f"shrink it with {', '.join(cure for cure in cures if isinstance(cure, str))}"
    )
