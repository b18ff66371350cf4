"""The NGAP (TS 38.413) that a positioning peer needs: NG Setup, NRPPa transport, and UEs' ids."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

from oai_codec import per
from oai_codec.errors import CodecError
from oai_codec.procedures.grammars import using_pycrate

# A PDU's first two octets say what it is: its outcome, and its procedure code (clause 9.4.7).
SETUP_REQUEST, SETUP_RESPONSE, SETUP_FAILURE = b"\x00\x15", b"\x20\x15", b"\x40\x15"
DOWNLINK_NRPPA = b"\x00\x05", b"\x00\x08"  # without a UE, and with one
UPLINK_NRPPA = b"\x00\x2f", b"\x00\x32"
SESSION_RESPONSE = b"\x20\x1d"
CONTEXT_RESPONSE = b"\x20\x0e"
HANDOVER_NOTIFY, PATH_SWITCHED = b"\x00\x0b", b"\x20\x19"
RELEASE_REQUEST, RELEASE_COMPLETE = b"\x00\x2a", b"\x20\x29"
RESET = b"\x00\x14"

_IE_AMF_UE, _IE_NODE, _IE_NRPPA, _IE_RAN_UE, _IE_ROUTING, _IE_AREAS = 10, 27, 46, 85, 89, 102
_IE_RESET_TYPE = 88
_IES_SESSIONS = 72, 75, 77  # set up with the context, set up later, and switched to this gNB
_TRANSPORTS = {
    DOWNLINK_NRPPA[0]: "DownlinkNonUEAssociatedNRPPaTransport",
    DOWNLINK_NRPPA[1]: "DownlinkUEAssociatedNRPPaTransport",
    UPLINK_NRPPA[0]: "UplinkNonUEAssociatedNRPPaTransport",
    UPLINK_NRPPA[1]: "UplinkUEAssociatedNRPPaTransport",
}


class UeIds(NamedTuple):
    amf: int
    ran: int


@dataclass(frozen=True)
class Transport:
    """An NRPPa PDU on its way. The Routing ID names the LMF, and the answer repeats it."""

    nrppa: bytes
    routing_id: bytes
    ue: UeIds | None = None


def encode_transport(transport: Transport, *, uplink: bool) -> bytes:
    head = (UPLINK_NRPPA if uplink else DOWNLINK_NRPPA)[transport.ue is not None]
    ies: list[tuple[int, str, str, Any]] = [
        (_IE_ROUTING, "reject", "RoutingID", transport.routing_id),
        (_IE_NRPPA, "reject", "NRPPa-PDU", transport.nrppa),
    ]
    if ue := transport.ue:
        ies[:0] = [
            (_IE_AMF_UE, "reject", "AMF-UE-NGAP-ID", ue.amf),
            (_IE_RAN_UE, "reject", "RAN-UE-NGAP-ID", ue.ran),
        ]
    return _encode("initiatingMessage", head[1], "ignore", _TRANSPORTS[head], ies)


def decode_transport(data: bytes) -> Transport:
    ies = _decode(data)
    if not all(isinstance(ies.get(ie), bytes) for ie in (_IE_NRPPA, _IE_ROUTING)):
        raise CodecError("NGAP transport message without its NRPPa-PDU or Routing ID")
    return Transport(ies[_IE_NRPPA], ies[_IE_ROUTING], _ue_ids(ies))


def read_ue(data: bytes) -> tuple[UeIds, bool]:
    """A UE-associated message's UE, and whether the message lists a PDU session that is set up.

    This only steps over the IEs (X.691 clause 11.9). It is on the way of passing messages, where
    pycrate would cost twenty times the passing, and where an IE that it refuses must not hide a UE.
    """
    ies = {}
    try:
        at = 7 + (data[3] >> 7)  # past the head, the body's length, and the number of IEs
        for _ in range(data[at - 1]):
            size, start = data[at + 3], at + 4
            if size >= 0x80:
                size, start = (size & 0x3F) << 8 | data[start], start + 1
            ies[data[at] << 8 | data[at + 1]] = data[
                start + 1 : start + size
            ]  # less an id's length
            at = start + size
        ue = UeIds(int.from_bytes(ies[_IE_AMF_UE]), int.from_bytes(ies[_IE_RAN_UE]))
    except LookupError:
        at = -1
    if at != len(data):
        raise CodecError("not an NGAP message of under 16 kB with a UE's two ids")
    return ue, not ies.keys().isdisjoint(_IES_SESSIONS)


def read_reset(data: bytes) -> list[tuple[int | None, int | None]]:
    """The AMF's and the gNB's id of each UE that an NG Reset ends; neither where it ends all."""
    match _decode(data).get(_IE_RESET_TYPE):
        case ("partOfNG-Interface", items):
            pairs = [(item.get("aMF-UE-NGAP-ID"), item.get("rAN-UE-NGAP-ID")) for item in items]
            return [pair for pair in pairs if pair != (None, None)]
    return [(None, None)]


def read_node(setup_request: bytes) -> str:
    """What tells one gNB from another: its PLMN and gNB id."""
    try:
        node = _decode(setup_request)[_IE_NODE][1]
        return f"{node['pLMNIdentity'].hex()}/{node['gNB-ID'][1][0]:#x}"
    except (LookupError, TypeError, AttributeError):
        raise CodecError("NGSetupRequest without the id of a gNB") from None


def setup_request(plmn: bytes, gnb_id: int, name: str) -> bytes:
    """Of a gNB with one tracking area and slice 1."""
    node = "globalGNB-ID", {"pLMNIdentity": plmn, "gNB-ID": ("gNB-ID", (gnb_id, 28))}
    served = {"pLMNIdentity": plmn, "tAISliceSupportList": [{"s-NSSAI": {"sST": b"\x01"}}]}
    areas = [{"tAC": (1).to_bytes(3), "broadcastPLMNList": [served]}]
    ies = [
        (_IE_NODE, "reject", "GlobalRANNodeID", node),
        (82, "ignore", "RANNodeName", name),
        (_IE_AREAS, "reject", "SupportedTAList", areas),
        (21, "ignore", "PagingDRX", "v32"),
    ]
    return _encode("initiatingMessage", SETUP_REQUEST[1], "reject", "NGSetupRequest", ies)


def setup_response(request: bytes, name: str) -> bytes:
    """From an AMF that serves the first PLMN that the gNB broadcasts, with all its slices."""
    try:
        offered = _decode(request)[_IE_AREAS][0]["broadcastPLMNList"][0]
        plmn = {"pLMNIdentity": offered["pLMNIdentity"]}
        slices = [{"s-NSSAI": item["s-NSSAI"]} for item in offered["tAISliceSupportList"]]
    except (LookupError, TypeError):
        raise CodecError("NGSetupRequest without a tracking area") from None
    guami = {**plmn, "aMFRegionID": (1, 8), "aMFSetID": (1, 10), "aMFPointer": (1, 6)}
    ies = [
        (1, "reject", "AMFName", name),
        (96, "reject", "ServedGUAMIList", [{"gUAMI": guami}]),
        (86, "ignore", "RelativeAMFCapacity", 255),
        (80, "reject", "PLMNSupportList", [{**plmn, "sliceSupportList": slices}]),
    ]
    return _encode("successfulOutcome", SETUP_RESPONSE[1], "reject", "NGSetupResponse", ies)


def load_ngap() -> Any:
    """pycrate's NGAP takes half a second to load, so a live process calls this before it starts."""
    from pycrate_asn1dir import NGAP

    return NGAP.NGAP_PDU_Descriptions.NGAP_PDU


def _ue_ids(ies: dict[int, Any]) -> UeIds | None:
    amf, ran = ies.get(_IE_AMF_UE), ies.get(_IE_RAN_UE)
    return UeIds(amf, ran) if isinstance(amf, int) and isinstance(ran, int) else None


def _encode(
    outcome: str, code: int, criticality: str, name: str, ies: list[tuple[int, str, str, Any]]
) -> bytes:
    fields = [{"id": i, "criticality": level, "value": (kind, v)} for i, level, kind, v in ies]
    message = {"procedureCode": code, "criticality": criticality}
    with using_pycrate(name):
        pdu = load_ngap()
        pdu.set_val((outcome, {**message, "value": (name, {"protocolIEs": fields})}))
        return bytes(pdu.to_aper())


def _decode(data: bytes) -> dict[int, per.Tree]:
    with using_pycrate("NGAP"):
        pdu = load_ngap()
        pdu.from_aper(data)
        return {ie["id"]: ie["value"][1] for ie in pdu.get_val()[1]["value"][1]["protocolIEs"]}
