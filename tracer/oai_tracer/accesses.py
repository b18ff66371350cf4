"""Random accesses and their timing advance, from a gNB's or a UE's events and log lines.

A gNB may tell of one access up to five times: the preamble as a log line and as an event, the
response as a log line and as a PDU, and its completion. They are joined into one `Access`.
"""

from __future__ import annotations

import itertools
import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from oai_tracer import access_lines as lines
from oai_tracer.epochs import FRAMES_PER_CYCLE
from oai_tracer.events import RA_EVENT, Event
from oai_tracer.reader import find_format
from oai_tracer.sample_rate import NUMEROLOGY_LINE
from oai_tracer.source import Location, Source, open_source
from oai_tracer.units import BASE_SPACING_HZ, LIGHT_M_PER_NS, ta_step_ns

MAX_TA = 3846  # in a random access response, TS 38.213 clause 4.2
_UE_LOG_OFFSET = 31  # the UE prints the value as if it were a later, relative command
_RESPONSE_FRAMES = 8  # the response window is at most 40 ms, TS 38.331
_ACCESS_FRAMES = 16  # from a preamble to the end of contention resolution
_OPEN_ACCESSES = 256
_LTE_EVENTS = ("ENB_PHY_MIB", "ENB_MAC_UE_")
_ADVICE = (
    "Give a gNB or UE log that includes the access, or record it with: record -d T_messages.txt "
    f"-o ra.raw -on {RA_EVENT} -on GNB_MAC_DL_RAR_PDU_WITH_DATA -on LEGACY_NR_MAC_INFO"
)


@dataclass(frozen=True, slots=True)
class Access:
    """`completed` is None where the input cannot show it, as in a capture of RACH.indication."""

    ta: int
    frame: int | None = None
    slot: int | None = None
    preamble: int | None = None
    rnti: int | None = None
    completed: bool | None = None
    numerology: int | None = None  # where a log states it, or prints the TA's distance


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
    ue: str | None = None  # its number, in the log of a process that runs several UEs


class _Tracker:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._open: deque[_Open] = deque()
        self._numerology: int | None = None
        self._shows_outcome = False
        self._names_rntis = False
        self._msg3_rnti: int | None = None
        self._ue, self._ue_response = "", Access(0)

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
        if "RA" in text or "TA" in text or "RNTI" in text:
            self._gnb_line(text)
            self._ue_line(text)

    def _gnb_line(self, text: str) -> None:
        self._shows_outcome |= lines.GNB_MAC.search(text) is not None
        if match := lines.PREAMBLE.search(text):
            frame, slot, preamble, ta = map(int, match.groups())
            self._note("preamble", Access(ta, frame, slot, preamble))
        elif match := lines.RESPONSE.search(text):
            frame, slot, preamble = map(int, match.group(2, 3, 4))
            ta = int(match[5] or -1)
            mu = _numerology_of(ta, float(match[6])) if match[6] else None
            self._numerology = self._numerology if mu is None else mu
            self._note("response", Access(ta, frame, slot, preamble, int(match[1], 16), None, mu))
        elif match := lines.NEW_RNTI.search(text):
            self._name(int(match[1]), int(match[2], 16))
        elif match := lines.MSG3.search(text):
            self._msg3_rnti = int(match[1], 16)
        elif lines.KNOWN_UE.search(text) and self._msg3_rnti is not None:
            self._shows_outcome = True
            self._settle(self._msg3_rnti, True, "end")
            self._msg3_rnti = None
        elif match := lines.GNB_SUCCESS.search(text) or lines.GNB_FAILURE.search(text):
            self._shows_outcome = True
            self._settle(int(match[1], 16), match.re is lines.GNB_SUCCESS, "end")

    def _ue_line(self, text: str) -> None:
        if match := lines.UE_NUMBER.search(text):
            self._ue = match[1]
        if match := lines.UE_RESPONSE.search(text):
            for entry in self._ue_accesses():  # a new response shows that the last led nowhere
                entry.told_by.add("end")
            frame, slot, preamble = (int(number) if number else None for number in match.groups())
            self._ue_response = Access(0, frame, slot, preamble)
        elif match := lines.UE_ABSOLUTE_TA.search(text):
            frame, slot, preamble, ta = map(int, match.groups())
            self._note_ue("absolute", Access(ta, frame, slot, preamble))
        elif match := lines.UE_RELATIVE_TA.search(text):
            self._note_ue("relative", replace(self._ue_response, ta=int(match[1]) - _UE_LOG_OFFSET))
        elif lines.UE_SUCCESS in text:
            for entry in self._ue_accesses()[-1:]:
                entry.access = replace(entry.access, completed=True)
                entry.told_by.add("end")

    def _ue_accesses(self) -> list[_Open]:
        return [e for e in self._open if e.ue in (self._ue, "") and "end" not in e.told_by]

    def _note_ue(self, teller: str, new: Access) -> None:
        self._shows_outcome, self._ue_response = True, Access(0)
        for entry in self._ue_accesses()[-1:]:
            if teller not in entry.told_by and entry.access.ta == new.ta:
                entry.told_by.add(teller)
                return
        self._open_access(_Open(new, {teller}, self._ue))

    def _name(self, frame: int, rnti: int) -> None:
        """The MAC takes up the preambles of a frame in their order."""
        self._names_rntis = True
        recent = [e for e in self._latest(_RESPONSE_FRAMES) if e.access.frame == frame]
        if all(entry.access.rnti != rnti for entry in recent):
            for entry in [entry for entry in recent if entry.access.rnti is None][:1]:
                entry.access = replace(entry.access, rnti=rnti)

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
                mu = old.numerology if new.numerology is None else new.numerology
                entry.access = replace(old, rnti=old.rnti or new.rnti, numerology=mu)
                entry.told_by.add(teller)
                return
        self._open_access(_Open(new, {teller}))

    def _open_access(self, entry: _Open) -> None:
        if 0 <= entry.access.ta <= MAX_TA:
            self._open.append(entry)
        else:
            self._source.losses.add("accesses skipped because they show no valid timing advance")

    def _settle(self, rnti: int, completed: bool, teller: str) -> None:
        mine = [entry for entry in self._open if entry.access.rnti == rnti]
        if not mine and completed and teller == "end" and not self._names_rntis:
            mine = self._only_candidate()
        if mine and "end" not in mine[-1].told_by:
            mine[-1].access = replace(mine[-1].access, rnti=rnti, completed=completed)
            mine[-1].told_by.add(teller)

    def _only_candidate(self) -> list[_Open]:
        """For a log that does not say which RNTI a preamble got."""
        found = [e for e in self._latest(_ACCESS_FRAMES) if e.access.rnti is None and e.ue is None]
        if len(found) < 2:
            return found
        for entry in found:
            entry.told_by.add("doubt")
        self._source.losses.add(
            "successes that fit several preambles, whose outcome is left open; a log with NR_MAC "
            "at info level names each preamble's RNTI. Successes"
        )
        return []

    def _latest(self, frames: int) -> list[_Open]:
        """The last access and those up to `frames` before it, in their order."""
        last = (self._open[-1].access.frame or 0) if self._open else 0
        near = itertools.takewhile(
            lambda entry: (last - (entry.access.frame or 0)) % FRAMES_PER_CYCLE <= frames,
            reversed(self._open),
        )
        return list(near)[::-1]

    def _finish(self) -> Access:
        entry = self._open.popleft()
        access, shown = entry.access, self._shows_outcome and "doubt" not in entry.told_by
        return replace(
            access,
            completed=access.completed or (False if shown else None),
            numerology=self._numerology if access.numerology is None else access.numerology,
        )


def _numerology_of(ta: int, distance_m: float) -> int | None:
    """The one at which OAI's printed distance is that of `ta`."""
    at_zero_m = ta * ta_step_ns(BASE_SPACING_HZ) * LIGHT_M_PER_NS / 2
    fitting = (mu for mu in range(7) if math.isclose(at_zero_m / 2**mu, distance_m, rel_tol=0.05))
    return next(fitting, None) if ta > 0 else None


def _responses(pdu: bytes) -> Iterator[tuple[int, int, int]]:
    """Preamble, timing advance and TC-RNTI of each response in a PDU, TS 38.321 clause 6.1.5."""
    at, more = 0, True
    while more and at < len(pdu):
        subheader, body = pdu[at], pdu[at + 1 : at + 8]
        more, at = bool(subheader & 0x80), at + 1
        if subheader & 0x40 and len(body) == 7:  # else it is a back-off indicator
            yield subheader & 0x3F, int.from_bytes(body[:2]) >> 3 & 0xFFF, int.from_bytes(body[5:])
            at += 7
