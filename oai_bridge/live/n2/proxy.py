"""Where each NGAP message goes. All but the agent's own answers pass on before they are read."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import Protocol

from oai_bridge.live.n2.poller import Poller
from oai_bridge.live.sctp import Frame, ngap_frame
from oai_bridge.live.transport import Note
from oai_codec import CodecError
from oai_codec.procedures import n2
from oai_codec.procedures.messages import decode_message
from oai_tracer import Epoch

ROUTING_ID = b"oaib"  # marks the agent's own transactions; a core's LMF has a UUID
AMF_NAME = "oai-bridge"

Tap = Callable[[bool, bytes, bytes], None]  # whether uplink, the NGAP, and the NRPPa in it

_SESSIONS = n2.SESSION_RESPONSE, n2.CONTEXT_RESPONSE
_RELEASES = n2.RELEASE_REQUEST, n2.RELEASE_COMPLETE
_FROM_GNB = {n2.SETUP_REQUEST, n2.RESET, n2.HANDOVER_NOTIFY, *n2.UPLINK_NRPPA}
_FROM_GNB |= {*_SESSIONS, *_RELEASES}
_FROM_CORE = {n2.SETUP_RESPONSE, n2.SETUP_FAILURE, n2.RESET, n2.PATH_SWITCHED, *n2.DOWNLINK_NRPPA}


class Ends(Protocol):
    """The sockets, as the proxy needs them."""

    has_core: bool

    def to_gnb(self, frame: Frame) -> None: ...

    def to_core(self, frame: Frame) -> None: ...

    def redial_core(self) -> None: ...

    def deliver(self, epoch: Epoch) -> None: ...

    def unix_s(self) -> float: ...


class Proxy:
    def __init__(
        self, poller: Poller, ends: Ends, counts: Counter[str], note: Note, tap: Tap | None = None
    ) -> None:
        self._poller, self._ends, self._counts = poller, ends, counts
        self._note, self._tap = note, tap
        self.setup: Frame | None = None  # the gNB's NGSetupRequest
        self.replaying = False  # the core is yet to answer our repeat of it

    def is_same_gnb(self, frame: Frame) -> bool:
        """Whether a new association's first message is from our gNB, started again."""
        if frame[2][:2] != n2.SETUP_REQUEST:
            return False
        try:
            return not self.setup or n2.read_node(frame[2]) == n2.read_node(self.setup[2])
        except CodecError:
            return False

    def gnb_lost(self) -> None:
        self.setup, self.replaying = None, False
        self._poller.stop()

    def greeting(self) -> Frame | None:
        """What a core that is reached anew must get first. OAI would not send it again itself."""
        self.replaying = bool(self.setup) and self._poller.running
        return self.setup

    def tick(self, now_s: float) -> None:
        if request := self._poller.request(now_s):
            ue = request.ue
            transport = n2.Transport(request.nrppa, ROUTING_ID, ue.ids if ue else None)
            data = n2.encode_transport(transport, uplink=False)
            self._ends.to_gnb(ngap_frame(data, ue.stream if ue else 0))
            self._count(False, data, request.nrppa)

    def from_gnb(self, frame: Frame, now_s: float) -> None:
        data = frame[2]
        if (head := data[:2]) not in _FROM_GNB:
            return self._ends.to_core(frame)
        if head == n2.SETUP_REQUEST:
            return self._set_up(frame, now_s)
        if head in n2.UPLINK_NRPPA and self._is_ours(data, now_s):
            return None
        self._ends.to_core(frame)
        if head in n2.UPLINK_NRPPA:
            self._poller.core_is_answered(now_s)
        if head != n2.UPLINK_NRPPA[0]:
            self._follow_ues(head, frame, now_s)

    def from_core(self, frame: Frame, now_s: float) -> None:
        if (head := frame[2][:2]) not in _FROM_CORE:
            return self._ends.to_gnb(frame)
        if self.replaying and head == n2.SETUP_RESPONSE:
            self.replaying = False
            return self._note("the core has taken the gNB back; its UEs must register again")
        if self.replaying and head == n2.SETUP_FAILURE:
            self._note("the core refuses the gNB's NG Setup; trying again")
            return self._ends.redial_core()
        self._ends.to_gnb(frame)
        if head in n2.DOWNLINK_NRPPA:
            self._poller.core_asks(now_s)
        elif head == n2.SETUP_RESPONSE:
            self._note("the gNB has completed NG Setup with the core")
            self._poller.start(now_s)
        elif head == n2.SETUP_FAILURE:
            self.setup = None  # it is the gNB's to try again; OAI aborts on a second answer
            self._note("the core refuses the gNB's NG Setup; compare their PLMN, TAC and slices")
        else:
            self._follow_ues(head, frame, now_s)

    def _set_up(self, frame: Frame, now_s: float) -> None:
        self.gnb_lost()
        self.setup = frame
        if self._ends.has_core:
            return self._ends.to_core(frame)
        try:
            self._ends.to_gnb(ngap_frame(n2.setup_response(frame[2], AMF_NAME)))
        except CodecError as error:
            return self._note(f"the gNB's NG Setup cannot be answered: {error}")
        self._note("the gNB has completed NG Setup")
        self._poller.start(now_s)

    def _is_ours(self, data: bytes, now_s: float) -> bool:
        if not (ROUTING_ID in data or self._poller.waits_alone):
            return False
        try:
            transport = n2.decode_transport(data)
        except CodecError:
            return False
        if transport.routing_id != ROUTING_ID:
            # OAI echoes the Routing ID from memory that it has freed, so only its length is sure.
            alike = len(transport.routing_id) == len(ROUTING_ID) and self._poller.waits_alone
            if not (alike and self._poller.has_asked(transport.nrppa)):
                return False
            self._counts["garbled_routing_ids"] += 1
        self._count(True, data, transport.nrppa)
        if epoch := self._poller.answer(transport.nrppa, now_s, self._ends.unix_s()):
            self._ends.deliver(epoch)
        return True

    def _follow_ues(self, head: bytes, frame: Frame, now_s: float) -> None:
        (stream, _, data), ues = frame, self._poller.ues
        with suppress(CodecError):  # it has been passed on, and is for its receiver to judge
            if head == n2.RESET:
                for amf, ran in n2.read_reset(data):
                    ues.release(amf, ran)
                return
            ids, has_session = n2.read_ue(data)
            if head in _RELEASES:
                ues.release(ran=ids.ran)
            elif has_session or head == n2.HANDOVER_NOTIFY:
                ues.register(ids, stream, now_s)
                self._poller.wake()
            elif head in n2.UPLINK_NRPPA and ues.may_learn(ids, data):
                message = decode_message(n2.decode_transport(data).nrppa, self._poller.grammar)
                if message and message.srs:
                    ues.learn(ues.register(ids, stream, now_s), message.srs)
                    self._poller.wake()

    def _count(self, uplink: bool, ngap: bytes, nrppa: bytes) -> None:
        name = "answer" if uplink else "request"
        self._counts[f"{name}s"] += 1
        self._counts[f"{name}_bytes"] += len(nrppa)
        if self._tap:
            self._tap(uplink, ngap, nrppa)
