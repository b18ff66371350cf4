"""The one rule from an input's columns to a site's TRPs."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from oai_bridge.errors import BridgeError
from oai_bridge.inputs.site_fit import fit_to_site
from oai_bridge.sites import Site
from oai_tracer import EpochBlock, InputWarning, ReadOptions
from oai_tracer.epochs import GnbTrps


def site_options(site: Site, options: ReadOptions | None) -> ReadOptions:
    """`options`, with what the site knows: its sample rate, its numerology and its origin."""
    return replace(
        options or ReadOptions(),
        fallback_sample_rate_hz=site.sample_rate_hz,
        fallback_numerology=site.numerology,
        to_metres=site.settings.origin.to_metres if site.settings.origin else None,
    )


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
    ordered = _ordered(site, name, with_site_ids(site, name, blocks), gnb, part)
    return ordered if part else fit_to_site(site, name, ordered)


def with_site_ids(site: Site, name: str, blocks: Iterable[EpochBlock]) -> Iterator[EpochBlock]:
    """Give the site's TRP ids to columns that are known by a gNB and its own number for them."""
    known: dict[GnbTrps, tuple[int, ...]] = {}
    early = 0
    for block in blocks:
        if not block.gnb_trps:
            early += len(block)
            yield block
            continue
        if early and not known:
            _warn(
                f"{name}: its first {early} epochs show one gNB only, and may have been given "
                "another's TRPs; cut them off"
            )
        if block.gnb_trps not in known:
            known[block.gnb_trps] = site_ids(site, name, block.gnb_trps)
        yield replace(block, trp_ids=known[block.gnb_trps], gnb_trps=None)


def site_ids(site: Site, name: str, columns: GnbTrps) -> tuple[int, ...]:
    """gNBs match by id, else by order. A gNB's TRPs match by id, else in the order of antennas."""
    numbers: dict[str, list[int]] = {}
    for gnb, number in columns:
        numbers.setdefault(gnb, []).append(number)
    trps = sorted(site.trps, key=lambda trp: trp.antenna)
    ours = {str(gnb): [trp.id for trp in trps if trp.gnb == gnb] for gnb in sorted(site.gnbs)}
    sure = numbers.keys() <= ours.keys()
    if sure or len(numbers) == len(ours):
        unnamed = iter(gnb for gnb in ours if gnb not in numbers)
        ids: list[int] = []
        for gnb, own in numbers.items():
            found = _within_gnb(own, ours[gnb if gnb in ours else next(unnamed)])
            ids += found
            sure &= found == own or own[-1] - own[0] < len(own) or own[0] == 0
    else:
        ids = [trp.id for trp in trps]
    if len(ids) != len(columns):
        held = ", ".join(f"{own} at gNB {gnb}" for gnb, own in numbers.items())
        needed = ", ".join(f"{own} at gNB {gnb}" for gnb, own in ours.items())
        raise BridgeError(
            f"{name}: holds the TRPs {held}, but site {site.name} has {needed}; give each of the "
            "site's TRPs its gnb, and name the input's gNBs with --gnb-id NAME=ID"
        )
    if not sure:
        pairs = list(zip(columns, ids, strict=True))
        taken = "; ".join(
            f"{own} of gNB {gnb} as {[i for (g, _), i in pairs if g == gnb]}"
            for gnb, own in numbers.items()
        )
        _warn(
            f"{name}: its gNBs use the same TRP numbers, which were matched with site {site.name} "
            f"by their order: {taken}. To be sure, give each of the site's TRPs its gnb, and name "
            "the input's gNBs with --gnb-id NAME=ID"
        )
    return tuple(ids)


def _within_gnb(numbers: list[int], ids: list[int]) -> list[int]:
    """The ids for one gNB's rising numbers; none where they cannot be told."""
    if set(numbers) <= set(ids):
        return numbers
    if len(numbers) == len(ids):
        return ids
    first = 0 if numbers[0] == 0 else 1 if numbers[-1] == len(ids) else None
    if first is None or numbers[-1] - first >= len(ids):
        return []
    return [ids[number - first] for number in numbers]


def _ordered(
    site: Site, name: str, blocks: Iterable[EpochBlock], gnb: int | None, part: bool
) -> Iterator[EpochBlock]:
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
