"""The N2 end of an emulated gNB. It answers as OAI's `NRPPA_Procedures` does, and what would end
that gNB ends this one too, with an error that names it.

It does not consult `live/n2/kinds.py`, because it is the check on that record.
"""

from __future__ import annotations

import math
import select
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from oai_bridge.live.sctp import Association, Dialer, N2Address, ngap_frame
from oai_codec import CodecError, ns_to_rtoa
from oai_codec.nrppa import Report, Result, Rtoa, TrpItem, encode_pdu
from oai_codec.procedures import n2
from oai_codec.procedures.messages import Message, decode_message, encode_message
from oai_codec.procedures.srs import Srs, configure_srs
from oai_codec.procedures.trps import Trp
from oai_scenarios import ScenarioError
from oai_scenarios.oai.config import Places
from oai_scenarios.service import Service

Signals = Mapping[Srs, Sequence[float]]  # each antenna's time of arrival; NaN where it hears none

PLMN = bytes.fromhex("00f110")
_CELL_ID, _ORIGIN_ID = 0x14E, 2
_FAILED_NS = -1
_LIMITS_MM = 65_535, 65_535, 32_767
_POLL_S = 0.02
# Radio time waits this long for a request, so that a busy machine loses no occasion.
_PATIENCE_S = 1.0


class NrppaResponder:
    """The procedures, without sockets. `ues` holds the SRS of each registered UE."""

    def __init__(self, trps: Places, gnb_id: int = 0xE00) -> None:
        self.ues: dict[n2.UeIds, Srs] = {}
        self.pending: tuple[n2.Transport, Message] | None = None
        self._trps, self._cell_id = trps, gnb_id << 8 | _CELL_ID
        self._results_ns = [_FAILED_NS] * len(trps)
        self._slots = -1

    def receive(self, transport: n2.Transport) -> n2.Transport | None:
        """Raises ScenarioError on a message that the real gNB does not survive."""
        if transport.ue and transport.ue not in self.ues:
            return None
        try:
            message = decode_message(transport.nrppa, "legacy")
        except CodecError:
            return None  # as for all in the standard grammar
        answer = self._answer(message, transport)
        if not (message and answer):
            return None
        answer = replace(answer, grammar="legacy", transaction=message.transaction)
        return replace(transport, nrppa=encode_message(answer))

    def advance(self, slots: int, signals: Signals) -> n2.Transport | None:
        """Let radio time pass up to a slot, counted from 0. UEs have sent `signals` since."""
        before, self._slots = self._slots, slots
        if not self.pending:
            return None
        transport, request = self.pending
        srs = request.srs and request.srs.srs
        assert srs
        if (occasion := slots - (slots - srs.offset) % srs.period) <= before:
            return None
        if srs in signals:  # otherwise the last results stay in its buffer
            self._results_ns = [_FAILED_NS if math.isnan(t) else round(t) for t in signals[srs]]
        frames, slot = divmod(occasion, 10 << srs.numerology)
        values = ns_to_rtoa(self._results_ns, 1, "oai").tolist()
        items = tuple(
            TrpItem(trp_id, (Result(Rtoa(1, value), frames % 1024, slot, srs.numerology),))
            for trp_id, value in zip(self._trps, values, strict=True)
        )
        self.pending = None
        ids = request.transaction, request.measurement_id or 1, 2
        return replace(transport, nrppa=encode_pdu(Report(items, "response", "legacy", *ids)))

    def _answer(self, message: Message | None, transport: n2.Transport) -> Message | None:
        if not message:
            raise _fatal("a procedure that it does not have")
        if (name := message.name) == "TRPInformationRequest":
            return Message("TRPInformationResponse", trps=tuple(map(self._state, self._trps)))
        if name in ("PositioningInformationRequest", "PositioningActivationRequest"):
            if not transport.ue:
                raise _fatal(f"a {name} on the non-UE transport")
            if name == "PositioningActivationRequest":
                return Message("PositioningActivationResponse", frame=0, slot=0)
            vague = replace(self.ues[transport.ue], point_a=1, bandwidth_part=0)
            srs = configure_srs(vague, "legacy", all_lists=True)
            return Message("PositioningInformationResponse", srs=srs)
        if name != "MeasurementRequest":
            raise _fatal(f"a {name}")
        if message.reporting != "onDemand":
            raise _fatal("a periodic MeasurementRequest")
        if not (message.srs and all(message.srs.counts)):
            raise _fatal("a MeasurementRequest without all four lists of an SRS configuration")
        if message.measurement_id == 1 << 16:
            raise _fatal("measurement id 65536")
        if message.srs.srs and message.srs.srs.period:
            self.pending = transport, message  # in place of any earlier one
        return None

    def _state(self, trp_id: int) -> Trp:
        place = self._trps[trp_id]
        if not all(0 <= round(1e3 * m) <= most for m, most in zip(place, _LIMITS_MM, strict=True)):
            raise _fatal(f"a TRPInformationRequest, since TRP {trp_id} is at {place} m")
        return Trp(
            id=trp_id, plmn=PLMN, cell_id=self._cell_id, position_m=place, origin_id=_ORIGIN_ID
        )


class EmulatedN2(Service):
    """Like the real gNB it makes one association, and no second when that ends."""

    def __init__(self, amf: N2Address, trps: Places, gnb_id: int = 0xE00) -> None:
        super().__init__()
        self.responder = NrppaResponder(trps, gnb_id)
        self.other_ngap: list[tuple[int, int, bytes]] = []  # what else its AMF has sent
        self._setup = n2.setup_request(PLMN, gnb_id, "emulated")
        self._dialer = Dialer(amf)
        self._association: Association | None = None
        self._changed = threading.Condition()
        self._was_asked = False
        self._resources.callback(self._dialer.close)

    def await_request(self) -> None:
        with self._changed:
            if self._was_asked:
                self._was_asked = bool(self._changed.wait_for(self._is_asked, _PATIENCE_S))

    def advance(self, slots: int, signals: Signals) -> None:
        with self._changed:
            if answer := self.responder.advance(slots, signals):
                self._was_asked = True
                self._answer(answer)

    def send(self, data: bytes, stream: int = 0) -> None:
        with self._changed, suppress(OSError):
            if self._association:
                self._association.send(ngap_frame(data, stream))

    def _open(self) -> None:
        self._spawn(self._serve)

    def _is_asked(self) -> bool:
        return bool(self.responder.pending) or self._stopping.is_set()

    def _answer(self, answer: n2.Transport) -> None:
        self.send(n2.encode_transport(answer, uplink=True), int(answer.ue is not None))

    def _serve(self) -> None:
        while not (association := self._dialer.poll(time.monotonic())):
            if self._stopping.wait(_POLL_S):
                return
        self._resources.callback(association.close)
        self._association = association
        self.send(self._setup)
        while not self._stopping.is_set():
            select.select([association], (), (), _POLL_S)
            with self._changed:
                association.flush()
                frame = association.receive()
                if frame and frame[2][:2] not in n2.DOWNLINK_NRPPA:
                    self.other_ngap.append(frame)
                elif frame and (answer := self.responder.receive(n2.decode_transport(frame[2]))):
                    self._answer(answer)
                self._changed.notify_all()


def _fatal(what: str) -> ScenarioError:
    return ScenarioError(f"the gNB was sent {what}; that would have ended the real one")
