"""The UEs that an agent measures, and whose turn it is."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

from oai_bridge.link.epochs import RNTIS
from oai_bridge.live.n2.settings import N2Settings
from oai_bridge.live.transport import Note
from oai_codec import CodecError
from oai_codec.procedures.n2 import UeIds
from oai_codec.procedures.srs import Srs, SrsConfiguration, configure_srs

_SETTLE_S = 0.5  # the gNB's scheduler takes on the new SRS a little after the session is up
_LEAST_SRS_BYTES = 60  # of the NGAP that holds one
_LONGEST_RETRY_S = 30.0


@dataclass(eq=False)
class Ue:
    """N2 never shows an RNTI, so `number` stands for it in the reports."""

    number: int
    configuration: SrsConfiguration | None = None
    ids: UeIds | None = None  # None for one that is known only from the options
    stream: int = 0
    ask_at_s: float = math.inf  # when to ask for its SRS
    asked: int = 0

    @property
    def srs(self) -> Srs:
        assert self.configuration
        assert self.configuration.srs
        return self.configuration.srs

    def put_off(self, now_s: float) -> None:
        self.asked += 1
        self.ask_at_s = now_s + min(2.0 ** min(self.asked, 10), _LONGEST_RETRY_S)


class Ues:
    """With `in_step`, the turn follows from radio time, so that several gNBs measure one UE."""

    def __init__(self, settings: N2Settings, in_step: bool, note: Note) -> None:
        self._kind, self._in_step, self._note = settings.kind, in_step, note
        self._given = [Ue(number, self._configure(srs)) for number, srs in settings.signals.items()]
        self._registered: dict[int, Ue] = {}  # by the gNB's id for it
        self._turn = 0
        self._order()

    @property
    def due(self) -> Ue | None:
        """Whose SRS to measure next."""
        return self.sounding[self._turn % len(self.sounding)] if self.sounding else None

    @property
    def unknown(self) -> Ue | None:
        """Whose SRS to ask for next."""
        return min(self._registered.values(), key=lambda ue: ue.ask_at_s, default=None)

    def register(self, ids: UeIds, stream: int, now_s: float) -> Ue:
        ue = self._registered.get(ids.ran)
        if not (ue and ue.ids == ids):
            taken = {other.number for other in (*self._given, *self._registered.values())}
            numbers = (number % RNTIS for number in itertools.count(ids.amf))
            number = next(n for n in numbers if n not in taken or len(taken) >= RNTIS)
            ue = self._registered[ids.ran] = Ue(number, None, ids, stream, now_s + _SETTLE_S)
            self._order()
        return ue

    def release(self, amf: int | None = None, ran: int | None = None) -> None:
        """Forget the UE with either id, or with neither all of them."""
        for key, ue in list(self._registered.items()):
            assert ue.ids
            if ran == key or (ran is None and amf in (None, ue.ids.amf)):
                self._note(f"UE {self._registered.pop(key).number} has left")
        self._order()

    def may_learn(self, ids: UeIds, ngap: bytes) -> bool:
        """False for a message that is too short for an SRS configuration, or has the known one."""
        known = (ue := self._registered.get(ids.ran)) and ue.ids == ids and ue.configuration
        return len(ngap) > _LEAST_SRS_BYTES and not (known and known.octets in ngap)

    def learn(self, ue: Ue, configuration: SrsConfiguration | None) -> None:
        """Take what the gNB says of a UE's SRS. It gets that back as it is, where it takes it."""
        srs = configuration and configuration.srs
        if not (configuration and srs and srs.period):
            return self._note(f"UE {ue.number} has no periodic SRS; switch on the gNB's do_SRS")
        try:
            taken = configuration if self._kind.takes(configuration) else self._configure(srs)
        except CodecError as error:
            return self._note(f"UE {ue.number} cannot be measured: {error}")
        for other in self._registered.values():
            if other is not ue and other.configuration and other.srs == srs:
                other.configuration = None  # it has left without a word, and its slot was reused
        ue.configuration, ue.ask_at_s = taken, math.inf
        ue.number = next((given.number for given in self._given if given.srs == srs), ue.number)
        assert ue.ids
        self._note(
            f"UE {ue.number} (AMF UE NGAP ID {ue.ids.amf}) sounds every {srs.period} slots, at "
            f"offset {srs.offset}"
        )
        self._order()

    def advance(self, ue: Ue, period_count: int | None) -> bool:
        """End a UE's turn, in the SRS period of its answer if any. False if out of step."""
        if ue not in self.sounding:
            return True
        place = self.sounding.index(ue)
        if not self._in_step or period_count is None:
            self._turn = place + 1
            return True
        self._turn = period_count + 1
        return period_count % len(self.sounding) == place

    def _order(self) -> None:
        """By slot, so that one period can serve several UEs."""
        known = [*self._given, *(ue for ue in self._registered.values() if ue.configuration)]
        self.registered_ids = tuple(
            (ue.ids, ue.stream) for ue in self._registered.values() if ue.ids
        )
        self.sounding = sorted({ue.srs: ue for ue in known}.values(), key=lambda ue: ue.srs.offset)

    def _configure(self, srs: Srs) -> SrsConfiguration:
        return configure_srs(srs, self._kind.grammar, all_lists=self._kind.needs_all_lists)
