"""An NRPPa PDU as the record that `nrppa decode` prints."""

from __future__ import annotations

import dataclasses
import os
import re
from collections.abc import Iterable, Iterator
from typing import Any

from oai_bridge.errors import BridgeError
from oai_codec import CodecError, nrppa, rtoa_to_ns
from oai_codec.procedures.messages import Message, decode_message
from oai_codec.rtoa import max_value

_MESSAGES = {"report": "MeasurementReport", "response": "MeasurementResponse"}
_ASKED = (
    *("measurement_id", "cause", "reporting", "trp_ids", "quantities", "wanted", "srs_wanted"),
    *("activate", "frame", "slot"),
)
_LOOKAHEAD = 1000
_HEX = re.compile(r"\s*(?:0x)?([0-9a-f\s:]+)", re.IGNORECASE)


def pdus_of(hex_or_file: str) -> tuple[str, Iterable[bytes]]:
    """A name for errors, and the PDUs. An existing file wins over the same text as hex."""
    typed = _HEX.fullmatch(hex_or_file)
    if not typed or os.path.exists(hex_or_file):  # noqa: PTH110 - Path raises on a long name
        from oai_bridge.inputs import nrppa_pdus

        return hex_or_file, nrppa_pdus(hex_or_file)
    digits = re.sub(r"[\s:]", "", typed[1])
    if len(digits) % 2:
        raise BridgeError(f"the argument has {len(digits)} hex digits; a byte takes two")
    return "the argument", [bytes.fromhex(digits)]


def describe_pdus(pdus: Iterable[bytes], ie_id: int) -> Iterator[dict[str, Any] | CodecError]:
    """A PDU that is the same in both grammars takes that of the one before it, or else after it."""
    waiting: list[dict[str, Any] | CodecError] = []
    grammar = None
    for data in pdus:
        try:
            waiting.append(record := describe_pdu(data, ie_id))
            grammar = record["grammar"] or grammar
        except CodecError as error:
            waiting.append(error)
        if grammar or len(waiting) > _LOOKAHEAD:
            yield from (r | {"grammar": grammar} if isinstance(r, dict) else r for r in waiting)
            waiting.clear()
    yield from waiting


def describe_pdu(data: bytes, ie_id: int = nrppa.DEFAULT_IE_ID) -> dict[str, Any]:
    """`measurements` holds the standard UL-RTOA fields only; a colour is never one of them."""
    pdu = nrppa.decode_pdu(data, ie_id)
    record: dict[str, Any] = {
        "message": _name(pdu),
        "name": _name(pdu),
        "grammar": pdu.grammar,
        "transaction": pdu.transaction,
        "bytes": len(data),
        "measurements": [],
        "extensions": [],
        "skipped": [],
    }
    if isinstance(pdu, nrppa.NativeRequest):
        asked = {key: getattr(pdu, key) for key in ("trp_ids", "frame", "slot", "cycles_back")}
        asked |= {"others": pdu.others or None, "key_frame": pdu.key_frame}
        record.update(measurement_id=pdu.lmf_id, extensions=[{"kind": "native_request", **asked}])
    elif isinstance(pdu, nrppa.Report):
        record["measurement_id"] = pdu.lmf_id
        for item in pdu.items:
            for result in item.results:
                key, fields = _result(result.value)
                place = {"frame": result.frame, "slot": result.slot}
                record[key].append({"trp_id": item.trp_id, **fields, **place})
    else:
        try:
            message = decode_message(data, pdu.grammar)
        except CodecError as error:
            record["skipped"].append({"unread": str(error)})
        else:
            record |= _procedure(message) if message else {}
    return record


def describe_line(record: dict[str, Any]) -> str:
    parts = [f"{record['name']}, {record['grammar'] or 'either'} grammar, {record['bytes']} bytes"]
    parts += (f"{key}={_text(record[key])}" for key in _ASKED if key in record)
    parts += (_pairs(trp).replace("id=", "TRP ", 1) for trp in record.get("trps", ()))
    if record.get("srs"):
        parts.append(f"SRS {_pairs(record['srs'])}")
    for found in record["measurements"]:
        time = "out of range" if found["toa_ns"] is None else f"{found['toa_ns']:.1f} ns"
        parts.append(f"TRP {found['trp_id']} k{found['k']} = {found['value']} ({time})")
    return "; ".join([*parts, *map(_pairs, (*record["extensions"], *record["skipped"]))])


def _pairs(fields: dict[str, Any]) -> str:
    return " ".join(f"{key}={value}" for key, value in fields.items() if value is not None)


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return f"({_pairs(value)})"
    return ",".join(map(_text, value)) if isinstance(value, list | tuple) else str(value)


def _procedure(message: Message) -> dict[str, Any]:
    fields = {key: value for key, value in vars(message).items() if value is not None}
    if message.trps:
        fields["trps"] = [vars(trp) | {"plmn": trp.plmn and trp.plmn.hex()} for trp in message.trps]
    if message.srs:
        fields["srs"] = message.srs.srs and vars(message.srs.srs)
    if message.quantities:
        fields["quantities"] = [{"quantity": name, "k": k} for name, k in message.quantities]
    return fields


def _name(pdu: nrppa.Report | nrppa.NativeRequest | nrppa.OtherPdu) -> str:
    if isinstance(pdu, nrppa.OtherPdu):
        return f"{pdu.procedure} ({pdu.outcome})"
    return _MESSAGES[pdu.kind] if isinstance(pdu, nrppa.Report) else "MeasurementRequest"


def _result(value: nrppa.model.Value) -> tuple[str, dict[str, Any]]:
    if isinstance(value, nrppa.Unread):
        return "skipped", {"result": value.name}
    if isinstance(value, nrppa.Rtoa):
        timed = 0 < value.value < max_value(value.k)
        return "measurements", {
            "k": value.k,
            "value": value.value,
            "toa_ns": round(float(rtoa_to_ns(value.value, value.k)), 3) if timed else None,
            "paths": [{"k": k, "value": delay} for k, delay in value.paths],
        }
    own = {k: v.hex() if isinstance(v, bytes) else v for k, v in dataclasses.asdict(value).items()}
    fields = {"kind": type(value).__name__.lower(), **own}
    return "extensions", fields
