"""The paper's lookup check: a timing advance, as a distance, through a codebook to its colour."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from oai_bridge.codebooks import codebook_site, open_codebook, site_codebook
from oai_bridge.errors import BridgeError
from oai_bridge.sites import load_site
from oai_codec.codebook import Codebook, load_codebook
from oai_tracer import InputWarning, ReadOptions
from oai_tracer.accesses import MAX_TA, Access, read_accesses
from oai_tracer.source import Location
from oai_tracer.units import LIGHT_M_PER_NS, ta_step_ns

PAPER_SITE, PAPER_TRP = "three-trp", 2
_FR1_NUMEROLOGY, _FR2_NUMEROLOGY = 1, 3  # the usual ones
_SLOTS_AT_ZERO = 10  # in a frame
CAVEAT = (
    "A timing advance is not UL-RTOA: it is a coarse round-trip time to one cell. "
    "This checks the table lookup, not positioning."
)


@dataclass(frozen=True, slots=True)
class TaCheck:
    ta: int
    distance_m: float
    bin: int
    color: int
    trp_id: int
    numerology: int
    step_m: float
    saturated: bool  # the distance lies outside the quantizer's range
    completed: bool | None  # None where the input does not show it
    frame: int | None
    slot: int | None
    preamble: int | None
    rnti: int | None


def choose_codebook(site: str | None = None, path: Path | None = None) -> Codebook:
    """The codebook in `path`, which must be `site`'s if both are given; else the paper's method."""
    if path is None:
        return site_codebook(load_site(site or PAPER_SITE), "paper")
    return open_codebook(path, load_site(site))[1] if site else load_codebook(path)


def check_ta(
    ta: int,
    *,
    numerology: int | None = None,
    codebook: Codebook | None = None,
    trp_id: int = PAPER_TRP,
) -> TaCheck:
    """Look up one random-access TA value. The default codebook is the paper's, at 100 m."""
    if not 0 <= ta <= MAX_TA:
        raise BridgeError(f"--ta {ta}: a random access response holds a value from 0 to {MAX_TA}")
    mu = _FR1_NUMEROLOGY if numerology is None else numerology
    return _Lookup(codebook, trp_id).check(Access(ta), mu)


def check_accesses(
    source: Location,
    *,
    format: str | None = None,
    numerology: int | None = None,
    codebook: Codebook | None = None,
    trp_id: int = PAPER_TRP,
) -> Iterator[TaCheck]:
    """The same for each random access in a log, a T recording or a FAPI capture.

    The numerology is the one given, else the one that a log shows. Failing that it is a guess,
    with a warning. One that the input contradicts is refused.
    """
    lookup = _Lookup(codebook, trp_id)
    name = os.fspath(source) if isinstance(source, str | os.PathLike) else "input"
    accesses = list(read_accesses(source, format))  # a late line may show the numerology of all
    shown = {access.numerology for access in accesses if access.numerology is not None}
    last_slot = max(access.slot or 0 for access in accesses)
    least = (last_slot // _SLOTS_AT_ZERO).bit_length()
    others = shown - {numerology}
    if numerology is not None and (numerology < least or others):
        clue = f"shows mu = {max(others)}" if others else f"has slot {last_slot}"
        raise BridgeError(f"{name}: it {clue}, which contradicts --numerology {numerology}")
    if numerology is None and len(shown) == 1:
        numerology = min(shown)
    guess = _FR1_NUMEROLOGY if least <= _FR1_NUMEROLOGY else min(max(least, _FR2_NUMEROLOGY), 6)
    if numerology is None and any(access.ta and access.numerology is None for access in accesses):
        warnings.warn(
            f"{name}: it does not show its numerology, so mu = {guess} was assumed, and each step "
            "more halves the distances; give --numerology to confirm or correct it",
            InputWarning,
            stacklevel=2,
        )
    for access in accesses:
        known = (mu for mu in (numerology, access.numerology) if mu is not None)
        yield lookup.check(access, next(known, guess))


class _Lookup:
    def __init__(self, codebook: Codebook | None, trp_id: int) -> None:
        self._codebook = choose_codebook() if codebook is None else codebook
        self._site = codebook_site(self._codebook)
        if trp_id not in self._site.trp_ids:
            known = ", ".join(map(str, self._site.trp_ids))
            raise BridgeError(f"the site has no TRP {trp_id}; give --trp with one of {known}")
        self._trp_id, self._column = trp_id, list(self._site.trp_ids).index(trp_id)

    def check(self, access: Access, mu: int) -> TaCheck:
        step_m = ta_step_ns(ReadOptions(numerology=mu).spacing_hz) * LIGHT_M_PER_NS / 2
        distance_m = access.ta * step_m
        site, column = self._site, self._column
        bins = site.quantizer.cut_distance(np.full((1, len(site.trp_ids)), distance_m))
        off_center_m = abs(site.quantizer.center_m(bins) - distance_m)[0, column]
        return TaCheck(
            access.ta,
            round(distance_m, 3),
            int(bins[0, column]),
            int(self._codebook.encode(site.symbols(bins))[0, column]),
            self._trp_id,
            mu,
            round(step_m, 4),
            bool(off_center_m > 0.501 * site.quantizer.width_m[column]),
            access.completed,
            access.frame,
            access.slot,
            access.preamble,
            access.rnti,
        )
