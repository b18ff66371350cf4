"""Where `packed` stops or starts to need fewer bytes than another layout."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from typing import Any

from oai_bridge.accounting.costs import layout_cost
from oai_bridge.accounting.link import Link
from oai_codec.layouts.packed import PACKED
from oai_codec.layouts.record import Layout
from oai_codec.nrppa.model import MAX_BATCH, MAX_TRPS

# The values that are tried: each small one, then doublings
_COUNTS = (*range(1, 16), *(2**n for n in range(4, MAX_BATCH.bit_length())))
_TRP_COUNTS = tuple(count for count in _COUNTS if count <= MAX_TRPS)


def break_even(link: Link, rival: Layout, table_bytes: int | None) -> dict[str, float | None]:
    """None stands for "never". Each point moves one setting and keeps the others, but the two
    rates are each found with the other at zero.
    """
    clean = replace(link, fallback_rate=0, flag_rate=0)
    lead, clean_lead = _lead(link, rival), _lead(clean, rival)
    return {
        "fewest_trps": _first(replace(link, gnbs=1), rival, "trps", _TRP_COUNTS),
        "smallest_batch": _first(link, rival, "batch", _COUNTS),
        "flag_rate": _rate(clean, rival, "flag_rate") if clean_lead > 0 else 0.0,
        "fallback_rate": _rate(clean, rival, "fallback_rate") if clean_lead > 0 else 0.0,
        "epochs_to_repay_tables": (
            math.ceil(table_bytes / lead) if table_bytes and lead > 0 else None
        ),
    }


def _lead(link: Link, rival: Layout) -> float:
    return layout_cost(link, rival) - layout_cost(link, PACKED)


def _first(link: Link, rival: Layout, setting: str, values: Iterable[Any]) -> int | None:
    return next((v for v in values if _lead(replace(link, **{setting: v}), rival) > 0), None)


def _rate(link: Link, rival: Layout, setting: str) -> float:
    """The cost is linear between whole numbers of fallbacks or flags in a batch."""
    limit = layout_cost(link, rival)

    @cache
    def cost(count: int) -> float:
        changes: dict[str, Any] = {setting: count / link.batch}
        return layout_cost(replace(link, **changes), PACKED)

    # From below, since a batch with many of either is slow to encode.
    high = 1
    while cost(high) < limit:
        if high == link.batch:
            return 1.0
        high = min(2 * high, link.batch)
    count = bisect_left(range(high), limit, high // 2, key=cost)
    below, above = cost(count - 1), cost(count)
    return (count - (above - limit) / (above - below)) / link.batch
