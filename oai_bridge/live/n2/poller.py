"""What to ask the gNB next. It has one request open at a time, and none while the core has one."""

from __future__ import annotations

import dataclasses
import math
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from oai_bridge.live.n2.answers import Answers, RefusedAnswerError
from oai_bridge.live.n2.kinds import (
    ACTIVATION,
    MAX_MEASUREMENT_ID,
    MEASUREMENT,
    POSITIONING_INFORMATION,
    TRP_INFORMATION,
)
from oai_bridge.live.n2.settings import N2Settings
from oai_bridge.live.n2.ues import Ue, Ues
from oai_bridge.live.transport import Note
from oai_bridge.sites import Site
from oai_codec import CodecError
from oai_codec.nrppa import Report, decode_pdu
from oai_codec.nrppa.model import TRANSACTIONS
from oai_codec.procedures.messages import Message, decode_message, encode_message
from oai_codec.procedures.n2 import UeIds
from oai_tracer import Epoch

_FIRST_WAIT_S, _LEAST_WAIT_S, _LONGEST_WAIT_S = 0.5, 0.05, 5.0
_CORE_WAIT_S = _TAKEOVER_WAIT_S = 1.0
_PAUSE_S = 0.1  # after a failure, so that a gNB that fails at once is not flooded
_LONGEST_REST_S = 0.015
_PATIENCE = 1.5  # times the usual wait: a lost request then costs one occasion
_SILENT_REQUESTS = 4
_REMEMBERED = 8


class Request(NamedTuple):
    nrppa: bytes
    ue: Ue | None  # on whose transport it goes


class _Asked(NamedTuple):
    name: str
    ue: Ue | None
    sent_s: float


class Poller:
    """Call `request` once `wake_s` has come; every other method may bring that time forward."""

    def __init__(
        self, site: Site, gnb: int, settings: N2Settings, counts: Counter[str], note: Note
    ) -> None:
        self._settings, self._kind, self._counts, self._note = settings, settings.kind, counts, note
        self._places_m = list(settings.places.values()) if settings.places else None
        self._slots_per_frame = 10 << site.numerology
        self.ues = Ues(settings, len(site.gnbs) > 1, note)
        self._answers = Answers(site, gnb, settings, counts, note)
        self.grammar, self._transaction = settings.kind.grammar, 0
        self.stop()

    def start(self, now_s: float) -> None:
        """The gNB has completed NG Setup."""
        self.running, self.wake_s, self._rest_until_s = True, 0.0, now_s + self._kind.settle_s

    def resume(self, ues: Iterable[tuple[UeIds, int]], now_s: float) -> None:
        """After another agent, whose last request may still be answered."""
        self.start(now_s)
        self._rest_until_s = now_s + _TAKEOVER_WAIT_S
        for ids, stream in ues:
            self.ues.register(ids, stream, now_s)

    def stop(self) -> None:
        """The gNB has gone, or begins anew."""
        self.running, self.wake_s = False, math.inf
        self.ues.release()
        self._answers.restart()
        self._asked: dict[int, _Asked] = {}
        self._busy_until_s = self._core_until_s = self._rest_until_s = 0.0
        self._wait_s, self._silent, self._core_open = _FIRST_WAIT_S, 0, 0
        self._wants_trps = self._kind.can_state(self._places_m)
        self._activated: Ue | None = None

    def wake(self) -> None:
        self.wake_s = 0.0 if self.running else math.inf

    def core_asks(self, now_s: float) -> None:
        """Its request may replace ours in the gNB; a later one of ours would replace it."""
        self._core_open = 1 + self._core_open * (now_s < self._core_until_s)
        self._core_until_s = now_s + max(2 * self._wait_s, _CORE_WAIT_S)
        self._counts["core_requests"] += 1

    def core_is_answered(self, now_s: float) -> None:
        if self._core_open:
            self._core_open -= 1
            if not self._core_open:
                self._core_until_s = now_s + self._kind.quiet_s
                self._busy_until_s, self._activated = 0.0, None
                self.wake_s = self._core_until_s if self.running else math.inf

    @property
    def waits_alone(self) -> bool:
        """Whether only requests of ours are open."""
        return bool(self._asked) and not self._core_open

    def has_asked(self, nrppa: bytes) -> bool:
        try:
            message = decode_message(nrppa, self.grammar)
        except CodecError:
            return False
        asked = message and self._asked.get(message.transaction)
        return bool(
            asked and message and message.name.startswith(asked.name.removesuffix("Request"))
        )

    def request(self, now_s: float) -> Request | None:
        self.wake_s = max(self._busy_until_s, self._core_until_s, self._rest_until_s)
        if now_s < self.wake_s:
            return None
        if self._busy_until_s and self._transaction in self._asked:
            self._give_up(self._asked[self._transaction])
        self._busy_until_s, self._core_open = 0.0, 0
        message, ue = self._next(now_s)
        if not message:
            self.wake_s = unknown.ask_at_s if (unknown := self.ues.unknown) else math.inf
            return None
        self._transaction = (self._transaction + 1) % TRANSACTIONS
        message = dataclasses.replace(message, grammar=self.grammar, transaction=self._transaction)
        carrier = ue if message.name in (POSITIONING_INFORMATION, ACTIVATION) else None
        self._kind.check(message, ue=bool(carrier and carrier.ids), places_m=self._places_m)
        self._asked.pop((self._transaction - _REMEMBERED) % TRANSACTIONS, None)
        self._asked[self._transaction] = _Asked(message.name, ue, now_s)
        period_s = ue.srs.period / self._slots_per_frame / 100 if message.srs and ue else 0.0
        self.wake_s = self._busy_until_s = now_s + _PATIENCE * max(
            self._wait_s, period_s, _LEAST_WAIT_S
        )
        return Request(encode_message(message), carrier)

    def answer(self, nrppa: bytes, now_s: float, unix_s: float) -> Epoch | None:
        """Take an NRPPa PDU that the gNB has sent under our Routing ID."""
        try:
            pdu = decode_pdu(nrppa)
            message = None if isinstance(pdu, Report) else decode_message(nrppa, self.grammar)
        except CodecError as error:
            self._counts["unreadable_answers"] += 1
            self._note(f"an answer of the gNB cannot be read ({error}); check --gnb-kind")
            return None
        if not (asked := self._asked.pop(pdu.transaction, None)):
            self._counts["unasked_answers"] += 1
            return None
        self._silent = 0
        if pdu.transaction == self._transaction:
            self._busy_until_s = 0.0
            self.wake()
        if isinstance(pdu, Report) and asked.name == MEASUREMENT and asked.ue:
            # A simulated radio is slower than its slots say, so the wait is learned.
            waited_s = min(now_s - asked.sent_s, _LONGEST_WAIT_S)
            self._wait_s = max(waited_s, 0.9 * self._wait_s + 0.1 * waited_s)
            if self._kind.rests:
                self._rest_until_s = now_s + min(waited_s / 4, _LONGEST_REST_S)
            return self._measured(pdu, asked.ue, unix_s)
        if message and message.name == asked.name.replace("Request", "Response"):
            self._learn(message, asked.ue)
        else:
            self._counts["failures"] += 1
            self._note(f"the gNB refuses a {asked.name}: {message and message.cause}")
            self._move_on(asked)
            self._rest_until_s = now_s + _PAUSE_S
        return None

    def _next(self, now_s: float) -> tuple[Message | None, Ue | None]:
        kind = self._kind
        if self._wants_trps:
            wanted = ("nG-RAN-CGI", "geoCoord") if kind.needs_trp_information else None
            return Message(TRP_INFORMATION, wanted=wanted), None
        if (ue := self.ues.unknown) and ue.ask_at_s <= now_s:
            ue.put_off(now_s)
            return Message(POSITIONING_INFORMATION, srs_wanted=kind.srs_wanted), ue
        if not (ue := self.ues.due):
            return None, None
        if ACTIVATION in kind.requests and self._activated is not ue:
            return Message(ACTIVATION, activate="aperiodic"), ue
        self._activated = None
        return Message(
            MEASUREMENT,
            measurement_id=ue.number % MAX_MEASUREMENT_ID + 1,
            trp_ids=self._answers.trp_ids,
            reporting="onDemand",
            quantities=None if kind.step_k is None else (("rtoa", kind.step_k),),
            srs=ue.configuration,
        ), ue

    def _learn(self, message: Message, ue: Ue | None) -> None:
        if message.trps:
            self._wants_trps = False
            wgs84 = any(trp.origin_wgs84 for trp in message.trps)
            self._answers.know({t.id: None if wgs84 else t.position_m for t in message.trps})
        elif ue and message.name.startswith("PositioningInformation"):
            self.ues.learn(ue, message.srs)
        else:
            self._activated = ue

    def _measured(self, report: Report, ue: Ue, unix_s: float) -> Epoch | None:
        if ue not in self.ues.sounding:
            return None  # it has left meanwhile
        try:
            epoch = self._answers.epoch(report, ue.number, ue.srs, unix_s)
        except RefusedAnswerError as refusal:
            self._counts[str(refusal)] += 1
            self.ues.advance(ue, None)
            return None
        if self.ues.advance(
            ue, (epoch.frame * self._slots_per_frame + epoch.slot) // ue.srs.period
        ):
            return epoch
        self._counts["out_of_turn"] += 1
        return None

    def _give_up(self, asked: _Asked) -> None:
        self._counts["timeouts"] += 1
        self._wait_s = min(1.5 * max(self._wait_s, _LEAST_WAIT_S), _LONGEST_WAIT_S)
        self._silent += 1
        if self._silent == _SILENT_REQUESTS:
            self._note(
                f"the gNB does not answer a {asked.name}; is its radio running, is it of kind "
                f"{self._kind.name}, and is the SRS in an uplink slot?"
            )
        self._move_on(asked)

    def _move_on(self, asked: _Asked) -> None:
        if asked.name == TRP_INFORMATION:
            self._wants_trps = self._kind.needs_trp_information
        elif asked.ue and asked.name != POSITIONING_INFORMATION:
            self.ues.advance(asked.ue, None)
