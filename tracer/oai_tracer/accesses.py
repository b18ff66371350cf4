"""Random accesses and their timing advance, from a gNB's or a UE's events and log lines.

A gNB may tell of one access up to five times: the preamble as a log line and as an event, the
response as a log line and as a PDU, and its completion. They are joined into one `Access`.
"""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from oai_tracer.epochs import FRAMES_PER_CYCLE
from oai_tracer.events import RA_EVENT, Event
from oai_tracer.reader import find_format
from oai_tracer.sample_rate import NUMEROLOGY_LINE
from oai_tracer.source import Location, Source, open_source

MAX_TA = 3846  # in a random access response, TS 38.213 clause 4.2
_UE_LOG_OFFSET = 31  # the UE prints the value as if it were a later, relative command
_RESPONSE_FRAMES = 8  # the response window is at most 40 ms, TS 38.331
_OPEN_ACCESSES = 256
_LTE_EVENTS = ("ENB_PHY_MIB", "ENB_MAC_UE_")
_ADVICE = (
    "Give a gNB or UE log that includes the access, or record it with: record -d T_messages.txt "
    f"-o ra.raw -on {RA_EVENT} -on GNB_MAC_DL_RAR_PDU_WITH_DATA -on LEGACY_NR_MAC_INFO"
)

_N, _RNTI = r"(\d{1,5})", r"([0-9a-f]{4})\b"
_PREAMBLE = re.compile(
    rf"{_N}(?:\.|, slot ) ?{_N} Initiating RA procedure with preamble {_N},.{{0,80}} delay {_N}\b"
)
_RESPONSE = re.compile(
    rf"UE {_RNTI}: +{_N}\. ?{_N} Generating RA-Msg2.{{0,80}}RAPID\)? {_N}"
    rf"(?:, timing_offset = {_N})?"
)
_GNB_SUCCESS = re.compile(rf"(?:0x|UE ){_RNTI}.{{0,60}} C[BF]RA procedure succeeded")
_GNB_FAILURE = re.compile(rf"(?:0x|UE ){_RNTI}.{{0,4}} RA (?:procedure )?failed")
_GNB_MAC = re.compile(r"TC-RNTI|Generating RA-Msg2|no pre-configured RA process")
_UE_RESPONSE = re.compile(rf"(?:\[{_N}\. ?{_N}\] )?Found RAR with the intended RAPID {_N}")
_UE_COMMAND = re.compile(rf"received TA command {_N}\b")


@dataclass(frozen=True, slots=True)
class Access:
    """`completed` is None where the input cannot show it, as in a capture of RACH.indication."""

    ta: int
    frame: int | None = None
    slot: int | None = None
    preamble: int | None = None
    rnti: int | None = None
    completed: bool | None = None
    numerology: int | None = None  # where a log states it


def read_accesses(source: Location, format: str | None = None) -> Iterator[Access]:
    """The random accesses in a log, T recording, T tool output or FAPI capture, in order."""
    with open_source(source) as opened:
        form = find_format(opened, format)
        tracker, count = _Tracker(opened), 0
        for access in tracker.follow(form.events(opened) if form.events else ()):
            count += 1
            yield access
        if not count:
            causes = "".join(f"{message}. " for message in opened.losses.messages())
            raise opened.error(f"no timing advance in this {form.description}. {causes}{_ADVICE}")


@dataclass
class _Open:
    access: Access
    told_by: set[str]


class _Tracker:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._open: deque[_Open] = deque()
        self._numerology: int | None = None
        self._shows_outcome = False
        self._ue_response = Access(0)

    def follow(self, batches: Iterable[Iterable[Event]]) -> Iterator[Access]:
        for event in (event for batch in batches for event in batch):
            if text := event.text:
                self._log_line(text)
            else:
                self._event(event)
            while self._open and (
                len(self._open) > _OPEN_ACCESSES or "end" in self._open[0].told_by
            ):
                yield self._finish()
        while self._open:
            yield self._finish()

    def _event(self, event: Event) -> None:
        frame, slot = (
            event.number(*names, default=-1) for names in (["frame"], ["slot", "subframe"])
        )
        when = (frame if frame >= 0 else None), (slot if slot >= 0 else None)
        if event.name == RA_EVENT:
            self._note(
                "event", Access(event.number("delay", default=-1), *when, event.number("preamble"))
            )
        elif event.name in ("GNB_MAC_DL_RAR_PDU_WITH_DATA", "NRUE_MAC_DL_RAR_PDU_WITH_DATA"):
            for preamble, ta, rnti in _responses(event.buffer("data") or b""):
                self._note("pdu", Access(ta, *when, preamble, rnti))
        elif event.name == "GNB_MAC_UL_PDU_WITH_DATA":  # Msg3 or later: a real UE has answered
            self._shows_outcome = True
            self._settle(event.number("rnti"), True, "uplink")
        elif event.name.startswith(_LTE_EVENTS):
            raise self._source.error(
                f"it comes from an LTE eNB, whose delays are not NR timing advance steps. {_ADVICE}"
            )

    def _log_line(self, text: str) -> None:
        if match := NUMEROLOGY_LINE.search(text):
            self._numerology = int(match[1])
        if "RA" not in text and "TA" not in text:
            return
        self._shows_outcome |= _GNB_MAC.search(text) is not None
        if match := _PREAMBLE.search(text):
            frame, slot, preamble, ta = map(int, match.groups())
            self._note("preamble", Access(ta, frame, slot, preamble))
        elif match := _RESPONSE.search(text):
            frame, slot, preamble = map(int, match.group(2, 3, 4))
            access = Access(int(match[5] or -1), frame, slot, preamble, int(match[1], 16))
            self._note("response", access)
        elif match := _GNB_SUCCESS.search(text) or _GNB_FAILURE.search(text):
            self._shows_outcome = True
            self._settle(int(match[1], 16), match.re is _GNB_SUCCESS, "end")
        elif match := _UE_RESPONSE.search(text):
            when = [int(number) if number else None for number in match.groups()]
            self._ue_response = Access(0, when[0], when[1], when[2])
        elif match := _UE_COMMAND.search(text):
            self._shows_outcome = True
            self._note("ue", replace(self._ue_response, ta=int(match[1]) - _UE_LOG_OFFSET))
            self._ue_response = Access(0)
        elif "RA procedure succeeded" in text and self._open and "ue" in self._open[-1].told_by:
            self._open[-1].access = replace(self._open[-1].access, completed=True)
            self._open[-1].told_by.add("end")

    def _note(self, teller: str, new: Access) -> None:
        """Join `new` to the access that it tells of again, or open one. A TA of -1 is unknown."""
        for entry in reversed(self._open):
            old = entry.access
            if teller in entry.told_by or old.preamble != new.preamble or new.preamble is None:
                continue
            frames = ((new.frame or 0) - (old.frame or 0)) % FRAMES_PER_CYCLE
            near = frames == 0 if teller in ("event", "preamble") else frames <= _RESPONSE_FRAMES
            if (
                near
                and new.ta in (old.ta, -1)
                and (None in (old.rnti, new.rnti) or old.rnti == new.rnti)
            ):
                entry.access = replace(old, rnti=old.rnti or new.rnti)
                entry.told_by.add(teller)
                return
        if 0 <= new.ta <= MAX_TA:
            self._open.append(_Open(new, {teller}))
        else:
            self._source.losses.add("accesses skipped because they show no valid timing advance")

    def _settle(self, rnti: int, completed: bool, teller: str) -> None:
        mine = [entry for entry in self._open if entry.access.rnti == rnti]
        if not mine and completed and teller == "end" and self._open:
            # Older logs do not say which RNTI a preamble got.
            mine = [entry for entry in [self._open[-1]] if entry.access.rnti is None]
        if mine and "end" not in mine[-1].told_by:
            mine[-1].access = replace(mine[-1].access, rnti=rnti, completed=completed)
            mine[-1].told_by.add(teller)

    def _finish(self) -> Access:
        access = self._open.popleft().access
        completed = bool(access.completed) if self._shows_outcome else None
        return replace(access, completed=completed, numerology=self._numerology)


def _responses(pdu: bytes) -> Iterator[tuple[int, int, int]]:
    """Preamble, timing advance and TC-RNTI of each response in a PDU, TS 38.321 clause 6.1.5."""
    at, more = 0, True
    while more and at < len(pdu):
        subheader, body = pdu[at], pdu[at + 1 : at + 8]
        more, at = bool(subheader & 0x80), at + 1
        if subheader & 0x40 and len(body) == 7:  # else it is a back-off indicator
            yield subheader & 0x3F, int.from_bytes(body[:2]) >> 3 & 0xFFF, int.from_bytes(body[5:])
            at += 7
