"""Reports as plain NGAP over SCTP. Tables and the agents' states stay on ZMQ, in place of O&M."""

from __future__ import annotations

import select
import time
from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress

from oai_bridge.live import protocol
from oai_bridge.live.sctp import Association, Dialer, Listener, N2Address, ngap_frame
from oai_bridge.live.transport import FromAgent, FromGnb, LmfRestart, Note, unwrapped
from oai_bridge.live.zmq_transport import ZmqAgentLink, ZmqLmfLink
from oai_bridge.sites import Site
from oai_codec import CodecError, wrap_ngap
from oai_codec.nrppa import Report, decode_pdu
from oai_codec.procedures import n2

LMF_NAME = "oai-bridge-lmf"

_MESSAGES_PER_STEP = 256
_MAX_BACKLOG = 1024
_MAX_ASSOCIATIONS = 256
# Only its arrival tells in which cycle of 10.24 s a report was sent, so it must not lie unread.
_MAX_UNREAD_S = 2.5
_UNREAD = "it lay unread for too long to be dated"


class SctpAgentLink:
    def __init__(self, tables: ZmqAgentLink, address: N2Address) -> None:
        self._tables, self._dialer = tables, Dialer(address)
        self._association: Association | None = None

    def receive(
        self, timeout_s: float, also: list[int]
    ) -> Iterator[tuple[protocol.FromLmf | LmfRestart, list[bytes]]]:
        own = [self._association.fileno()] if self._association else []
        yield from self._tables.receive(timeout_s, [*also, *own])
        if not self._association and (reached := self._dialer.poll(time.monotonic())):
            self._association = reached
            yield LmfRestart(), []
        requests = []
        try:
            while self._association and (frame := self._association.receive()):
                requests.append(unwrapped(frame[2]))
        except OSError:
            self._hang_up()
        if requests:
            yield protocol.Requests(), requests

    def send(self, state: protocol.AgentState, pdus: Sequence[bytes]) -> bool:
        # No time of ours goes beside the reports: the LMF side has only their bytes to go by.
        self._tables.send(state.model_copy(update={"source_s": [], "stamp_slots": None}), [])
        if not (association := self._association):
            return False
        try:
            association.flush()
            if association.backlog:
                return False
            for pdu in pdus:
                association.send(ngap_frame(wrap_ngap(pdu)))
        except OSError:
            self._hang_up()
        return self._association is not None

    def close(self) -> None:
        self._hang_up()
        self._dialer.close()

    def _hang_up(self) -> None:
        if self._association:
            self._association.close()
        self._association = None


class SctpLmfLink:
    """Stands where the gNBs' AMF would, but answers only NG Setup."""

    def __init__(
        self, tables: ZmqLmfLink, address: N2Address, site: Site, ie_id: int, note: Note
    ) -> None:
        self._tables, self._ie_id, self._note = tables, ie_id, note
        self._gnb_of = {trp.id: trp.gnb for trp in site.trps}
        n2.load_ngap()
        self._listener = Listener(address)
        self.address = self._listener.address
        self._gnbs: dict[Association, int | None] = {}  # each is known by its first report
        self._read_s, self._stale = time.monotonic(), False

    def receive(self, timeout_s: float) -> Iterator[FromAgent | FromGnb]:
        filenos = [self._listener.fileno(), *(own.fileno() for own in self._gnbs)]
        yield from self._tables.receive(timeout_s, filenos)
        while len(self._gnbs) < _MAX_ASSOCIATIONS and (accepted := self._listener.accept()):
            self._gnbs[accepted] = None
        for association in [own for own in self._gnbs if own.backlog]:
            with suppress(OSError):  # the next read tells
                association.flush()
        for _ in range(_MESSAGES_PER_STEP):  # one from each in turn, so that none runs ahead
            readable = select.select(list(self._gnbs), (), (), 0)[0]
            now_s = time.monotonic()
            self._stale = bool(readable) and (self._stale or now_s - self._read_s > _MAX_UNREAD_S)
            if not readable:
                self._read_s = now_s
                return
            yield from filter(None, map(self._read, readable))

    def send(self, peer: Hashable, message: protocol.FromLmf, pdus: Sequence[bytes] = ()) -> None:
        if not isinstance(peer, Association):
            return self._tables.send(peer, message, pdus)
        with suppress(OSError):
            for pdu in pdus if len(peer.backlog) < _MAX_BACKLOG else ():
                peer.send(ngap_frame(wrap_ngap(pdu, uplink=False)))

    def close(self) -> None:
        self._listener.close()
        for association in self._gnbs:
            association.close()

    def _read(self, association: Association) -> FromGnb | None:
        try:
            if not (frame := association.receive()):
                return None
            if (data := frame[2])[:2] == n2.SETUP_REQUEST:
                association.send(ngap_frame(n2.setup_response(data, LMF_NAME)))
                self._note("a gNB has completed NG Setup; if it is unmodified, it needs an agent")
                return None
        except CodecError as error:
            return FromGnb(association, None, str(error))
        except OSError:
            del self._gnbs[association]
            association.close()
            return None
        if data[:2] not in n2.UPLINK_NRPPA:
            return FromGnb(association, None, "NGAP other than NG Setup and uplink NRPPa")
        if self._stale:
            return FromGnb(association, None, _UNREAD)
        pdu = unwrapped(data)
        if self._gnbs[association] is None:
            with suppress(CodecError):
                if isinstance(report := decode_pdu(pdu, self._ie_id), Report) and report.items:
                    self._gnbs[association] = self._gnb_of.get(report.items[0].trp_id)
        return FromGnb(association, self._gnbs[association], pdu)
