"""Requests to the gNBs: for native values where colours do not suffice, and for key frames."""

from __future__ import annotations

import numpy as np

from oai_bridge.columns import at_any_trp
from oai_bridge.link.epochs import EpochKeys
from oai_bridge.link.messages import Messages
from oai_bridge.lmf.decisions import Decisions
from oai_bridge.lmf.join import Pending
from oai_bridge.sites import Site
from oai_codec.arrays import Ints, Mask
from oai_codec.layouts.record import NO_CODEBOOK, Entries, Unread
from oai_codec.layouts.requests import encode_key_frame_request, encode_requests, request_starts
from oai_codec.layouts.wire import Wire
from oai_codec.nrppa.model import TRANSACTIONS

_NEVER = np.iinfo(np.int64).min


class Recovery:
    """One request to each gNB serves all the epochs that arrived together."""

    def __init__(self, site: Site, wire: Wire) -> None:
        self._site, self._wire = site, wire
        self._gnb_of = {trp.id: trp.gnb for trp in site.trps}
        # By transaction id: the first epoch that the request names, and whether it names others
        self._asked = EpochKeys(key=np.full(TRANSACTIONS, _NEVER))
        self._many = np.zeros(TRANSACTIONS, np.bool_)
        self._transactions = 0
        # The first release answers only the first epoch of a request.
        self._one_by_one: set[int] = set()
        self._ask_again: set[int] = set()

    def ask(
        self, table: Pending, rows: Ints, verdicts: Decisions, now_s: float, unread: list[Unread]
    ) -> dict[int, Messages]:
        """Per gNB, requests for the coded reports of `rows`, which then wait for the answers."""
        if not (len(rows) or unread or self._ask_again):
            return {}
        # Beyond this many, transaction ids could repeat; the rest are asked for next time.
        most = TRANSACTIONS // 2 // len(self._site.gnbs)
        rows, verdicts, requests = rows[:most], verdicts[:most], {}
        table.asked[rows], table.since_s[rows] = True, now_s
        table.status[rows], table.cause[rows] = verdicts.status, verdicts.cause
        table.codebook_id[rows] = verdicts.codebook_id
        needed = table[rows].coded
        for gnb, columns in self._site.gnbs.items():
            own = rows[at_any_trp(needed[:, columns])]
            table.count[own[:, None], columns] = table.form[own[:, None], columns] = 0
            if gnb in self._ask_again:
                own = np.flatnonzero(table.asked & at_any_trp(table.form[:, columns] == 0))
            streams = [each for each in unread if self._gnb_of[each.trp_ids[0]] == gnb]
            if len(own) or streams:
                requests[gnb] = self._requests(gnb, table[own], streams)
        self._ask_again.clear()
        return requests

    def answers(self, entries: Entries) -> tuple[Mask, Ints]:
        """Which entries answer a request, and for those the time of the first epoch asked for."""
        asked = self._asked[entries.transaction]
        times, sent = asked.time_slots, (entries.transaction >= 0) & (asked.key != _NEVER)
        sent[sent] = times[sent] % self._wire.cycle_slots == entries.stamp_slots[sent]
        short = sent & self._many[entries.transaction] & (entries.codebook_id == NO_CODEBOOK)
        gnbs = {self._gnb_of[t] for t in entries.trp_id[short].tolist() if t in self._gnb_of}
        self._ask_again |= gnbs - self._one_by_one
        self._one_by_one |= gnbs
        return sent, times

    def _requests(self, gnb: int, epochs: Pending, streams: list[Unread]) -> Messages:
        trp_ids = self._site.gnb_trp_ids(gnb)
        epochs = epochs[np.argsort(epochs.arrived_slots, kind="stable")]
        starts = np.arange(len(epochs))
        if gnb not in self._one_by_one:
            starts = request_starts(epochs.time_slots, epochs.arrived_slots, len(trp_ids))
        transaction = self._new_ids(len(starts))
        self._asked.key[transaction] = epochs.key[starts]
        self._many[transaction] = np.diff(starts, append=len(epochs)) > 1
        parts = encode_requests(
            self._wire,
            trp_ids,
            starts,
            transaction=transaction,
            measurement_id=epochs.measurement_id,
            time_slots=epochs.time_slots,
            now_slots=epochs.arrived_slots,
        )
        natives = Messages.gather(parts, epochs.arrived_slots, epochs.latest_s)
        if not streams:
            return natives
        ids = zip(streams, self._new_ids(len(streams)).tolist(), strict=True)
        return Messages(
            natives.pdus + [encode_key_frame_request(self._wire, *each) for each in ids]
        )

    def _new_ids(self, count: int) -> Ints:
        ids = (self._transactions + np.arange(count)) % TRANSACTIONS
        self._transactions += count
        self._asked.key[ids] = _NEVER
        return ids
