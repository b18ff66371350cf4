"""The gNB side: epochs in, NRPPa reports out, and native values when the LMF side asks."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from oai_bridge.errors import BridgeError
from oai_bridge.gnb.history import History
from oai_bridge.gnb.lookup import to_bins, to_colors, to_finest_bins
from oai_bridge.link.epochs import EpochKeys, Measured
from oai_bridge.link.messages import Messages
from oai_bridge.link.schedule import Schedule
from oai_bridge.link.tables import GnbCode
from oai_bridge.sites import Site
from oai_codec.arrays import Ints, Mask
from oai_codec.layouts import DEFAULT_LAYOUT
from oai_codec.layouts.record import Layout
from oai_codec.layouts.requests import asked_slots, read_requests
from oai_codec.layouts.standard import encode_standard
from oai_codec.layouts.wire import Digits, Encoded, Rows, Wire
from oai_codec.nrppa.model import MAX_BATCH, TRANSACTIONS


class GnbSide:
    """`batch` applies if the layout batches. The last `history` epochs can be asked for again."""

    def __init__(
        self,
        site: Site,
        gnb: int,
        wire: Wire,
        code: GnbCode | None = None,
        *,
        layout: Layout = DEFAULT_LAYOUT,
        batch: int = 1,
        history: int = 1 << 14,
    ) -> None:
        gnbs = site.gnbs
        if gnb not in gnbs:
            raise BridgeError(f"site {site.name} has no gNB {gnb}; it has {sorted(gnbs)}")
        if not 1 <= batch <= MAX_BATCH:
            raise BridgeError(f"a batch holds 1 to {MAX_BATCH} epochs, not {batch}")
        self.columns = gnbs[gnb]
        self.trp_ids = site.gnb_trp_ids(gnb)
        self.codes = Schedule(code)
        self.unanswered = 0
        self._site, self._wire, self._layout = site, wire, layout
        self._batch = batch if layout.batches else 1
        self._waiting = Measured.none(len(self.columns))
        self._history = History(history, len(self.columns))
        self._sent = 0
        self._now_slots = 0

    @property
    def waiting(self) -> Measured:
        """The epochs whose batch is not yet full."""
        return self._waiting

    def report(self, epochs: Measured, unix_s: float, flush: bool = False) -> Messages:
        """Take this gNB's columns of some epochs; give the reports that are due."""
        self._history.add(epochs)
        if len(epochs):
            self._now_slots = int(epochs.time_slots.max())
        held = Measured.join([self._waiting, epochs])
        left = np.ones(len(held), np.bool_)
        encoded = self._encode(held, left, unix_s, flush)
        messages = Messages.gather(encoded, held.time_slots, held.source_s)
        self._waiting = held[left]
        self._sent += len(held) - len(self._waiting)
        return messages

    def answer(self, requests: Messages) -> Messages:
        """Standard MeasurementResponses. A request that has none counts in `unanswered`."""
        now = requests.time_slots
        now = np.full(len(requests), self._now_slots) if now is None else now
        transaction, keys = np.full((2, len(requests)), -1)
        for rows, request in read_requests(self._wire, requests.pdus):
            transaction[rows] = request.transaction
            keys[rows] = EpochKeys.reported(
                request.lmf_id, asked_slots(self._wire, request, now[rows])
            )
        readable = np.flatnonzero(transaction >= 0)
        found, stored = self._history.find(keys[readable])
        rows = readable[found]
        encoded = encode_standard(self._wire, self._rows(stored, transaction[rows]), "response")
        answers = Messages.gather(encoded, now[rows], stored.source_s)
        self.unanswered += len(requests) - len(answers)
        return answers

    def _encode(self, held: Measured, left: Mask, unix_s: float, flush: bool) -> Encoded:
        """Encode what is due, and clear it in `left`. A batch never spans a codebook change."""
        eras = self.codes.places(held.time_slots)
        for era in np.unique(eras).tolist():
            places = np.flatnonzero(eras == era)
            epochs = held[places]
            batches = list(_batches(epochs.rnti, self._batch, flush or era < eras.max()))
            if not batches:
                continue
            rows = self._rows(epochs, (self._sent + places) % TRANSACTIONS)
            digits = self._digits(epochs.rtoa, self.codes.items[era], unix_s)
            for members in batches:
                left[places[members]] = False
                for last, pdus in self._layout.encode(self._wire, rows, digits, members):
                    yield places[last], pdus

    def _rows(self, epochs: Measured, transaction: Ints) -> Rows:
        return Rows(
            trp_ids=self.trp_ids,
            transaction=transaction,
            measurement_id=epochs.measurement_id,
            time_slots=epochs.time_slots,
            rtoa=epochs.rtoa,
        )

    def _digits(self, rtoa: Ints, code: GnbCode | None, unix_s: float) -> Digits:
        if self._layout.needs == "colors":
            return to_colors(code, self.columns, rtoa, unix_s)
        if self._layout.needs == "bins":
            return to_bins(self._site, self.columns, rtoa)
        return to_finest_bins(self._site, rtoa)


def _batches(rnti: Ints, size: int, flush: bool) -> Iterator[Ints]:
    """Matrices whose rows are batches of one UE: the full ones, then with `flush` the rest."""
    if size == 1:
        yield np.arange(len(rnti))[:, None]
        return
    order = np.argsort(rnti, kind="stable")
    _, starts, counts = np.unique(rnti[order], return_index=True, return_counts=True)
    rests = counts % size
    full = np.arange(len(rnti)) < np.repeat(starts + counts - rests, counts)
    if full.any():
        yield order[full].reshape(-1, size)
    for rest in np.unique(rests[rests > 0]).tolist() if flush else ():
        yield order[np.repeat(rests == rest, counts) & ~full].reshape(-1, rest)
