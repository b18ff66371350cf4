"""Which gNB sent a message: the id in its NG Setup if the capture has that, else its address."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

from oai_codec import CodecError, per

_NG_SETUP_REQUEST = b"\x00\x15"
_IE_GLOBAL_RAN_NODE_ID = 27
_RECONNECT_S = 1.0


class Association(NamedTuple):
    address: str = ""
    port: int = 0


def gnb_id_in(ngap: bytes) -> int | None:
    """The gNB id of an NGSetupRequest, TS 38.413 clause 9.3.1.6; None for any other message."""
    if ngap.startswith(_NG_SETUP_REQUEST):
        with suppress(CodecError, KeyError, IndexError):
            node = per.decode_body(per.decode_whole("NgapPdu", ngap)[1]["body"])
            node_id = bytes(node[_IE_GLOBAL_RAN_NODE_ID])
            if node_id[0] < 0x40 and node_id[4] < 0x80:  # a gNB, then its PLMN, then 22 to 32 bits
                bits = 22 + (node_id[4] >> 3)
                return int.from_bytes(node_id[5:9].ljust(4, b"\0")) >> max(32 - bits, 0)
    return None


class Senders:
    """A new port at a known address is that gNB after a restart, unless both go on sending."""

    def __init__(self, gnb_ids: Mapping[str, int]) -> None:
        self._stated = gnb_ids
        self._names: dict[Association, str] = {}
        self._last: dict[str, tuple[Association, float]] = {}  # by name

    def name(self, association: Association, time_s: float | None, gnb_id: int | None) -> str:
        address, with_port = association.address, f"{association.address}:{association.port}"
        name = str(gnb_id) if gnb_id is not None else self._names.get(association)
        other, heard_s = self._last.get(name or address, (association, 0.0))
        if name is None:
            busy = other != association and (time_s or 0) - heard_s <= _RECONNECT_S
            name = with_port if busy else address
        elif other != association and name == address:
            self._names[other] = f"{address}:{other.port}"
        self._names[association], self._last[name] = name, (association, time_s or 0)
        stated = (self._stated[key] for key in (with_port, address, name) if key in self._stated)
        return str(next(stated, name))
