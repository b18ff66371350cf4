"""A site's gNB sides wired straight to an LMF side, over a link without delay or loss."""

from __future__ import annotations

from dataclasses import asdict

import numpy as np

from oai_bridge.gnb.batching import Batching
from oai_bridge.gnb.side import GnbSide
from oai_bridge.link.epochs import Measured
from oai_bridge.link.messages import Messages
from oai_bridge.link.tables import GnbCode
from oai_bridge.lmf.catalog import Catalog
from oai_bridge.lmf.decisions import Decisions
from oai_bridge.lmf.side import LmfSide
from oai_bridge.results.byte_counter import ByteCounter
from oai_codec.arrays import Ints
from oai_codec.layouts.record import Layout
from oai_codec.layouts.wire import Wire


class Loopback:
    """A message arrives at the moment of its last epoch."""

    def __init__(
        self,
        catalog: Catalog,
        codes: dict[int, GnbCode],
        wire: Wire,
        counter: ByteCounter,
        *,
        layout: Layout,
        batching: Batching,
        audit: int | None,
        history: int,
    ) -> None:
        site, kept = catalog.site, history * layout.needs_codebook
        options = {**asdict(batching), "layout": layout, "history": kept}
        self._gnbs = {gnb: GnbSide(site, gnb, wire, codes.get(gnb), **options) for gnb in site.gnbs}
        known, every = (catalog, audit) if layout.needs_codebook else (Catalog(site), 0)
        self._lmf = LmfSide(known, wire, audit=every)
        self.audit = self._lmf.audit
        self._layout, self._wire, self._counter = layout, wire, counter

    @property
    def open_keys(self) -> Ints:
        """The epochs that wait for their batch or their decision."""
        waiting = (side.waiting.key for side in self._gnbs.values())
        return np.concatenate([self._lmf.pending.key, *waiting])

    def exchange(self, epochs: Measured, unix_s: float, flush: bool) -> Decisions:
        for gnb, side in self._gnbs.items():
            reports = side.report(epochs.at_trps(side.columns), unix_s, flush)
            self._counter.add_sent(self._layout, gnb, reports)
            self._deliver(reports)
        decided = []
        while True:
            # All gNBs have sent what is due, so nothing more can come for an incomplete epoch.
            decisions, requests = self._lmf.decide(0.0, unix_s, hold_latest=not flush, give_up=True)
            decided.append(decisions)
            if not requests:
                return Decisions.join(decided)
            for gnb, asked in requests.items():
                answers = self._gnbs[gnb].answer(asked)
                self._counter.add_exchange(gnb, False, asked, self._layout)
                self._counter.add_exchange(gnb, True, answers, self._layout)
                self._deliver(answers)

    def _deliver(self, messages: Messages) -> None:
        assert messages.time_slots is not None
        self._lmf.receive(messages.pdus, messages.time_slots / self._wire.slots_per_s)
