"""One TrpMeasurementResultItem to and from its ASN.1 value."""

from __future__ import annotations

from collections.abc import Mapping

from oai_codec import per
from oai_codec.errors import CodecError
from oai_codec.nrppa.extension import decode_extension, encode_extension
from oai_codec.nrppa.model import Grammar, Result, Rtoa, Unread, Value

# Alternatives that later releases added as IEs: k or numerology -> (IE id, type). TS 38.455 9.3.7.
_Added = Mapping[int, tuple[int, str]]
_FINE_TIMINGS = {-n: (140 + n, f"TimingMinus{n}") for n in range(1, 7)}
_FINE_PATHS = {-n: (146 + n, f"PathMinus{n}") for n in range(1, 7)}
_FINE_SLOTS = {5: (119, "SlotMu5"), 6: (120, "SlotMu6")}
_IE_EXTENDED_PATHS = 77
_OTHER_RESULTS = {"angle": "UL-AoA", "rsrp": "UL-SRS-RSRP", "rxTx": "gNB Rx-Tx time difference"}


def result_tree(result: Result, grammar: Grammar, ie_id: int) -> per.Tree:
    slot = _choice("mu", result.numerology, result.slot, _FINE_SLOTS)
    stamp = {"frame": result.frame, "slot": slot}
    return {"value": _value_tree(result.value, grammar, ie_id), "timeStamp": stamp}


def read_result(tree: per.Tree, ie_id: int) -> Result:
    stamp = tree["timeStamp"]
    numerology, slot = _read_choice(stamp["slot"], _FINE_SLOTS, "slot index")
    return Result(_read_value(tree["value"], ie_id), stamp["frame"], slot, numerology)


def _value_tree(value: Value, grammar: Grammar, ie_id: int) -> per.Tree:
    if isinstance(value, Unread):
        raise CodecError(f"a result of kind {value.name} was not read, so it cannot be written")
    if not isinstance(value, Rtoa):
        return "extension", per.field(ie_id, "ignore", encode_extension(value))
    if grammar == "legacy" and value.k < 0:
        raise CodecError(f"the legacy grammar has no step k = {value.k}; use 0 to 5")
    tree = {"value": _choice("k", value.k, value.value, _FINE_TIMINGS)}
    paths = [{"delay": _choice("k", *path, _FINE_PATHS)} for path in value.paths]
    if len(paths) > 2 and grammar == "standard":
        extended = per.encode("ExtendedPaths", paths)
        tree["extensions"] = [per.field(_IE_EXTENDED_PATHS, "ignore", extended)]
    elif paths:
        tree["paths"] = paths
    return "rtoa", tree


def _read_value(tree: per.Tree, ie_id: int) -> Value:
    choice, value = tree
    if choice == "extension":
        ours = value["id"] == ie_id
        return decode_extension(value["value"]) if ours else Unread(f"IE {value['id']}")
    if choice != "rtoa":
        return Unread(_OTHER_RESULTS[choice])
    paths = list(value.get("paths", ()))
    for extension in value.get("extensions", ()):
        if extension["id"] == _IE_EXTENDED_PATHS:
            paths += per.decode("ExtendedPaths", extension["value"])
    return Rtoa(
        *_read_choice(value["value"], _FINE_TIMINGS, "UL-RTOA"),
        tuple(_read_choice(path["delay"], _FINE_PATHS, "additional path") for path in paths),
    )


def _choice(prefix: str, number: int, value: int, added: _Added) -> per.Tree:
    if number not in added:
        return f"{prefix}{number}", value
    ie_id, name = added[number]
    criticality = "reject" if added is _FINE_SLOTS else "ignore"
    return "extension", per.field(ie_id, criticality, per.encode(name, value))


def _read_choice(tree: per.Tree, added: _Added, what: str) -> tuple[int, int]:
    choice, value = tree
    if choice not in ("extension", None):
        return int(choice[-1]), value
    for number, (ie_id, name) in added.items():
        if value and value["id"] == ie_id:
            return number, per.decode(name, value["value"])
    raise CodecError(f"{what}: an alternative that this release does not know")
