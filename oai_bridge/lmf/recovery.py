"""Requests for the native values of epochs that colours could not decide."""

from __future__ import annotations

import numpy as np

from oai_bridge.columns import at_any_trp
from oai_bridge.link.epochs import EpochKeys
from oai_bridge.link.messages import Messages
from oai_bridge.lmf.decisions import Decisions
from oai_bridge.lmf.join import Pending
from oai_bridge.sites import Site
from oai_codec.arrays import Ints, Mask
from oai_codec.layouts.record import Entries
from oai_codec.layouts.requests import encode_requests
from oai_codec.layouts.wire import Wire
from oai_codec.nrppa.model import TRANSACTIONS

_NEVER = np.iinfo(np.int64).min


class Recovery:
    def __init__(self, site: Site, wire: Wire) -> None:
        self._site, self._wire = site, wire
        self._asked = EpochKeys(key=np.full(TRANSACTIONS, _NEVER))  # by transaction id
        self._requests = 0

    def ask(
        self, table: Pending, rows: Ints, verdicts: Decisions, now_s: float
    ) -> dict[int, Messages]:
        """Per gNB, requests for the coded reports of `rows`, which then wait for the answers."""
        # Beyond this many, transaction ids would repeat; the rest are asked for next time.
        rows, verdicts, requests = rows[:TRANSACTIONS], verdicts[:TRANSACTIONS], {}
        table.asked[rows], table.since_s[rows] = True, now_s
        table.status[rows], table.cause[rows] = verdicts.status, verdicts.cause
        table.codebook_id[rows] = verdicts.codebook_id
        transaction = (self._requests + np.arange(len(rows))) % TRANSACTIONS
        self._requests += len(rows)
        self._asked.key[transaction] = verdicts.key
        needed = table[rows].coded
        for gnb, columns in self._site.gnbs.items():
            own = at_any_trp(needed[:, columns])
            if not own.any():
                continue
            table.count[rows[own, None], columns] = table.form[rows[own, None], columns] = 0
            epochs, now_slots = verdicts[own], table.arrived_slots[rows[own]]
            pdus = encode_requests(
                self._wire,
                self._site.gnb_trp_ids(gnb),
                transaction=transaction[own],
                measurement_id=epochs.measurement_id,
                time_slots=epochs.time_slots,
                now_slots=now_slots,
            )
            requests[gnb] = Messages(pdus, now_slots, epochs.source_s)
        return requests

    def answers(self, entries: Entries) -> tuple[Mask, Ints]:
        """Which entries answer a request, and for those the time of the epoch asked for."""
        asked = self._asked[entries.transaction]
        times, sent = asked.time_slots, (entries.transaction >= 0) & (asked.key != _NEVER)
        sent[sent] = times[sent] % self._wire.cycle_slots == entries.stamp_slots[sent]
        return sent, times
