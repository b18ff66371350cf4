"""Bytes of every layout for the same epochs, each the length of real encodings."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection

import numpy as np

from oai_bridge.gnb.side import GnbSide
from oai_bridge.link.epochs import EpochKeys, Measured
from oai_bridge.link.messages import Messages
from oai_bridge.link.tables import GnbCode
from oai_bridge.results.saving import Encoding, saving_by_cause, saving_end, saving_steps
from oai_bridge.sites import Site
from oai_codec.layouts import DEFAULT_LAYOUT, LAYOUTS
from oai_codec.layouts.record import Layout
from oai_codec.layouts.requests import encode_requests, read_requests, request_starts
from oai_codec.layouts.wire import Wire
from oai_codec.nrppa.model import TRANSACTIONS

HISTORY = 1 << 18  # epochs that can be asked for again; more than a replay holds back

Capture = Callable[[int, bool, Messages], None]  # gNB, whether uplink, and what was sent


class ByteCounter:
    """The layouts in `sent` are counted as the caller sends them; the others are encoded here.

    Layouts that need a codebook are counted only if the default one is sent, since only an LMF side
    can tell which epochs it would ask for again. `capture` gets the messages of one layout.
    """

    def __init__(
        self,
        site: Site,
        wire: Wire,
        batch: int,
        sent: Collection[Layout],
        capture: tuple[Layout, Capture] | None = None,
        group_ms: float | None = None,
    ) -> None:
        self._site, self._wire, self._capture = site, wire, capture
        self._batch, self._group_ms = batch, group_ms
        self._end = self._at(saving_end(sent))
        coded = self._end.layout.needs_codebook
        self._layouts = [each for each in LAYOUTS if coded or not each.needs_codebook]
        self._bytes: Counter[Encoding] = Counter()
        self._messages: Counter[Encoding] = Counter()
        self._exchange_bytes: Counter[Layout] = Counter()
        self._exchange_messages: Counter[Layout] = Counter()
        self._shares_requests = batch == 1 and group_ms is None
        self._timed = self._now_slots = 0
        self._waited_s = self._longest_s = 0.0
        wanted = [*map(self._at, self._layouts), *saving_steps(self._end).values()]
        self._own = [each for each in dict.fromkeys(wanted) if each not in map(self._at, sent)]
        self.start_input()

    def start_input(self, counted: bool = False) -> None:
        """The gNBs start afresh. `counted` is that of `Batching`."""

        def side(gnb: int, encoding: Encoding) -> GnbSide:
            return GnbSide(
                self._site,
                gnb,
                self._wire,
                layout=encoding.layout,
                batch=encoding.batch,
                group_ms=self._group_ms if encoding.grouped else None,
                counted=counted,
                history=HISTORY
                if encoding.layout.needs_codebook and not self._shares_requests
                else 0,
            )

        self._sides = {gnb: {own: side(gnb, own) for own in self._own} for gnb in self._site.gnbs}

    def switch_code(self, gnb: int, code: GnbCode | None, from_slots: int | None = None) -> None:
        """Follow a gNB's codebook, so that every layout ends its batches at the same epochs."""
        for side in self._sides[gnb].values():
            side.codes.switch(code, from_slots)

    def add_epochs(self, gnb: int, epochs: Measured, unix_s: float, flush: bool = False) -> None:
        """`epochs` has that gNB's columns."""
        self._now_slots = int(epochs.time_slots.max()) if len(epochs) else self._now_slots
        for encoding, side in self._sides[gnb].items():
            self._count(encoding, gnb, side.report(epochs, unix_s, flush))

    def add_sent(self, layout: Layout, gnb: int, reports: Messages) -> None:
        self._count(self._at(layout), gnb, reports)

    def add_exchange(
        self, gnb: int, uplink: bool, messages: Messages, layout: Layout = DEFAULT_LAYOUT
    ) -> None:
        """Requests for native reports, or their answers, of a layout that is sent.

        A coded layout that is not sent would need the same epochs, each when it arrives.
        """
        self._count_exchange(layout, gnb, uplink, messages)
        for encoding, side in self._sides[gnb].items():
            if encoding.layout.needs_codebook and not self._shares_requests:
                if not uplink:
                    requests = self._at_once(side.trp_ids, messages)
                    self._count_exchange(encoding.layout, gnb, False, requests)
                    self._count_exchange(encoding.layout, gnb, True, side.answer(requests))
            elif encoding.layout.needs_codebook:
                self._count_exchange(encoding.layout, gnb, uplink, messages)

    @property
    def bytes(self) -> dict[str, int]:
        return self._totals(self._bytes, self._exchange_bytes)

    @property
    def messages(self) -> dict[str, int]:
        return self._totals(self._messages, self._exchange_messages)

    @property
    def saved_bytes(self) -> dict[str, int]:
        return saving_by_cause(
            self._bytes.__getitem__, self._end, self._exchange_bytes[self._end.layout]
        )

    @property
    def wait_ms(self) -> dict[str, float] | None:
        """From an epoch to its message, in the layouts that batch. None if no epoch has a time."""
        if not self._timed:
            return None if self._batch > 1 or self._group_ms else {"mean": 0.0, "max": 0.0}
        mean_s = float(self._waited_s) / self._timed
        return {"mean": round(1e3 * mean_s, 3), "max": round(1e3 * self._longest_s, 3)}

    def _at(self, layout: Layout) -> Encoding:
        if not layout.batches:
            return Encoding(layout)
        return Encoding(layout, self._batch, self._group_ms is not None)

    def _totals(self, counts: Counter[Encoding], exchange: Counter[Layout]) -> dict[str, int]:
        return {each.name: counts[self._at(each)] + exchange[each] for each in self._layouts}

    def _at_once(self, trp_ids: tuple[int, ...], requests: Messages) -> Messages:
        """Requests for the same epochs, each made at the epoch's own time."""
        now = requests.time_slots
        now = np.full(len(requests), self._now_slots) if now is None else now
        asked = [r for r in read_requests(self._wire, requests.pdus, now) if r.unread is None]
        keys = [EpochKeys.reported(r.measurement_id, r.time_slots).ravel() for r in asked]
        epochs = EpochKeys(key=np.sort(np.concatenate([np.empty(0, np.int64), *keys])))
        times = epochs.time_slots
        starts = request_starts(times, times, len(trp_ids))
        parts = encode_requests(
            self._wire,
            trp_ids,
            starts,
            transaction=np.arange(len(starts)) % TRANSACTIONS,
            measurement_id=epochs.measurement_id,
            time_slots=times,
            now_slots=times,
        )
        return Messages.gather(parts, times, np.full(len(times), np.nan))

    def _count_exchange(self, layout: Layout, gnb: int, uplink: bool, messages: Messages) -> None:
        self._exchange_bytes[layout] += messages.size_bytes
        self._exchange_messages[layout] += len(messages)
        if self._capture and layout is self._capture[0]:
            self._capture[1](gnb, uplink, messages)

    def _count(self, encoding: Encoding, gnb: int, reports: Messages) -> None:
        self._bytes[encoding] += reports.size_bytes
        self._messages[encoding] += len(reports)
        if encoding == self._end and reports.waits_s is not None:
            waits_s = reports.waits_s[np.isfinite(reports.waits_s)]
            self._timed, self._waited_s = self._timed + len(waits_s), self._waited_s + waits_s.sum()
            self._longest_s = float(waits_s.max(initial=self._longest_s))
        if self._capture and encoding.layout is self._capture[0]:
            self._capture[1](gnb, True, reports)
