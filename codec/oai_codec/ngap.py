"""NRPPa PDUs into and out of their NGAP transport messages (TS 38.413 clause 8.10)."""

from __future__ import annotations

from oai_codec import per
from oai_codec.errors import CodecError

SCTP_PORT = 38412  # TS 38.412 clause 7
SCTP_PPID = 60

_DOWNLINK_NON_UE, _DOWNLINK_UE, _UPLINK_NON_UE, _UPLINK_UE = 5, 8, 47, 50
_IE_NRPPA_PDU, _IE_ROUTING_ID = 46, 89


def wrap_ngap(nrppa: bytes, *, uplink: bool = True, routing_id: bytes = b"\x00") -> bytes:
    """A non-UE-associated transport message, as OAI uses for measurements."""
    body = per.encode_body(
        per.field(ie_id, "reject", per.encode("Octets", value))
        for ie_id, value in ((_IE_ROUTING_ID, routing_id), (_IE_NRPPA_PDU, nrppa))
    )
    procedure = _UPLINK_NON_UE if uplink else _DOWNLINK_NON_UE
    message = {"procedure": procedure, "criticality": "ignore", "body": body}
    return per.encode("NgapPdu", ("initiating", message))


def unwrap_ngap(data: bytes) -> bytes | None:
    """The NRPPa PDU inside an NGAP PDU, or None for an NGAP procedure that carries none."""
    _, message = per.decode_whole("NgapPdu", data)
    if message["procedure"] not in (_DOWNLINK_NON_UE, _DOWNLINK_UE, _UPLINK_NON_UE, _UPLINK_UE):
        return None
    ies = per.decode_body(message["body"])
    if _IE_NRPPA_PDU not in ies:
        raise CodecError(f"NGAP transport message without its NRPPa-PDU (IE {_IE_NRPPA_PDU})")
    return bytes(per.decode_whole("Octets", ies[_IE_NRPPA_PDU]))
