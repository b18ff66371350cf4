"""One gNB's lookup: UL-RTOA values to colours or bins, or the reason why they go native."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from oai_bridge.columns import at_any_trp
from oai_bridge.link.messages import bins_id
from oai_bridge.link.schedule import in_validity
from oai_bridge.link.tables import GnbCode
from oai_bridge.sites import Site
from oai_codec.arrays import Ints, Mask
from oai_codec.layouts.wire import CODED, Digits
from oai_codec.nrppa.fast.shapes import WINDOW_FIELDS
from oai_codec.nrppa.model import REASONS, Reason
from oai_codec.rtoa import is_saturated, max_value


def to_colors(code: GnbCode | None, columns: Sequence[int], rtoa: Ints, unix_s: float) -> Digits:
    if code is None or not in_validity(code.valid_from, code.valid_until, unix_s):
        reason = _reasons(rtoa, no_codebook=np.ones(len(rtoa), np.bool_))
        return Digits(
            codebook_id=0,
            holds="colors",
            radices=(1,) * len(columns),
            values=0 * rtoa,
            reason=reason,
        )
    bins = _own_bins(code.site, columns, rtoa)
    symbols = code.site.symbols(bins)
    colors = np.column_stack([table[s] for table, s in zip(code.tables, symbols.T, strict=True)])
    heard, unknown = rtoa >= 0, (symbols < 0) | (colors < 0) | is_saturated(rtoa, code.site.k)
    outside = np.zeros(len(rtoa), np.bool_)
    if code.covers:  # an epoch that too few heard is a fault, which native values do not cure
        outside = ~code.covers(bins, heard) & (heard.sum(axis=1) >= code.site.fewest_trps)
    if code.silent_colors:
        colors = np.where(heard, colors, code.silent_colors)
    reason = _reasons(
        np.maximum(rtoa, 0) if code.silent_colors else rtoa,
        outside_alphabet=at_any_trp(unknown & heard),
        outside_support=outside,
    )
    return Digits(
        codebook_id=code.id,
        holds="colors",
        radices=code.sizes,
        values=colors,
        reason=reason,
        own_window=True,
    )


def to_bins(site: Site, columns: Sequence[int], rtoa: Ints) -> Digits:
    bins, limit = _own_bins(site, columns, rtoa), WINDOW_FIELDS[0]
    outside = (bins < limit.low) | (bins > limit.high) | is_saturated(rtoa, site.k)
    reason = _reasons(rtoa, outside_alphabet=at_any_trp(outside))
    lowest, count = site.native_window
    return Digits(
        codebook_id=bins_id(site.digest),
        holds="bins",
        radices=(count,) * len(columns),
        values=bins,
        reason=reason,
        lowest=lowest,
        own_window=True,
    )


def to_finest_bins(site: Site, rtoa: Ints) -> Digits:
    """UL-RTOA values as their own bins."""
    radices = (max_value(site.k) + 1,) * rtoa.shape[1]
    return Digits(
        codebook_id=bins_id(site.digest),
        holds="bins",
        radices=radices,
        values=rtoa,
        reason=_reasons(rtoa),
    )


def _own_bins(site: Site, columns: Sequence[int], rtoa: Ints) -> Ints:
    everyone = np.zeros((len(rtoa), len(site.trps)), np.int64)
    everyone[:, columns] = rtoa
    return site.bins(everyone)[:, columns]


def _reasons(rtoa: Ints, **causes: Mask) -> Ints:
    """The first cause that applies; a silent TRP comes before all others."""
    names: list[Reason | str] = ["not_heard", *causes]
    masks = [at_any_trp(rtoa < 0), *causes.values()]
    return np.select(masks, [REASONS.index(name) for name in names], CODED)
