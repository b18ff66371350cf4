"""Coordinated codebook changes: offer, wait for every gNB's acknowledgement, name a frame."""

from __future__ import annotations

import numpy as np

from oai_bridge.link.clock import nearest
from oai_bridge.link.tables import Share
from oai_bridge.live.protocol import Activate, AgentState, FromLmf, Offer
from oai_bridge.live.transport import Note
from oai_bridge.lmf.catalog import Catalog
from oai_bridge.lmf.clock import ArrivalClock
from oai_bridge.sites import Site
from oai_codec.codebook import Codebook
from oai_codec.layouts.wire import Wire

LEAD_FRAMES = 50


class Provisioner:
    """Answers each agent's state with what that agent still lacks, so no message must arrive."""

    def __init__(
        self, catalog: Catalog, first: Codebook | None, clock: ArrivalClock, wire: Wire, note: Note
    ) -> None:
        self._catalog, self._clock, self._note = catalog, clock, note
        self._slots_per_frame, self._cycle_slots = wire.slots_per_frame, wire.cycle_slots
        self._current = first
        self._next: Codebook | None = None
        self._wanted_frame: int | None = None
        self._switch_slots: int | None = None
        self._holds: dict[int, dict[int, str]] = {}

    @property
    def switch_is_set(self) -> bool:
        """Whether a frame is named and still ahead; a further change must wait for it."""
        return self._switch_slots is not None

    def change_to(self, site: Site, codebook: Codebook, frame: int | None = None) -> None:
        """`frame` is used if it is still ahead when all gNBs have acknowledged."""
        self._catalog.add(site, codebook)
        assert self._current
        self._next = None if codebook.id == self._current.id else codebook
        self._wanted_frame = frame

    def conflicts(self, state: AgentState) -> list[Codebook]:
        """Our codebooks under whose ids the agent has other tables, as after our restart."""
        shared = map(self._catalog.codebook, set(state.holds) & set(self._catalog.known_ids()))
        return [book for book in shared if state.holds[book.id] != book.sha256]

    def replies(self, state: AgentState) -> list[FromLmf]:
        if not self._current:
            return []
        self._holds[state.gnb] = state.holds
        self._advance()
        books = dict.fromkeys([*self.conflicts(state), self._current, self._next or self._current])
        if lacking := [book for book in books if not self._acknowledged(state.gnb, book)]:
            site_of = self._catalog.site_of
            return [
                Offer(sha256=b.sha256, share=Share.of(site_of(b.id), b, state.gnb)) for b in lacking
            ]
        steps: list[Activate] = [Activate(codebook_id=self._current.id, frame=None)]
        if self._next and self._switch_slots is not None:
            steps.append(Activate(codebook_id=self._next.id, frame=self._frame(self._switch_slots)))
        done = [step.codebook_id for step in steps]
        return list(steps[done.index(state.activated) + 1 :] if state.activated in done else steps)

    def _advance(self) -> None:
        book, now = self._next, self._clock.now_slots
        if book is None or not all(
            self._acknowledged(gnb, book) for gnb in self._catalog.site.gnbs
        ):
            return
        if self._switch_slots is None:
            if now is not None:
                self._switch_slots = self._choose_slot(now)
            self._catalog.activate(book.id, self._switch_slots)
            when = (
                "now"
                if self._switch_slots is None
                else f"from frame {self._frame(self._switch_slots)}"
            )
            self._note(f"all gNBs hold codebook {book.id}; it is in force {when}")
        if now is None or self._switch_slots is None or now >= self._switch_slots:
            self._current, self._next, self._switch_slots = book, None, None

    def _choose_slot(self, now: int) -> int:
        if self._wanted_frame is not None:
            stamp = np.array(self._wanted_frame * self._slots_per_frame)
            if (wanted := int(nearest(stamp, now, self._cycle_slots))) > now:
                return wanted
        return (now // self._slots_per_frame + LEAD_FRAMES) * self._slots_per_frame

    def _acknowledged(self, gnb: int, codebook: Codebook) -> bool:
        return self._holds.get(gnb, {}).get(codebook.id) == codebook.sha256

    def _frame(self, time_slots: int) -> int:
        return time_slots // self._slots_per_frame % 1024
