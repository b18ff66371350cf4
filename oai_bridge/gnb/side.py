"""The gNB side: epochs in, NRPPa reports out, and native values when the LMF side asks."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from oai_bridge.errors import BridgeError
from oai_bridge.gnb.batching import Batching, waits_s
from oai_bridge.gnb.history import History
from oai_bridge.gnb.lookup import to_bins, to_colors, to_finest_bins
from oai_bridge.link.epochs import EpochKeys, Measured
from oai_bridge.link.messages import Messages
from oai_bridge.link.schedule import Schedule
from oai_bridge.link.tables import GnbCode
from oai_bridge.sites import Site
from oai_codec.arrays import Floats, Ints, Mask
from oai_codec.layouts import DEFAULT_LAYOUT
from oai_codec.layouts.answers import encode_answer
from oai_codec.layouts.record import Layout
from oai_codec.layouts.requests import Requests, read_requests
from oai_codec.layouts.standard import encode_standard
from oai_codec.layouts.wire import Digits, Encoded, Rows, Wire, group_rows
from oai_codec.nrppa.model import TRANSACTIONS


class GnbSide:
    """The last `history` epochs can be asked for again.

    `batch`, `group_ms` and `counted` are those of `Batching`, and apply if the layout batches.
    """

    def __init__(
        self,
        site: Site,
        gnb: int,
        wire: Wire,
        code: GnbCode | None = None,
        *,
        layout: Layout = DEFAULT_LAYOUT,
        batch: int = 1,
        group_ms: float | None = None,
        counted: bool = False,
        history: int = 1 << 14,
    ) -> None:
        gnbs = site.gnbs
        if gnb not in gnbs:
            raise BridgeError(f"site {site.name} has no gNB {gnb}; it has {sorted(gnbs)}")
        batching = Batching(batch, group_ms, counted)
        self.columns = gnbs[gnb]
        self.trp_ids = site.gnb_trp_ids(gnb)
        self.codes = Schedule(code)
        self.unanswered = 0
        self._site, self._wire, self._layout = site, wire, layout
        self._batching, self._sender = batching if layout.batches else Batching(), layout.sender()
        self._waiting = Measured.none(len(self.columns))
        self._history = History(history, len(self.columns))
        self._sent = 0
        self._now_slots = 0

    @property
    def waiting(self) -> Measured:
        """The epochs whose batch is not yet full, or whose group has not ended."""
        return self._waiting

    def report(
        self, epochs: Measured, unix_s: float, flush: bool = False, *, end_group: bool = False
    ) -> Messages:
        """Take this gNB's columns of some epochs; give the reports that are due.

        A group ends with the first epoch of a later window, or with `end_group`. `flush` ends all
        batches too.
        """
        self._history.add(epochs)
        if len(epochs):
            self._now_slots = int(epochs.time_slots.max())
        held = Measured.join([self._waiting, epochs])
        left, waits = np.ones(len(held), np.bool_), [np.empty(0)]
        encoded = self._encode(held, left, waits, unix_s, flush, end_group or flush)
        messages = Messages.gather(encoded, held.time_slots, held.source_s)
        self._waiting = held[left]
        self._sent += len(held) - len(self._waiting)
        self._sender.expire(self._now_slots)
        return replace(messages, waits_s=np.concatenate(waits))

    def answer(self, requests: Messages) -> Messages:
        """MeasurementResponses with native values. A request that has none counts in `unanswered`.

        The answer to a request for a key frame is the next report.
        """
        now = requests.time_slots
        now = np.full(len(requests), self._now_slots) if now is None else now
        source_s, served = np.full(len(requests), np.nan), 0
        parts: list[tuple[Ints, list[bytes]]] = []
        for asked in read_requests(self._wire, requests.pdus, now):
            if asked.unread is None:
                parts += self._native_answers(asked, source_s)
                continue
            for stream_id, unread in np.c_[asked.measurement_id[:, 0], asked.unread].tolist():
                self._sender.send_key_frame(stream_id, unread)
                served += 1
        answers = Messages.gather(parts, now, source_s)
        self.unanswered += len(requests) - len(answers) - served
        return answers

    def _native_answers(self, asked: Requests, source_s: Floats) -> Encoded:
        """One epoch goes as standard results, and several as one code."""
        keys = EpochKeys.reported(asked.measurement_id, asked.time_slots)
        found, stored = self._history.find(keys.ravel())
        request = found // keys.shape[1]
        source_s[asked.places[request]] = stored.source_s
        rows = self._rows(stored, asked.transaction[request])
        if keys.shape[1] == 1:
            for own, pdus in encode_standard(self._wire, rows, "response"):
                yield asked.places[request[own]], pdus
            return
        for (at,), own in group_rows(request[:, None]):
            first = int(asked.measurement_id[at, 0]), int(asked.time_slots[at, 0])
            yield asked.places[[at]], [encode_answer(self._wire, rows, own, *first)]

    def _encode(
        self,
        held: Measured,
        left: Mask,
        waits: list[Floats],
        unix_s: float,
        flush: bool,
        end_group: bool,
    ) -> Encoded:
        """Encode what is due, and clear it in `left`. A batch never spans a codebook change."""
        eras, slots_per_s = self.codes.places(held.time_slots), self._wire.slots_per_s
        for era in np.flatnonzero(np.bincount(eras)).tolist():
            places, is_past = np.flatnonzero(eras == era), era < eras.max()
            epochs = held[places]
            batches = list(self._batching.batches(epochs.rnti, flush or is_past))
            windows = self._batching.windows(epochs, slots_per_s)
            if windows is not None and not (end_group or is_past):
                batches = [members[windows[members[:, -1]] < windows.max()] for members in batches]
            if not (batches := [members for members in batches if len(members)]):
                continue
            for members in batches:
                left[places[members]] = False
            waits.append(waits_s(self._batching.time_s(epochs, slots_per_s), batches, windows))
            rows = self._rows(epochs, (self._sent + places) % TRANSACTIONS)
            digits = self._digits(epochs.rtoa, self.codes.items[era], unix_s)
            for last, pdus in self._sender.encode(self._wire, rows, digits, batches, windows):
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
