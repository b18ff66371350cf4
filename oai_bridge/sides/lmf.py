"""The LMF side: PDU bytes in, decisions and requests for native reports out."""

from __future__ import annotations

import math
import time
from collections import Counter, OrderedDict

import numpy as np

from oai_bridge.sides.catalog import Catalog
from oai_bridge.sides.clock import LiveClock, nearest
from oai_bridge.sides.columns import Ints, Mask, at_any_trp
from oai_bridge.sides.decisions import Decisions
from oai_bridge.sides.join import UNJUDGED, Pending
from oai_bridge.sides.judge import judge
from oai_bridge.sides.link import Messages, epoch_keys, measurement_ids
from oai_codec.nrppa.layouts import encode_requests
from oai_codec.nrppa.model import TRANSACTIONS
from oai_codec.nrppa.reading import Entries, read_reports
from oai_codec.nrppa.wire import Wire

_NEVER = np.iinfo(np.int64).min
_REMEMBER_S = 4.0  # under half a cycle, so that a later epoch never meets a remembered key
_MAX_CAUSES = 100


class LmfSide:
    """An epoch still incomplete after `deadline_s`, or beyond `max_pending`, is a fault."""

    def __init__(
        self,
        catalog: Catalog,
        wire: Wire,
        deadline_s: float = math.inf,
        max_pending: int = 1 << 20,
    ) -> None:
        self.catalog = catalog
        self.clock = LiveClock(wire.cycle_slots)
        self.refused: Counter[str] = Counter()  # PDUs or results that gave no entry, by cause
        self.late = 0  # results for an epoch that was already decided
        self._wire, self.deadline_s, self._max_pending = wire, deadline_s, max_pending
        trp_ids = catalog.site.trp_ids
        self._columns = np.full(1 << 16, -1)
        self._columns[list(trp_ids)] = range(len(trp_ids))
        self._pending = Pending.new(np.empty(0, np.int64), len(trp_ids), 0)
        self._closed: OrderedDict[int, float] = OrderedDict()
        self._asked_keys = np.full(TRANSACTIONS, _NEVER)
        self._requests = 0

    @property
    def pending(self) -> int:
        return len(self._pending)

    def receive(self, messages: Messages, now_s: float = 0.0) -> None:
        """`now_s` is any steady clock; only the deadline uses it."""
        entries, refused = read_reports(self._wire, messages.pdus, self.catalog)
        for cause in refused.values():
            self.refuse(cause)
        columns = self._columns[entries.trp_id]
        for trp_id in entries.trp_id[columns < 0].tolist():
            self.refuse(f"TRP {trp_id} is not in site {self.catalog.site.name}")
        arrived = self._arrival_times(entries, messages)
        keys = epoch_keys(entries.measurement_id, arrived - entries.before_slots)
        keep = columns >= 0
        if self._closed:
            late = np.array([key in self._closed for key in keys.tolist()], np.bool_)
            self.late += int(late.sum())
            keep &= ~late
        if not keep.all():
            entries = Entries(*(column[keep] for column in entries))
            keys, columns, arrived = keys[keep], columns[keep], arrived[keep]
        # Source times expose a wrongly guessed cycle; with the radio time, nothing was guessed.
        source_s = np.full(len(messages), np.nan)
        if messages.time_slots is None and messages.source_s is not None:
            source_s = messages.source_s
        self._pending = self._pending.with_entries(
            entries, keys, columns, arrived, source_s[entries.pdu], now_s
        )

    def decide(
        self, now_s: float = 0.0, *, hold_latest: bool = False, give_up: bool = False
    ) -> tuple[Decisions, dict[int, Messages]]:
        """The epochs that have ended, and per gNB the requests for native reports.

        `hold_latest` keeps each UE's newest epoch, whose double could still follow.
        `give_up` treats every incomplete epoch as overdue.
        """
        table = self._pending
        due = table.complete | (now_s - table.since_s > self.deadline_s) | give_up
        if hold_latest:
            due &= ~table.latest_of_each_ue() | (table.status != UNJUDGED)
        due[: max(len(table) - self._max_pending, 0)] = True
        if not due.any():
            return Decisions.none(), {}
        rows = np.flatnonzero(due)
        decisions, needed = judge(table[rows], self.catalog, time.time())
        waits = at_any_trp(needed)
        # Beyond this many, transaction ids would repeat; the rest are asked for next time.
        asking = np.flatnonzero(waits)[:TRANSACTIONS]
        requests = self._ask(rows[asking], decisions[asking], needed[asking], now_s)
        due[rows[waits]] = False
        self._pending, decisions = table[~due], decisions[~waits]
        self._remember(decisions.key, now_s)
        return decisions, requests

    def _arrival_times(self, entries: Entries, messages: Messages) -> Ints:
        """The radio time of the last epoch of each entry's message."""
        cycle, stamps = self._wire.cycle_slots, entries.stamp_slots
        asked = self._asked_keys[entries.transaction]
        times: Ints = asked >> 16
        answer = (entries.transaction >= 0) & (asked != _NEVER) & (times % cycle == stamps)
        others = np.flatnonzero(~answer)
        if messages.time_slots is None:
            others = others[np.argsort(entries.pdu[others], kind="stable")]
            times[others] = self.clock.follow(stamps[others])
        else:
            times[others] = nearest(stamps[others], messages.time_slots[entries.pdu[others]], cycle)
        return times

    def _ask(
        self, rows: Ints, judged: Decisions, needed: Mask, now_s: float
    ) -> dict[int, Messages]:
        table, requests = self._pending, {}
        table.status[rows], table.cause[rows] = judged.status, judged.cause
        table.codebook_id[rows], table.since_s[rows] = judged.codebook_id, now_s
        transaction = (self._requests + np.arange(len(rows))) % TRANSACTIONS
        self._requests += len(rows)
        self._asked_keys[transaction] = judged.key
        for gnb, columns in self.catalog.gnbs.items():
            own = at_any_trp(needed[:, columns])
            if not own.any():
                continue
            table.count[rows[own, None], columns] = table.form[rows[own, None], columns] = 0
            trp_ids = tuple(self.catalog.site.trp_ids[column] for column in columns)
            epochs, now_slots = judged[own], table.arrived_slots[rows[own]]
            ids = measurement_ids(epochs.rnti)
            pdus = encode_requests(
                self._wire, trp_ids, transaction[own], ids, epochs.time_slots, now_slots
            )
            requests[gnb] = Messages(pdus, now_slots, epochs.source_s)
        return requests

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
