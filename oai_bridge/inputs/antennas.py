"""The one rule from an input's columns to a site's TRPs."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from oai_bridge.errors import BridgeError
from oai_bridge.sites import Site
from oai_tracer import EpochBlock, InputWarning


def antennas_of(site: Site, gnb: int | None, width: int) -> dict[int, int]:
    """TRP id -> its antenna in an input of `width` antennas, of one gNB or of the whole site.

    It is the site's `antenna`. A gNB's stream that is too narrow for those numbers holds just
    its own TRPs, in their rising order.
    """
    trps = [trp for trp in site.trps if gnb in (None, trp.gnb)]
    numbers = sorted(trp.antenna for trp in trps)
    own = gnb is not None and numbers[-1] >= width
    return {trp.id: numbers.index(trp.antenna) if own else trp.antenna for trp in trps}


def in_site_order(
    site: Site, name: str, blocks: Iterable[EpochBlock], gnb: int | None = None, part: bool = False
) -> Iterator[EpochBlock]:
    """The blocks with a column for each TRP of the site; NaN where the input has none.

    An input that names TRP ids is matched by those, and with `part` it may hold only a few. It
    is judged at its end, since a capture can mix epochs of different widths.
    """
    offered: set[int] = set()
    wanted: dict[int, int] = {}
    by_id, short = False, 0
    for block in blocks:
        by_id, names = block.trp_ids is not None, block.trp_ids or range(block.toa_ns.shape[1])
        offered.update(names)
        wanted = {i: i for i in site.trp_ids} if by_id else antennas_of(site, gnb, len(offered))
        places = {name: place for place, name in enumerate(names)}
        columns = [places.get(wanted.get(trp_id, -1), -1) for trp_id in site.trp_ids]
        short += len(block) * (not places.keys() >= set(wanted.values()) and not (part and by_id))
        toa_ns = np.column_stack([block.toa_ns, np.full(len(block), np.nan)])[:, columns]
        yield replace(block, toa_ns=toa_ns, trp_ids=site.trp_ids)

    noun, needed = "TRP ids" if by_id else "antennas", set(wanted.values())
    if len(needed & offered) < (len(needed) if not by_id else 1 if part else site.fewest_trps):
        whose = f"site {site.name}" if gnb is None or by_id else f"gNB {gnb} of site {site.name}"
        raise BridgeError(
            f"{name}: holds {noun} {sorted(offered)}, but {whose} needs {sorted(needed)}; name the "
            "site that it was recorded at with --site"
            + ("" if part else ", or add --join and the other gNBs' recordings")
        )
    if unused := sorted(offered - needed):
        _warn(f"{name}: {noun} {unused} are not in site {site.name} and were not used")
    if short:
        _warn(f"{name}: {short} epochs lack some {noun}, which count as not heard")


def _warn(text: str) -> None:
    warnings.warn(text, InputWarning, stacklevel=1)
