"""The gNB side: epochs in, NRPPa reports out, and native values when the LMF side asks."""

from __future__ import annotations

import time
from collections.abc import Iterator

import numpy as np

from oai_bridge.errors import BridgeError
from oai_bridge.sides.clock import Schedule
from oai_bridge.sides.coding import GnbCode, to_bins, to_colors, to_finest_bins
from oai_bridge.sides.columns import Ints, Mask
from oai_bridge.sides.link import LAYOUTS, Messages, epoch_keys, gnb_columns, measurement_ids
from oai_bridge.sides.measured import Measured
from oai_bridge.sites import Site
from oai_codec.nrppa.coder import coder_for
from oai_codec.nrppa.layouts import encode_per_trp, encode_standard
from oai_codec.nrppa.model import MAX_BATCH, TRANSACTIONS
from oai_codec.nrppa.packing import encode_packed
from oai_codec.nrppa.shapes import RequestShape
from oai_codec.nrppa.wire import Encoded, Rows, Wire

PACKED_RTOA = "packed_rtoa"  # only counted, never sent: see to_finest_bins


class GnbSide:
    """`batch` applies to the packed layouts. The last `history` epochs can be asked for again."""

    def __init__(
        self,
        site: Site,
        gnb: int,
        wire: Wire,
        code: GnbCode | None = None,
        *,
        layout: str = "packed",
        batch: int = 1,
        history: int = 1 << 14,
    ) -> None:
        gnbs = gnb_columns(site)
        if gnb not in gnbs:
            raise BridgeError(f"site {site.name} has no gNB {gnb}; it has {sorted(gnbs)}")
        if layout not in (*LAYOUTS, PACKED_RTOA):
            raise BridgeError(f"unknown layout {layout!r}; use one of {', '.join(LAYOUTS)}")
        if not 1 <= batch <= MAX_BATCH:
            raise BridgeError(f"a batch holds 1 to {MAX_BATCH} epochs, not {batch}")
        self.columns = gnbs[gnb]
        self.trp_ids = tuple(site.trp_ids[column] for column in self.columns)
        self.codes = Schedule(code)
        self.unanswered = 0
        self._site, self._wire, self._layout = site, wire, layout
        self._batch = batch if layout.startswith("packed") else 1
        self._waiting = Measured.none(len(self.columns))
        self._history = _History(history, len(self.columns))
        self._sent = 0
        self._now_slots = 0

    @property
    def waiting(self) -> Measured:
        """The epochs whose batch is not yet full."""
        return self._waiting

    def report(self, epochs: Measured, flush: bool = False) -> Messages:
        """Take this gNB's columns of some epochs; give the reports that are due."""
        self._history.add(epochs)
        if len(epochs):
            self._now_slots = int(epochs.time_slots.max())
        held = Measured.join([self._waiting, epochs])
        left = np.ones(len(held), np.bool_)
        messages = Messages.gather(self._encode(held, left, flush), held.time_slots, held.source_s)
        self._waiting = held[left]
        self._sent += len(held) - len(self._waiting)
        return messages

    def flush(self) -> Messages:
        return self.report(Measured.none(len(self.columns)), flush=True)

    def answer(self, requests: Messages) -> Messages:
        """Standard MeasurementResponses. A request that has none counts in `unanswered`."""
        wire, asked = self._wire, [np.empty((4, 0), np.int64)]
        for group in coder_for(wire.ie_id).decode_columns(requests.pdus).groups:
            if isinstance(group.shape, RequestShape):
                transaction, ue, _, frame, slot, cycles_back, *_ = group.columns
                stamps = frame * wire.slots_per_frame + slot
                now = np.full_like(stamps, self._now_slots)
                if requests.time_slots is not None:
                    now = requests.time_slots[group.rows]
                times = now - (now - stamps) % wire.cycle_slots
                asked.append(
                    np.stack([transaction, ue, times - cycles_back * wire.cycle_slots, now])
                )
        wanted = np.concatenate(asked, axis=1)
        found, stored = self._history.find(epoch_keys(wanted[1], wanted[2]))
        transaction, ue, times, now = wanted[:, found]
        rows = Rows(self.trp_ids, transaction, ue, times, stored.rtoa)
        answers = Messages.gather(encode_standard(wire, rows, "response"), now, stored.source_s)
        self.unanswered += len(requests) - len(answers)
        return answers

    def _encode(self, held: Measured, left: Mask, flush: bool) -> Encoded:
        """Encode what is due, and clear it in `left`. A batch never spans a codebook change."""
        eras = self.codes.places(held.time_slots)
        for era in np.unique(eras).tolist():
            places = np.flatnonzero(eras == era)
            epochs = held[places]
            batches = list(_batches(epochs.rnti, self._batch, flush or era < eras.max()))
            for members in batches:
                left[places[members]] = False
            if batches:
                for rows, pdus in self._encode_era(epochs, places, self.codes.items[era], batches):
                    yield places[rows], pdus

    def _encode_era(
        self, epochs: Measured, places: Ints, code: GnbCode | None, batches: list[Ints]
    ) -> Encoded:
        transaction = (self._sent + places) % TRANSACTIONS
        ids = measurement_ids(epochs.rnti)
        rows = Rows(self.trp_ids, transaction, ids, epochs.time_slots, epochs.rtoa)
        if self._layout == "standard":
            yield from encode_standard(self._wire, rows)
            return
        if self._layout == "packed_native":
            digits = to_bins(self._site, self.columns, epochs.rtoa)
        elif self._layout == PACKED_RTOA:
            digits = to_finest_bins(self._site, epochs.rtoa)
        else:
            digits = to_colors(code, self.columns, epochs.rtoa, time.time())
        if self._layout == "per_trp":
            yield from encode_per_trp(self._wire, rows, digits)
            return
        for members in batches:
            yield from encode_packed(self._wire, rows, digits, members)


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


class _History:
    """A ring of the latest epochs."""

    def __init__(self, capacity: int, trps: int) -> None:
        self._keys = np.full(capacity, np.iinfo(np.int64).min)
        self._source_s = np.zeros(capacity)
        self._rtoa = np.zeros((capacity, trps), np.int32)
        self._added = 0

    def add(self, epochs: Measured) -> None:
        if len(self._keys):
            epochs = epochs[-len(self._keys) :]
            at = (self._added + np.arange(len(epochs))) % len(self._keys)
            self._keys[at], self._source_s[at] = epochs.keys, epochs.source_s
            self._rtoa[at] = epochs.rtoa
            self._added += len(epochs)

    def find(self, keys: Ints) -> tuple[Ints, Measured]:
        """The places in `keys` of those that are stored, and their epochs."""
        recent = np.flatnonzero(self._keys >= keys.min(initial=np.iinfo(np.int64).max))
        # A restarted gNB can repeat a key; the newest comes first.
        age = (self._added - 1 - recent) % max(len(self._keys), 1)
        recent = recent[np.lexsort((age, self._keys[recent]))]
        found = np.flatnonzero(np.isin(keys, self._keys[recent]))
        at = recent[np.searchsorted(self._keys[recent], keys[found])]
        stored = self._keys[at]
        rtoa = self._rtoa[at].astype(np.int64)
        return found, Measured(stored & 0xFFFF, stored >> 16, self._source_s[at], rtoa)
