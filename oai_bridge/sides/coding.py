"""One gNB's lookup: UL-RTOA values to colours or bins, or the reason why they go native."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from oai_bridge.errors import BridgeError
from oai_bridge.sides.clock import in_validity
from oai_bridge.sides.columns import Ints, Mask, at_any_trp
from oai_bridge.sides.link import bins_id, gnb_columns
from oai_bridge.sides.measured import out_of_range
from oai_bridge.sites import Site
from oai_codec.codebook import Codebook
from oai_codec.nrppa.model import REASONS, Reason
from oai_codec.nrppa.shapes import WINDOW_FIELDS
from oai_codec.nrppa.wire import CODED, Digits
from oai_codec.rtoa import max_value


@dataclass(frozen=True, eq=False)
class GnbCode:
    """A gNB's share of a codebook: its own TRPs' tables, and no decoder."""

    site: Site  # as the codebook was built for it
    id: int
    tables: tuple[Ints, ...]
    valid_from: float | None = None
    valid_until: float | None = None
    covers: Callable[[Ints], Mask] | None = None  # the whole-tuple check, on native bins

    @classmethod
    def of(cls, site: Site, codebook: Codebook, gnb: int, check_support: bool = False) -> GnbCode:
        gnbs = gnb_columns(site)
        if check_support and len(gnbs) > 1:
            raise BridgeError(
                f"site {site.name} has {len(gnbs)} gNBs; only a gNB that holds all TRPs can check "
                "the whole tuple against the support"
            )
        tables = tuple(codebook.tables[column] for column in gnbs[gnb])
        covers = codebook.covers if check_support else None
        return cls(site, codebook.id, tables, codebook.valid_from, codebook.valid_until, covers)


def to_colors(code: GnbCode | None, columns: Sequence[int], rtoa: Ints, now_s: float) -> Digits:
    if code is None or not in_validity(code.valid_from, code.valid_until, now_s):
        reason = _reasons(rtoa, no_codebook=np.ones(len(rtoa), np.bool_))
        return Digits(0, "colors", (1,) * len(columns), np.zeros_like(rtoa), reason)
    bins = _own_bins(code.site, columns, rtoa)
    symbols = code.site.symbols(bins)
    colors = np.column_stack([table[s] for table, s in zip(code.tables, symbols.T, strict=True)])
    reason = _reasons(
        rtoa,
        outside_alphabet=at_any_trp((symbols < 0) | (colors < 0) | out_of_range(code.site, rtoa)),
        outside_support=~code.covers(bins) if code.covers else np.zeros(len(rtoa), np.bool_),
    )
    sizes = tuple(int(table.max()) + 1 for table in code.tables)
    return Digits(code.id, "colors", sizes, colors, reason, own_window=True)


def to_bins(site: Site, columns: Sequence[int], rtoa: Ints) -> Digits:
    bins, limit = _own_bins(site, columns, rtoa), WINDOW_FIELDS[0]
    outside = (bins < limit.low) | (bins > limit.high) | out_of_range(site, rtoa)
    reason = _reasons(rtoa, outside_alphabet=at_any_trp(outside))
    lowest, count = site.native_window
    return Digits(bins_id(site), "bins", (count,) * len(columns), bins, reason, lowest, True)


def to_finest_bins(site: Site, rtoa: Ints) -> Digits:
    """UL-RTOA values as their own bins: the control that isolates the quantizer's gain."""
    radices = (max_value(site.k) + 1,) * rtoa.shape[1]
    return Digits(bins_id(site), "bins", radices, rtoa, _reasons(rtoa))


def _own_bins(site: Site, columns: Sequence[int], rtoa: Ints) -> Ints:
    everyone = np.zeros((len(rtoa), len(site.trps)), np.int64)
    everyone[:, columns] = rtoa
    return site.bins(everyone)[:, columns]


def _reasons(rtoa: Ints, **causes: Mask) -> Ints:
    """The first cause that applies; a silent TRP comes before all others."""
    names: list[Reason | str] = ["not_heard", *causes]
    masks = [(rtoa < 0).any(axis=1), *causes.values()]
    return np.select(masks, [REASONS.index(name) for name in names], CODED)
