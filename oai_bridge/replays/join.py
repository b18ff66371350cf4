"""Several gNBs' recordings of one run as one input: by UE and radio time, else by nearest time."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from oai_bridge.columns import Columns
from oai_bridge.errors import BridgeError
from oai_bridge.inputs.antennas import in_site_order
from oai_bridge.inputs.identities import own_ids, same_ues
from oai_bridge.inputs.recording import hold_blocks
from oai_bridge.inputs.site_fit import fit_to_site
from oai_bridge.link.clock import CYCLE_S, RadioClock, nearest
from oai_bridge.link.messages import site_wire
from oai_bridge.sites import Site
from oai_codec.arrays import Floats, Ints
from oai_codec.layouts.wire import group_rows
from oai_tracer import EpochBlock, InputWarning
from oai_tracer.epochs import BLOCK_EPOCHS, FRAMES_PER_CYCLE

_LONE_EPOCH_S = 0.04  # how near is near for a UE that shows no period
_CLOCKS_AGREE_S = 0.5


@dataclass(frozen=True, eq=False, kw_only=True)
class _Epochs(Columns):
    rnti: Ints
    time_slots: Ints
    time_s: Floats
    toa_ns: Floats  # in the site's TRP order
    truth_m: Floats


def join_inputs(
    site: Site, inputs: Sequence[tuple[str, Iterator[EpochBlock]]]
) -> Iterator[EpochBlock]:
    """The blocks have the site's TRPs. The inputs are held in memory, so their order is free."""
    names, held = [name for name, _ in inputs], [hold_blocks(*each) for each in inputs]
    held, ue_names = same_ues(own_ids(site, names, held))
    framed = [all(block.has_radio_time for block in blocks) for blocks in held]
    parts = _at_site(site, names, held)
    _check_trps(site, names, parts)
    parts = _as_one_ue(names, parts)
    timed = [bool(np.isfinite(part.time_s).all()) for part in parts]
    if not all(framed) and not all(timed):
        raise BridgeError(
            f"{names[framed.index(False)]} has no frame numbers and {names[timed.index(False)]} "
            "has no time for every epoch; --join needs one of the two in every input"
        )
    whole = _by_radio_time(site, names, parts, all(timed)) if all(framed) else None
    by_radio = whole is not None
    if whole is None:
        whole = parts[0]
        for name, part in zip(names[1:], parts[1:], strict=True):
            whole = _merge(whole, part, _nearest_pairs(whole, part), name)
    whole = whole[np.argsort(whole.time_slots if by_radio else whole.time_s, kind="stable")]
    frame, slot = site_wire(site).stamp(whole.time_slots)
    block = EpochBlock(
        frame=frame if by_radio else np.arange(len(whole)) % FRAMES_PER_CYCLE,
        slot=slot * by_radio,
        rnti=whole.rnti,
        toa_ns=whole.toa_ns,
        time_s=whole.time_s if all(timed) else None,
        truth_m=whole.truth_m,
        trp_ids=site.trp_ids,
        has_radio_time=by_radio,
        ue_names=ue_names or None,
    )
    blocks = (block[at : at + BLOCK_EPOCHS] for at in range(0, len(block), BLOCK_EPOCHS))
    yield from fit_to_site(site, ", ".join(names), blocks)


def _at_site(site: Site, names: list[str], held: list[list[EpochBlock]]) -> list[_Epochs]:
    """Inputs that name no TRP ids are the site's gNBs by rising id, or else lie side by side."""
    gnbs: Sequence[int | None] = sorted(site.gnbs)
    if len(gnbs) != len(held):
        gnbs, held = [None] * len(held), _side_by_side(site, names, held)
    parts = []
    for name, blocks, gnb in zip(names, held, gnbs, strict=True):
        clock = RadioClock(site, name)
        own = [
            _Epochs(
                rnti=b.rnti,
                time_slots=clock.advance(b),
                time_s=np.full(len(b), np.nan) if b.time_s is None else b.time_s,
                toa_ns=b.toa_ns,
                truth_m=np.full((len(b), 2), np.nan) if b.truth_m is None else b.truth_m,
            )
            for b in in_site_order(site, name, blocks, gnb, part=True)
        ]
        parts.append(_Epochs.join(own))
    return parts


def _side_by_side(
    site: Site, names: list[str], held: list[list[EpochBlock]]
) -> list[list[EpochBlock]]:
    if all(block.trp_ids for blocks in held for block in blocks):
        return held
    widths = [max(block.toa_ns.shape[1] for block in blocks) for blocks in held]
    ids = {trp.antenna: trp.id for trp in site.trps}
    if sorted(ids) != list(range(sum(widths))):
        raise BridgeError(
            f"{', '.join(names)}: hold {' + '.join(map(str, widths))} antennas, but site "
            f"{site.name} has {len(ids)} TRPs on {len(site.gnbs)} gNBs; give one input for each "
            "gNB, in the order of their ids"
        )
    starts = np.cumsum([0, *widths]).tolist()
    return [
        [
            replace(b, trp_ids=b.trp_ids or tuple(ids[start + i] for i in range(b.toa_ns.shape[1])))
            for b in blocks
        ]
        for start, blocks in zip(starts, held, strict=False)
    ]


def _check_trps(site: Site, names: list[str], parts: list[_Epochs]) -> None:
    heard = np.array([np.isfinite(part.toa_ns).any(axis=0) for part in parts])
    for trp_id, inputs in zip(site.trp_ids, heard.T, strict=True):
        if inputs.sum() > 1:
            both = " and ".join(names[place] for place in np.flatnonzero(inputs)[:2])
            raise BridgeError(
                f"{both} both hold TRP {trp_id}; --join takes different gNBs' recordings of one run"
            )
    if unheard := np.array(site.trp_ids)[~heard.any(axis=0)].tolist():
        _warn(f"no input has a time for TRPs {unheard}, which count as not heard")


def _as_one_ue(names: list[str], parts: list[_Epochs]) -> list[_Epochs]:
    """Each gNB gives a UE its own RNTI, which can be seen through if there is one UE only."""
    ues = [np.unique(part.rnti).tolist() for part in parts]
    if max(map(len, ues)) > 1 or len(rntis := {rnti for (rnti,) in ues}) == 1:
        return parts
    if len(rntis - {0}) > 1:
        listed = ", ".join(f"0x{rnti:04x} in {n}" for (rnti,), n in zip(ues, names, strict=True))
        _warn(f"each input has one UE, under different RNTIs ({listed}); they were taken as one")
    rnti = next(rnti for (rnti,) in ues if rnti)
    return [replace(part, rnti=np.full(len(part), rnti)) for part in parts]


def _by_radio_time(
    site: Site, names: list[str], parts: list[_Epochs], timed: bool
) -> _Epochs | None:
    """None where the gNBs do not share their frame numbers, but their clocks can stand in."""
    wire, whole = site_wire(site), parts[0]
    for name, part in zip(names[1:], parts[1:], strict=True):
        # Frame numbers recur, so the clocks or the starts must say which cycles go together.
        shift = int(whole.time_slots.min() - part.time_slots.min())
        if timed:
            at = np.clip(np.searchsorted(np.sort(part.time_s), whole.time_s), 0, len(part) - 1)
            near = part[np.argsort(part.time_s)[at]]
            lead = (whole.time_s - near.time_s) * wire.slots_per_s
            shift = round(float(np.median(whole.time_slots - near.time_slots - lead)))
        cycles = int(nearest(np.array(0), shift, wire.cycle_slots))
        part = replace(part, time_slots=part.time_slots + cycles)
        pairs = _nearest_pairs(whole, part, by_radio=True)
        apart_s = abs(shift - cycles) / wire.slots_per_s
        if timed and not len(pairs[0]):
            _warn(f"{name}: shares no frame and slot with {names[0]}, so the nearest times joined")
            return None
        if timed and apart_s > _CLOCKS_AGREE_S:
            _warn(
                f"{name}: joined by frame numbers, although its clock then differs from that of "
                f"{names[0]} by {apart_s:.1f} s; the gNBs must count frames together"
            )
        elif not timed and apart_s > _CLOCKS_AGREE_S:
            _warn(
                f"{name}: has no times, so it was taken to start {apart_s:.1f} s apart from "
                f"{names[0]}, and not a multiple of {CYCLE_S} s more"
            )
        whole = _merge(whole, part, pairs, name)
    return whole


def _nearest_pairs(ours: _Epochs, theirs: _Epochs, by_radio: bool = False) -> tuple[Ints, Ints]:
    """The rows of one UE that are each other's nearest: in one slot, or within half a period."""
    pairs = [np.empty((2, 0), np.int64)]
    their_rows = {rnti: rows for (rnti,), rows in group_rows(theirs.rnti[:, None])}
    times = [(e.time_slots.astype(np.float64) if by_radio else e.time_s) for e in (ours, theirs)]
    for (rnti,), left in group_rows(ours.rnti[:, None]):
        if (right := their_rows.get(rnti)) is None:
            continue
        left, right = (r[np.argsort(t[r])] for r, t in zip((left, right), times, strict=True))
        a, b = times[0][left], times[1][right]
        periods = [np.median(steps) for t in (a, b) if len(steps := np.diff(np.unique(t)))]
        reach = 0 if by_radio else min(periods, default=2 * _LONE_EPOCH_S) / 2
        partner = _nearest(b, a)
        good = (_nearest(a, b)[partner] == np.arange(len(a))) & (np.abs(b[partner] - a) <= reach)
        pairs.append(np.stack([left[good], right[partner[good]]]))
    rows, their_places = np.concatenate(pairs, axis=1)
    return rows, their_places


def _nearest(rising: Floats, times: Floats) -> Ints:
    return np.searchsorted((rising[1:] + rising[:-1]) / 2, times)


def _merge(whole: _Epochs, part: _Epochs, pairs: tuple[Ints, Ints], name: str) -> _Epochs:
    rows, partners = pairs
    if not len(rows):
        raise BridgeError(
            f"{name}: none of its epochs has the UE and the time of one in the inputs before it; "
            "the gNBs must share frame numbers or a clock, and know each UE by one RNTI"
        )
    for ours, theirs in (whole.toa_ns, part.toa_ns), (whole.truth_m, part.truth_m):
        ours[rows] = np.where(np.isnan(ours[rows]), theirs[partners], ours[rows])
    if max(len(whole), len(part)) > len(rows):
        _warn(
            f"{name}: {len(part) - len(rows)} of its epochs, and {len(whole) - len(rows)} of the "
            "inputs before it, have no partner; the other gNBs count as not heard in those"
        )
    return _Epochs.join([whole, part[np.setdiff1d(np.arange(len(part)), partners)]])


def _warn(text: str) -> None:
    warnings.warn(text, InputWarning, stacklevel=1)
