"""Whole NRPPa PDUs through the compiled ASN.1. Every faster path is derived from this one."""

from __future__ import annotations

from dataclasses import dataclass

from oai_codec import per
from oai_codec.errors import CodecError
from oai_codec.nrppa.model import (
    LOW_SLOTS,
    Grammar,
    Kind,
    NativeRequest,
    OtherPdu,
    Pdu,
    Report,
    TrpItem,
)
from oai_codec.nrppa.results import read_result, result_tree

# TS 38.455 clause 9.3.7, by procedure code
_PROCEDURES = (
    "ErrorIndication",
    "PrivateMessage",
    "E-CIDMeasurementInitiation",
    "E-CIDMeasurementFailureIndication",
    "E-CIDMeasurementReport",
    "E-CIDMeasurementTermination",
    "OTDOAInformationExchange",
    "AssistanceInformationControl",
    "AssistanceInformationFeedback",
    "PositioningInformationExchange",
    "PositioningInformationUpdate",
    "Measurement",
    "MeasurementReport",
    "MeasurementUpdate",
    "MeasurementAbort",
    "MeasurementFailureIndication",
    "TRPInformationExchange",
    "PositioningActivation",
    "PositioningDeactivation",
    "PRSConfigurationExchange",
    "MeasurementPreconfiguration",
    "MeasurementActivation",
    "SRSInformationReservationNotification",
)
_MEASUREMENT_PROCEDURES = range(11, 16)
_IE_CHARACTERISTICS, _IE_LMF_ID, _IE_RAN_ID, _IE_REQUEST_LIST, _IE_QUANTITIES = 3, 39, 40, 41, 52


@dataclass(frozen=True)
class _Dialect:
    id_type: str
    id_bytes: int
    list_type: str


@dataclass(frozen=True)
class _Message:
    outcome: str
    procedure: int
    criticality: str
    list_ie: int


_DIALECTS: dict[Grammar, _Dialect] = {
    "standard": _Dialect("MeasurementID", 3, "ResponseList"),
    "legacy": _Dialect("LegacyMeasurementID", 2, "LegacyResponseList"),
}
_REQUEST = _Message("initiating", 11, "reject", _IE_REQUEST_LIST)
_REPORTS: dict[Kind, _Message] = {
    "report": _Message("initiating", 12, "ignore", 43),
    "response": _Message("successful", 11, "reject", 42),
}


def encode_reference(pdu: Report | NativeRequest, ie_id: int) -> bytes:
    if pdu.grammar not in _DIALECTS:
        raise CodecError(f"unknown grammar {pdu.grammar!r}; use 'standard' or 'legacy'")
    dialect = _DIALECTS[pdu.grammar]
    ies: list[tuple[int, str, per.Tree]] = [(_IE_LMF_ID, dialect.id_type, pdu.lmf_id)]
    if isinstance(pdu, Report):
        message = _REPORTS[pdu.kind]
        items = [
            {"trpID": i.trp_id, "results": [result_tree(r, pdu.grammar, ie_id) for r in i.results]}
            for i in pdu.items
        ]
        ies += (
            (_IE_RAN_ID, dialect.id_type, pdu.ran_id),
            (message.list_ie, dialect.list_type, items),
        )
    else:
        message = _REQUEST
        ies += (
            (message.list_ie, "RequestList", [{"trpID": trp_id} for trp_id in pdu.trp_ids]),
            (_IE_CHARACTERISTICS, "ReportCharacteristics", "onDemand"),
            (_IE_QUANTITIES, "Quantities", [{"quantity": "rtoa", "k": pdu.k}]),
            (ie_id, "NativeRequest", _request_tree(pdu)),
        )
    body = per.encode_body(
        per.field(ie, "ignore" if ie == ie_id else "reject", per.encode(name, tree))
        for ie, name, tree in ies
    )
    head = {"procedure": message.procedure, "criticality": message.criticality}
    tree = {**head, "transaction": pdu.transaction, "body": body}
    return per.encode("NrppaPdu", (message.outcome, tree))


def decode_reference(data: bytes, ie_id: int) -> Pdu:
    outcome, message = per.decode_whole("NrppaPdu", data)
    code, transaction = message["procedure"], message["transaction"]
    name = _PROCEDURES[code] if code < len(_PROCEDURES) else f"procedure {code}"
    if code not in _MEASUREMENT_PROCEDURES:
        return OtherPdu(name, outcome, transaction)
    ies = per.decode_body(message["body"])

    def mandatory(ie: int) -> bytes:
        if ie not in ies:
            raise CodecError(f"{name}: mandatory IE {ie} is missing")
        return ies[ie]

    grammar = _grammar_of(mandatory(_IE_LMF_ID))
    dialect = _DIALECTS[grammar]
    lmf_id = per.decode(dialect.id_type, ies[_IE_LMF_ID])
    for kind, known in _REPORTS.items():
        if (outcome, code) == (known.outcome, known.procedure):
            # The response to a periodic request has no list.
            listed = kind == "report" or known.list_ie in ies
            trees = per.decode(dialect.list_type, mandatory(known.list_ie)) if listed else ()
            items = tuple(
                TrpItem(tree["trpID"], tuple(read_result(r, ie_id) for r in tree["results"]))
                for tree in trees
            )
            ran_id = per.decode(dialect.id_type, mandatory(_IE_RAN_ID))
            return Report(items, kind, grammar, transaction, lmf_id, ran_id)
    if (outcome, code) == (_REQUEST.outcome, _REQUEST.procedure) and ie_id in ies:
        epoch = per.decode("NativeRequest", ies[ie_id])
        trps = per.decode("RequestList", mandatory(_IE_REQUEST_LIST))
        k = per.decode("Quantities", mandatory(_IE_QUANTITIES))[0].get("k", 0)
        return NativeRequest(
            tuple(trp["trpID"] for trp in trps),
            k,
            epoch["frame"],
            epoch["slot"] + LOW_SLOTS * epoch.get("highSlot", 0),
            epoch["cyclesBack"],
            grammar,
            transaction,
            lmf_id,
            tuple((other["measurementID"], other["slots"]) for other in epoch.get("others", ())),
            epoch.get("keyFrame"),
        )
    return OtherPdu(name, outcome, transaction, grammar)


def _request_tree(pdu: NativeRequest) -> per.Tree:
    high, slot = divmod(pdu.slot, LOW_SLOTS)
    tree: per.Tree = {"frame": pdu.frame, "slot": slot, "cyclesBack": pdu.cycles_back}
    if high:
        tree["highSlot"] = high
    if pdu.others:
        tree["others"] = [{"measurementID": ue, "slots": slots} for ue, slots in pdu.others]
    if pdu.key_frame is not None:
        tree["keyFrame"] = pdu.key_frame
    return tree


def _grammar_of(measurement_id: bytes) -> Grammar:
    for grammar, dialect in _DIALECTS.items():
        if len(measurement_id) == dialect.id_bytes:
            return grammar
    raise CodecError(
        f"the measurement id (IE {_IE_LMF_ID}) has {len(measurement_id)} bytes: "
        "neither the standard grammar's 3 nor the legacy grammar's 2"
    )
