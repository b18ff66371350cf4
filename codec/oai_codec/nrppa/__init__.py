"""NRPPa measurement messages in aligned PER, in the standard and in OAI's legacy grammar."""

from oai_codec.nrppa.fast.coder import decode_pdu, encode_pdu
from oai_codec.nrppa.model import (
    DEFAULT_IE_ID,
    NOT_HEARD,
    Batch,
    Color,
    Native,
    NativeEpoch,
    NativeRequest,
    OtherPdu,
    Packed,
    Report,
    Result,
    Rtoa,
    TrpItem,
    Unread,
)

__all__ = [
    "DEFAULT_IE_ID",
    "NOT_HEARD",
    "Batch",
    "Color",
    "Native",
    "NativeEpoch",
    "NativeRequest",
    "OtherPdu",
    "Packed",
    "Report",
    "Result",
    "Rtoa",
    "TrpItem",
    "Unread",
    "decode_pdu",
    "encode_pdu",
]
