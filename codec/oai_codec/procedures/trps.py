"""TRP information (TS 38.455 clause 9.2.25): a gNB's TRPs, their cells and where they stand."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from oai_codec import per
from oai_codec.errors import CodecError
from oai_codec.nrppa.model import Grammar
from oai_codec.procedures.grammars import decode_value, encode_value

Triple = tuple[float, float, float]

_UNITS_M = {"mm": 1e-3, "cm": 1e-2, "dm": 1e-1, "m": 1.0}
_ARCS_DEG = {"zerodot03": 0.03 / 3.6e6, "zerodot3": 0.3 / 3.6e6, "three": 3 / 3.6e6}
_LIMITS = 65_535, 65_535, 32_767  # of x, y and z, in any unit
_CELL_BITS = 36
_IE_WANTED_ITEM = 57


@dataclass(frozen=True, kw_only=True)
class Trp:
    """It stands `position_m` east, north and up of its origin."""

    id: int
    plmn: bytes | None = None
    cell_id: int | None = None
    pci: int | None = None
    position_m: Triple | None = None
    origin_id: int | None = None  # a point that only the operator knows
    origin_wgs84: Triple | None = None  # or latitude and longitude in degrees, and height in m


def write_wanted(grammar: Grammar, wanted: Sequence[str]) -> bytes:
    items: list[per.Tree] = list(wanted)
    if grammar == "standard":
        field = {"id": _IE_WANTED_ITEM, "criticality": "reject"}
        items = [{**field, "value": ("TRPInformationTypeItem", item)} for item in wanted]
    return encode_value(grammar, "TrpWanted", items)


def read_wanted(grammar: Grammar, data: bytes) -> tuple[str, ...]:
    items = decode_value(grammar, "TrpWanted", data)
    return tuple(items if grammar == "legacy" else (str(item["value"][1]) for item in items))


def write_trps(grammar: Grammar, trps: Sequence[Trp]) -> bytes:
    items = [{"trpID": trp.id, "facts": _facts(grammar, trp)} for trp in trps]
    if grammar == "standard":
        items = [{"tRPInformation": item} for item in items]
    return encode_value(grammar, "TrpFacts", items)


def read_trps(grammar: Grammar, data: bytes) -> tuple[Trp, ...]:
    items = decode_value(grammar, "TrpFacts", data)
    try:
        return tuple(_read_trp(item.get("tRPInformation", item)) for item in items)
    except (KeyError, TypeError):
        raise CodecError("TRP information: a part that this release does not read") from None


def _facts(grammar: Grammar, trp: Trp) -> list[per.Tree]:
    facts: list[per.Tree] = [] if trp.pci is None else [("pci", trp.pci)]
    if trp.plmn and trp.cell_id is not None:
        bits = (trp.cell_id << 4).to_bytes(5), _CELL_BITS
        identity = ("nr", bits) if grammar == "legacy" else (trp.cell_id, _CELL_BITS)
        facts.append(("cell", {"plmn": trp.plmn, "identity": identity}))
    if trp.origin_wgs84:
        raise CodecError("a TRP's place is written relative to a named origin, not in WGS84")
    if trp.position_m:
        form = {"origin": ("named", trp.origin_id or 0), "shift": _lengths(trp.position_m)}
        facts.append(("place", {"form": ("relative", form)}))
    return facts


def _lengths(position_m: Triple) -> per.Tree:
    """In the finest unit that holds them."""
    for unit in "mm", "cm", "dm":
        steps = [round(value / _UNITS_M[unit]) for value in position_m]
        if all(abs(step) <= limit for step, limit in zip(steps, _LIMITS, strict=True)):
            doubt = dict.fromkeys(("flat", "flatPercent", "up", "upPercent"), 0)
            return "lengths", {"unit": unit, **dict(zip("xyz", steps, strict=True)), "doubt": doubt}
    raise CodecError(f"a TRP at {position_m} m is too far from its origin for NRPPa")


def _read_trp(item: per.Tree) -> Trp:
    facts = dict(item["facts"])
    if None in facts.values() or None in facts.get("place", {}).values():
        raise TypeError  # one of the legacy module's Unread parts, after which nothing is sure
    fields = {"pci": facts.get("pci")}
    if cell := facts.get("cell"):
        kind, bits = cell["identity"]
        if kind in ("lte", "other"):
            raise TypeError  # no TRP has such a cell, but a standard one can be misread as it
        cell_id = int.from_bytes(bits[0]) >> 4 if kind == "nr" else kind
        fields |= {"plmn": cell["plmn"], "cell_id": cell_id}
    if "place" in facts:
        fields |= _read_place(*facts["place"]["form"])
    return Trp(id=item["trpID"], **fields)


def _read_place(form: str, place: per.Tree) -> dict[str, per.Tree]:
    """Nothing for a form that gives no coordinates."""
    at_origin = {"position_m": (0.0, 0.0, 0.0)}
    if form == "absolute" and place["point"][0] in ("coarse", "fine"):
        return {**at_origin, "origin_wgs84": _read_point(place["point"][1])}
    if form != "relative" or place["origin"][0] not in ("named", "coarseOrigin", "fineOrigin"):
        return {}
    (named, origin), (kind, shift) = place["origin"], place["shift"]
    start = {"origin_id": origin} if named == "named" else {"origin_wgs84": _read_point(origin)}
    if kind == "lengths":
        unit_m = _UNITS_M[shift["unit"]]
        return {**start, "position_m": tuple(round(shift[axis] * unit_m, 3) for axis in "xyz")}
    if kind != "arcs" or named == "named":
        return {}
    (latitude, longitude, height_m), arc_deg = start["origin_wgs84"], _ARCS_DEG[shift["arcUnit"]]
    moved = (
        latitude + shift["northward"] * arc_deg,
        longitude + shift["eastward"] * arc_deg,
        height_m + shift["upward"] * _UNITS_M[shift["upUnit"]],
    )
    return {**at_origin, "origin_wgs84": moved}


def _read_point(point: per.Tree) -> Triple:
    """TS 23.032 clause 6: the ellipsoid point, and its high-accuracy form."""
    latitude, longitude, altitude = point["latitude"], point["longitude"], point["altitude"]
    if "hemisphere" not in point:
        return latitude * 90 / 2**31, longitude * 180 / 2**31, altitude / 128
    return (
        latitude * (90 if point["hemisphere"] == "north" else -90) / 2**23,
        longitude * 360 / 2**24,
        float(altitude if point["upOrDown"] == "height" else -altitude),
    )
