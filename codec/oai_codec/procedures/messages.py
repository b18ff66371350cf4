"""The messages of TRP information, positioning information, activation and measurement.

One table says which IEs a message has, and another how each IE is coded. The results in a
MeasurementResponse belong to `oai_codec.nrppa`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from oai_codec import per
from oai_codec.errors import CodecError
from oai_codec.nrppa.model import GRAMMARS, Grammar
from oai_codec.procedures import trps
from oai_codec.procedures.grammars import decode_value, encode_value
from oai_codec.procedures.srs import SrsConfiguration, read_srs

_FOLDER = "procedures"


@dataclass(frozen=True)
class Message:
    """A field is None where its IE is absent; `grammar` where the bytes are the same in both."""

    name: str
    grammar: Grammar | None = None
    transaction: int = 0
    measurement_id: int | None = None
    ran_measurement_id: int | None = None
    trp_ids: tuple[int, ...] | None = None
    wanted: tuple[str, ...] | None = None  # the kinds of TRP information
    trps: tuple[trps.Trp, ...] | None = None
    reporting: str | None = None  # onDemand or periodic
    quantities: tuple[tuple[str, int | None], ...] | None = None  # each with its step k
    srs_wanted: str | None = None  # periodic, semi-persistent or aperiodic
    srs: SrsConfiguration | None = None
    activate: int | str | None = None  # a semi-persistent resource set's id, or "aperiodic"
    frame: int | None = None
    slot: int | None = None
    cause: str | None = None  # such as "misc/unspecified"


class _Ie(NamedTuple):
    field: str
    criticality: str
    write: Callable[[Grammar, Any], bytes]
    read: Callable[[Grammar, bytes], Any]


def _plain(
    field: str,
    criticality: str,
    name: str,
    folder: str = "",
    to_tree: Callable[[Any], per.Tree] = lambda value: value,
    from_tree: Callable[[per.Tree], Any] = lambda tree: tree,
) -> _Ie:
    """An IE that is the same in both grammars."""
    return _Ie(
        field,
        criticality,
        lambda _, value: per.encode(name, to_tree(value), folder),
        lambda _, data: from_tree(per.decode(name, data, folder)),
    )


def _measurement_id(field: str) -> _Ie:
    names = {"standard": "MeasurementID", "legacy": "LegacyMeasurementID"}
    return _Ie(
        field,
        "reject",
        lambda grammar, value: per.encode(names[grammar], value),
        lambda grammar, data: per.decode_whole(names[grammar], data),
    )


def _trp_items(trp_ids: tuple[int, ...]) -> per.Tree:
    return [{"trpID": trp_id} for trp_id in trp_ids]


def _trp_ids(items: per.Tree) -> tuple[int, ...]:
    return tuple(item["trpID"] for item in items)


def _write_srs(grammar: Grammar, configuration: SrsConfiguration) -> bytes:
    if configuration.grammar != grammar:
        raise CodecError(f"the SRS configuration is not in the {grammar} grammar")
    return configuration.octets


def _activation_tree(value: int | str) -> per.Tree:
    if value == "aperiodic":
        return "aperiodic", {"present": "true"}
    return "semiPersistent", {"setID": value}


_IES = {  # TS 38.455 clause 9.3.7
    0: _plain(
        "cause", "ignore", "Cause", _FOLDER,
        lambda cause: tuple(cause.split("/")),
        lambda tree: f"{tree[0]}/{tree[1] if isinstance(tree[1], str) else 'other'}",
    ),
    3: _plain("reporting", "reject", "ReportCharacteristics"),
    12: _plain(
        "srs_wanted", "ignore", "SrsWanted", _FOLDER,
        lambda timing: {"timing": timing, "width": ("fR1", "mHz100")},  # as OAI's LMF asks
        lambda tree: tree["timing"],
    ),
    26: _Ie("srs", "ignore", _write_srs, read_srs),
    29: _Ie("wanted", "reject", trps.write_wanted, trps.read_wanted),
    30: _Ie("trps", "ignore", trps.write_trps, trps.read_trps),
    39: _measurement_id("measurement_id"),
    40: _measurement_id("ran_measurement_id"),
    41: _plain("trp_ids", "reject", "RequestList", "", _trp_items, _trp_ids),
    44: _plain(
        "activate", "reject", "Activation", _FOLDER, _activation_tree,
        lambda tree: tree[1].get("setID", tree[0]),
    ),
    47: _Ie(
        "trp_ids", "ignore",
        lambda grammar, ids: encode_value(grammar, "TrpList", _trp_items(ids)),
        lambda grammar, data: _trp_ids(decode_value(grammar, "TrpList", data)),
    ),
    49: _plain("frame", "ignore", "FrameNumber", _FOLDER),
    50: _plain("slot", "ignore", "SlotNumber", _FOLDER),
    52: _plain(
        "quantities", "reject", "Quantities", "",
        lambda all_: [{"quantity": name} | ({} if k is None else {"k": k}) for name, k in all_],
        lambda items: tuple((item["quantity"] or "other", item.get("k")) for item in items),
    ),
}  # fmt: skip
_LEGACY_CRITICALITIES = {47: "reject"}


class _Kind(NamedTuple):
    outcome: str
    procedure: int
    criticality: str
    ies: tuple[int, ...]


def _procedure(name: str, code: int, *ies: tuple[int, ...]) -> dict[str, _Kind]:
    ends = {"Request": "initiating", "Response": "successful", "Failure": "unsuccessful"}
    return {
        name + end: _Kind(outcome, code, "reject", own)
        for (end, outcome), own in zip(ends.items(), ies, strict=True)
    }


_KINDS = {
    **_procedure("TRPInformation", 16, (47, 29), (30,), (0,)),
    **_procedure("PositioningInformation", 9, (12,), (26,), (0,)),
    **_procedure("PositioningActivation", 17, (44,), (49, 50), (0,)),
    **_procedure("Measurement", 11, (39, 41, 3, 52, 26), (39, 40), (39, 0)),
    "ErrorIndication": _Kind("initiating", 0, "ignore", (0,)),
    "PositioningInformationUpdate": _Kind("initiating", 10, "ignore", (26,)),
    "MeasurementAbort": _Kind("initiating", 14, "reject", (39, 40)),
    "MeasurementFailureIndication": _Kind("initiating", 15, "ignore", (39, 40, 0)),
    "PositioningDeactivation": _Kind("initiating", 18, "ignore", ()),
}
_NAMES = {(kind.outcome, kind.procedure): name for name, kind in _KINDS.items()}


def encode_message(message: Message) -> bytes:
    kind, grammar = _KINDS[message.name], message.grammar or "standard"
    special = _LEGACY_CRITICALITIES if grammar == "legacy" else {}
    body = per.encode_body(
        per.field(ie_id, special.get(ie_id, ie.criticality), ie.write(grammar, value))
        for ie_id, ie in ((ie_id, _IES[ie_id]) for ie_id in kind.ies)
        if (value := getattr(message, ie.field)) is not None
    )
    head = {"procedure": kind.procedure, "criticality": kind.criticality}
    tree = {**head, "transaction": message.transaction, "body": body}
    return per.encode("NrppaPdu", (kind.outcome, tree))


def decode_message(data: bytes, grammar: Grammar | None = None) -> Message | None:
    """None for a message of another procedure. Without `grammar`, the bytes tell which it is."""
    outcome, head = per.decode_whole("NrppaPdu", data)
    if not (name := _NAMES.get((outcome, head["procedure"]))):
        return None
    present = per.decode_body(head["body"])
    ies = [(_IES[ie_id], present[ie_id]) for ie_id in _KINDS[name].ies if ie_id in present]
    readings, errors = {}, []
    for candidate in (grammar,) if grammar else GRAMMARS:
        try:
            readings[candidate] = {ie.field: ie.read(candidate, value) for ie, value in ies}
        except CodecError as error:
            errors.append(f"in the {candidate} grammar, {error}")
    if not readings:
        raise CodecError(f"{name}: {'; '.join(errors)}")
    found, fields = next(iter(readings.items()))
    return Message(name, found if len(readings) == 1 else None, head["transaction"], **fields)
