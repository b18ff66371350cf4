"""The LMF side: PDU bytes in, decisions and requests for native reports out."""

from __future__ import annotations

import math
from collections import Counter, OrderedDict
from collections.abc import Callable, Sequence

import numpy as np

from oai_bridge.link.clock import nearest
from oai_bridge.link.epochs import EpochKeys
from oai_bridge.link.messages import Messages
from oai_bridge.lmf.audit import Auditor
from oai_bridge.lmf.catalog import Catalog
from oai_bridge.lmf.clock import ArrivalClock
from oai_bridge.lmf.decisions import Decisions, Status
from oai_bridge.lmf.decode import decode_colors
from oai_bridge.lmf.faults import mark_faults
from oai_bridge.lmf.join import Pending
from oai_bridge.lmf.locate import locate_natives
from oai_bridge.lmf.recovery import Recovery
from oai_bridge.lmf.safeguards import check_codebooks
from oai_bridge.locate.locator import Locator
from oai_bridge.sites import Site
from oai_codec.arrays import Floats, Ints
from oai_codec.layouts.reading import ReportReader
from oai_codec.layouts.record import Entries, Unread
from oai_codec.layouts.wire import Wire

_REMEMBER_S = 4.0  # under half a cycle, so that a later epoch never meets a remembered key
_MAX_CAUSES = 100


class LmfSide:
    """An epoch still incomplete after `deadline_s`, or beyond `max_pending`, is overdue.

    `observe` sees the reports of the epochs that end. `audit` stands in for the site's key.
    """

    def __init__(
        self,
        catalog: Catalog,
        wire: Wire,
        *,
        locator: Locator = Site.locate,
        observe: Callable[[Pending], None] = lambda epochs: None,
        audit: int | None = None,
        deadline_s: float = math.inf,
        max_pending: int = 1 << 20,
    ) -> None:
        self.catalog = catalog
        self.clock = ArrivalClock(wire)
        every = catalog.site.settings.support.audit if audit is None else audit
        self.audit = Auditor(catalog, every)
        self.refused: Counter[str] = Counter()  # PDUs or results that gave no entry, by cause
        self.late = 0  # results for an epoch that was already decided
        self._wire, self.deadline_s, self._max_pending = wire, deadline_s, max_pending
        trp_ids = catalog.site.trp_ids
        self._columns = np.full(1 << 16, -1)
        self._columns[list(trp_ids)] = range(len(trp_ids))
        self.pending = Pending.new(np.empty(0, np.int64), len(trp_ids), 0)
        self._closed: OrderedDict[int, float] = OrderedDict()
        self._observe, self._reader = observe, ReportReader(wire, catalog)
        self._unread: dict[tuple[int, int], Unread] = {}  # the streams that need a key frame
        self._locator, self._recovery = locator, Recovery(catalog.site, wire)

    def receive(
        self, pdus: Sequence[bytes], arrival_s: Floats | float, source_s: Floats | None = None
    ) -> None:
        """`arrival_s` is by any steady clock. `source_s` is when a PDU's last epoch was measured,
        where O&M tells; it gives the latency and exposes a gNB that lags, but never a cell.
        """
        entries, refused = self._reader.read(pdus)
        for cause in refused.values():
            self.refuse(cause)
        for unread in self._reader.take_unread():
            self._unread[unread.trp_ids[0], unread.measurement_id] = unread
            self.refuse("it needs an earlier message; a key frame was asked for", unread.messages)
        columns = self._columns[entries.trp_id]
        for trp_id in entries.trp_id[columns < 0].tolist():
            self.refuse(f"TRP {trp_id} is not in site {self.catalog.site.name}")
        arrivals_s = np.zeros(len(pdus)) + arrival_s
        if len(pdus):
            self._reader.expire(float(arrivals_s.min()), float(arrivals_s.max()))
        arrived = self._radio_times(entries, arrivals_s)
        keys = EpochKeys.reported(entries.measurement_id, arrived - entries.before_slots)
        keep = columns >= 0
        if self._closed:
            late = np.array([key in self._closed for key in keys.tolist()], np.bool_)
            self.late += int(late.sum())
            keep &= ~late
        if not keep.all():
            entries = Entries._make(column[keep] for column in entries)
            keys, columns, arrived = keys[keep], columns[keep], arrived[keep]
        self.pending = self.pending.with_entries(
            entries,
            keys=keys,
            columns=columns,
            arrived_slots=arrived,
            source_s=np.full(len(keys), np.nan) if source_s is None else source_s[entries.pdu],
            now_s=float(arrivals_s.max(initial=-math.inf)),
        )

    def decide(
        self, now_s: float, unix_s: float, *, hold_latest: bool = False, give_up: bool = False
    ) -> tuple[Decisions, dict[int, Messages]]:
        """The epochs that have ended, and per gNB the requests for native values and key frames.

        `now_s` is by the clock of the arrivals, and `unix_s` is the date, for codebooks' validity.
        `hold_latest` keeps each UE's newest epoch, whose double could still follow.
        `give_up` treats every incomplete epoch as overdue.
        """
        table = self.pending
        overdue = (now_s - table.since_s > self.deadline_s) | give_up
        crowded = np.arange(len(table)) < len(table) - self._max_pending
        table.infer_silence(self.catalog.site.gnbs.values(), overdue | crowded)
        due = table.complete | overdue
        if hold_latest:
            due &= ~table.latest_of_each_ue() | table.asked
        due = (due | crowded) & ~table.held
        unread, self._unread = list(self._unread.values()), {}
        rows = np.flatnonzero(due)
        if not len(rows):
            return Decisions.none(), self._recovery.ask(
                table, rows, Decisions.none(), now_s, unread
            )
        epochs = table[rows]
        decisions = self._run_stages(epochs, unix_s)
        table.form[rows] = epochs.form  # a colour may have turned out to be silence
        if self.audit.every:
            decisions, table.held[rows] = self.audit.review(epochs, decisions), True
            rows = np.searchsorted(table.key, decisions.key)
            epochs, table.held[rows] = table[rows], False
        waits = (decisions.status != Status.faulty) & (decisions.cell < 0)
        requests = self._recovery.ask(table, rows[waits], decisions[waits], now_s, unread)
        stays = np.ones(len(table), np.bool_)
        stays[rows[~waits]] = False
        self.pending, decisions = table[stays], decisions[~waits]
        self._observe(epochs[~waits] if waits.any() else epochs)
        self._remember(decisions.key, now_s)
        return decisions, requests

    def _run_stages(self, epochs: Pending, unix_s: float) -> Decisions:
        """An epoch that is left with no cell and no fault needs its native values."""
        catalog = self.catalog
        decisions = epochs.undecided(catalog.active(epochs.time_slots))
        mark_faults(epochs, decisions)
        trusted = check_codebooks(epochs, decisions, catalog, unix_s)
        decode_colors(epochs, decisions, trusted, catalog)
        locate_natives(epochs, decisions, catalog, self._locator)
        return decisions

    def _radio_times(self, entries: Entries, arrival_s: Floats) -> Ints:
        """The radio time of the last epoch of each entry's message."""
        answer, asked_slots = self._recovery.answers(entries)
        by_pdu = np.full(len(arrival_s), -1)
        by_pdu[entries.pdu[~answer]] = entries.stamp_slots[~answer]
        reports = np.flatnonzero(by_pdu >= 0)
        by_pdu[reports] = self.clock.follow(by_pdu[reports], arrival_s[reports])
        times = nearest(entries.stamp_slots, by_pdu[entries.pdu], self._wire.cycle_slots)
        return np.where(answer, asked_slots, times)

    def _remember(self, keys: Ints, now_s: float) -> None:
        """Only where there is a deadline can a report come after its epoch's end."""
        if math.isinf(self.deadline_s):
            return
        closed = self._closed
        closed.update(dict.fromkeys(keys.tolist(), now_s))
        oldest_s = now_s - max(_REMEMBER_S, 2 * self.deadline_s)
        while closed and (
            len(closed) > self._max_pending or next(iter(closed.values())) < oldest_s
        ):
            closed.popitem(last=False)

    def refuse(self, cause: str, count: int = 1) -> None:
        known = cause in self.refused or len(self.refused) < _MAX_CAUSES
        self.refused[cause if known else "other causes"] += count
