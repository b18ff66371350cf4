"""A UE's sounding reference signal, and the SRS Configuration IE (TS 38.455 clause 9.2.28)."""

from __future__ import annotations

from dataclasses import dataclass, field

from oai_codec import per
from oai_codec.errors import CodecError
from oai_codec.nrppa.model import Grammar
from oai_codec.procedures.grammars import decode_value, encode_value

PERIODS_SLOTS = (1, 2, 4, 5, 8, 10, 16, 20, 32, 40, 64, 80, 160, 320, 640, 1280, 2560)
# The width of an SRS by c-SRS: m_SRS,0 of TS 38.211 table 6.4.1.4.3-1.
WIDTHS_PRB = (
    *(4, 8, 12, 16, 16, 20, 24, 24, 28, 32, 36, 40, 48, 48, 52, 56, 60, 64, 72, 72, 76, 80, 88, 96),
    *(96, 104, 112, 120, 120, 120, 128, 128, 128, 132, 136, 144, 144, 144, 144, 152, 160, 160, 160),
    *(168, 176, 184, 192, 192, 192, 192, 208, 216, 224, 240, 240, 240, 240, 256, 256, 256, 264),
    *(272, 272, 272),
)
LISTS = ("resources", "posResources", "sets", "posSets")
_MAX_PRBS = 275
_PORTS = {1: "port1", 2: "ports2", 4: "ports4"}
_PLAIN = {  # our field: the resource's
    "resource_id": "resourceID",
    "start_position": "start",
    "position": "position",
    "shift": "prbShift",
    "c_srs": "cSrs",
    "b_srs": "bSrs",
    "b_hop": "bHop",
    "hopping": "hopping",
    "sequence_id": "sequence",
}


@dataclass(frozen=True, kw_only=True)
class Srs:
    """One SRS resource and its carrier. The defaults are OAI's, in its usual cell of 106 PRB."""

    offset: int = 0  # it is sent in the slots whose count from frame 0 is this modulo the period
    period: int = 160  # 0 where it is not periodic
    ports: int = 1
    comb: int = 2
    comb_offset: int = 0
    cyclic_shift: int = 0
    start_position: int = 4
    symbols: int = 4
    repetitions: int = 1
    position: int = 0
    shift: int = 0
    c_srs: int = 25
    b_srs: int = 0
    b_hop: int = 0
    hopping: str = "neither"
    sequence_id: int = 40
    numerology: int = 1
    # Two UEs' signals differ in the fields above; OAI sends placeholders for those below.
    resource_id: int = field(default=0, compare=False)
    point_a: int = field(default=640_008, compare=False)
    prbs: int = field(default=106, compare=False)
    bandwidth_part: int | None = field(default=None, compare=False)  # its RIV; None: all PRBs


@dataclass(frozen=True)
class SrsConfiguration:
    """The IE as it travels, so that a gNB can be given back exactly what it said."""

    srs: Srs | None  # the first carrier's first periodic resource, or else its first
    grammar: Grammar
    counts: tuple[int, ...]  # of the items in each of LISTS, over all carriers
    octets: bytes


def configure_srs(srs: Srs, grammar: Grammar, *, all_lists: bool = False) -> SrsConfiguration:
    """`all_lists` adds a placeholder for an SRS for positioning, which some gNBs insist on."""
    _check(srs)
    cycle = {"period": f"slot{srs.period}", "offset": srs.offset}
    teeth = {f"tooth{srs.comb}": srs.comb_offset, f"turn{srs.comb}": srs.cyclic_shift}
    resource = {
        **{theirs: getattr(srs, ours) for ours, theirs in _PLAIN.items()},
        "ports": _PORTS[srs.ports],
        "comb": (f"n{srs.comb}", teeth),
        "symbols": f"n{srs.symbols}",
        "repeats": f"n{srs.repetitions}",
        "timing": ("periodic", cycle),
        **({"slotOffset": 0} if grammar == "legacy" else {}),
    }
    only_set = {"members": [srs.resource_id], "setTiming": ("periodic", {"present": "true"})}
    lists = {"resources": [resource], "sets": [{"setID": 0, **only_set}]}
    spacing = f"kHz{15 << srs.numerology}"
    carrier = {
        "pointA": srs.point_a,
        "grids": [{"firstPrb": 0, "spacing": spacing, "prbs": srs.prbs}],
        "part": {
            "riv": _riv(srs.prbs) if srs.bandwidth_part is None else srs.bandwidth_part,
            "spacing": spacing,
            "prefix": "normal",
            "dc": 0,
            "lists": lists | (_placeholders(srs) if all_lists else {}),
        },
    }
    return read_srs(grammar, encode_value(grammar, "SrsSetup", {"carriers": [carrier]}))


def read_srs(grammar: Grammar, octets: bytes) -> SrsConfiguration:
    carriers = decode_value(grammar, "SrsSetup", octets)["carriers"]
    counts = tuple(sum(len(c["part"]["lists"].get(name, ())) for c in carriers) for name in LISTS)
    try:
        resources = [
            _read_resource(carriers[0], resource)
            for resource in carriers[0]["part"]["lists"].get("resources", ())
            if resource["comb"][0] in ("n2", "n4")
        ]
    except ValueError:
        raise CodecError("SRS configuration: a value that this release does not know") from None
    srs = min(resources, key=lambda srs: not srs.period, default=None)
    return SrsConfiguration(srs, grammar, counts, octets)


def _read_resource(carrier: per.Tree, resource: per.Tree) -> Srs:
    (comb, teeth), (timing, cycle) = resource["comb"], resource["timing"]
    periodic = timing == "periodic"
    return Srs(
        **{ours: resource[theirs] for ours, theirs in _PLAIN.items()},
        period=int(cycle["period"].removeprefix("slot")) if periodic else 0,
        offset=cycle["offset"] if periodic else 0,
        ports=int(resource["ports"][-1]),
        comb=int(comb[1:]),
        comb_offset=teeth[f"tooth{comb[1:]}"],
        cyclic_shift=teeth[f"turn{comb[1:]}"],
        symbols=int(resource["symbols"][1:]),
        repetitions=int(resource["repeats"][1:]),
        numerology=(int(carrier["part"]["spacing"].removeprefix("kHz")) // 15).bit_length() - 1,
        point_a=carrier["pointA"],
        prbs=carrier["grids"][0]["prbs"],
        bandwidth_part=carrier["part"]["riv"],
    )


def _placeholders(srs: Srs) -> dict[str, per.Tree]:
    resource = {
        "posID": 0,
        "posComb": ("n2", {"tooth2": 0, "turn2": 0}),
        "start": 0,
        "symbols": "n1",
        "prbShift": 0,
        "cSrs": 0,
        "hopping": "neither",
        "posTiming": ("periodic", {"posPeriod": f"slot{srs.period}", "offset": srs.offset}),
        "sequence": 0,
    }
    timing = "periodic", {"posPresent": "true"}
    only_set = {"posSetID": 0, "posMembers": [0], "posSetTiming": timing}
    return {"posResources": [resource], "posSets": [only_set]}


def _riv(prbs: int) -> int:
    """All of a carrier's PRBs as one bandwidth part (TS 38.214 clause 5.1.2.2.2)."""
    if prbs - 1 <= _MAX_PRBS // 2:
        return _MAX_PRBS * (prbs - 1)
    return _MAX_PRBS * (_MAX_PRBS - prbs + 1) + _MAX_PRBS - 1


def _check(srs: Srs) -> None:
    """TS 38.211 clause 6.4.1.4. A receiver given anything else would read outside its slot."""
    allowed: dict[str, tuple[int, ...] | range] = {
        "period": PERIODS_SLOTS,
        "offset": range(max(srs.period, 1)),
        "ports": tuple(_PORTS),
        "comb": (2, 4),
        "comb_offset": range(srs.comb),
        "cyclic_shift": range(8 if srs.comb == 2 else 12),
        "symbols": (1, 2, 4),
        "start_position": range(srs.symbols - 1, 14),
        "repetitions": tuple(n for n in (1, 2, 4) if n <= srs.symbols),
        "position": range(68),
        "prbs": range(WIDTHS_PRB[0], _MAX_PRBS + 1),
        "c_srs": range(sum(width <= srs.prbs for width in WIDTHS_PRB)),
        "shift": range(srs.prbs - WIDTHS_PRB[srs.c_srs % len(WIDTHS_PRB)] + 1),
        "b_srs": range(4),
        "b_hop": range(4),
        "sequence_id": range(1024),
        "numerology": range(4),
    }
    for name, values in allowed.items():
        if (value := getattr(srs, name)) not in values:
            span = f"{values[0]} to {values[-1]}" if isinstance(values, range) else list(values)
            raise CodecError(f"SRS: {name} cannot be {value} here; it takes {span}")
