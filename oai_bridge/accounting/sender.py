"""One gNB's messages for a batch of epochs, from the encoders that the gNB side uses."""

from __future__ import annotations

import dataclasses

import numpy as np

from oai_bridge.accounting.link import Link
from oai_bridge.sides.coding import to_finest_bins
from oai_bridge.sides.columns import Ints
from oai_codec.nrppa import Report, Result, Rtoa, TrpItem, encode_pdu
from oai_codec.nrppa.layouts import encode_per_trp, encode_requests, encode_standard
from oai_codec.nrppa.model import REASONS
from oai_codec.nrppa.packing import encode_packed
from oai_codec.nrppa.wire import CODED, Digits, Encoded, Rows
from oai_codec.rtoa import max_value, zero_value

# A standard result takes at most 9 bytes, so this keeps a message under PER's 16 K fragments.
_MAX_RESULTS = 1750


class Sender:
    """Each method gives the NRPPa PDUs for `epochs` epochs."""

    def __init__(self, link: Link, columns: list[int], epochs: int) -> None:
        self._link, self._wire, self._columns, self._epochs = link, link.wire, columns, epochs
        ones, times = np.ones(epochs, np.int64), np.arange(epochs) * link.period_slots
        # PER gives every time within 32 us of zero the same length.
        rtoa = np.full((epochs, len(columns)), zero_value(link.k))
        self._rows = Rows(tuple(column + 1 for column in columns), ones, ones, times, rtoa)
        self._coded = np.full(epochs, CODED)

    def standard(self) -> list[bytes]:
        return _pdus(encode_standard(self._wire, self._rows))

    def per_trp(self, fallbacks: int = 0) -> list[bytes]:
        return _pdus(encode_per_trp(self._wire, self._rows, self._colors(fallbacks)))

    def packed(self, fallbacks: int = 0) -> list[bytes]:
        return self._pack(self._colors(fallbacks))

    def packed_native(self, bins: Ints | None = None, own_window: bool = True) -> list[bytes]:
        bins = self._link.draw_bins(self._epochs) if bins is None else bins
        lowest, count = self._link.site.native_window
        own, radices = bins[:, self._columns], (count,) * len(self._columns)
        if not own_window:
            own = np.clip(own, lowest, lowest + count - 1)
        return self._pack(Digits(0, "bins", radices, own, self._coded, lowest, own_window))

    def packed_rtoa(self) -> list[bytes]:
        digits = to_finest_bins(self._link.site, self._rows.rtoa)
        radices = (max_value(self._link.k) + 1,) * len(self._columns)
        return self._pack(dataclasses.replace(digits, radices=radices))

    def cell_only(self) -> list[bytes]:
        """`packed` with one digit for each epoch: the cell that the gNB itself has decided."""
        cells = np.zeros((self._epochs, 1), np.int64)
        return self._pack(Digits(0, "colors", (self._link.site.cell_count,), cells, self._coded))

    def standard_batch(self) -> list[bytes]:
        """Standard UL-RTOA with a list of time-stamped results in each TRP's item."""
        wire, value = self._wire, Rtoa(self._link.k, zero_value(self._link.k))
        stamps = np.column_stack(wire.stamp(self._rows.time_slots)).tolist()
        results = tuple(Result(value, frame, slot, wire.numerology) for frame, slot in stamps)

        def encode(count: int) -> bytes:
            items = tuple(TrpItem(trp_id, results[:count]) for trp_id in self._rows.trp_ids)
            return encode_pdu(Report(items, grammar=wire.grammar))

        most = min(self._epochs, _MAX_RESULTS // len(self._columns))
        full, rest = divmod(self._epochs, most)
        return [encode(most)] * full + ([encode(rest)] if rest else [])

    def re_report(self) -> list[bytes]:
        """The LMF side's requests for native values, and the answers."""
        rows, times = self._rows, self._rows.time_slots
        head = rows.trp_ids, rows.transaction, rows.measurement_id
        answers = _pdus(encode_standard(self._wire, rows, "response"))
        return encode_requests(self._wire, *head, times, times) + answers

    def _colors(self, fallbacks: int) -> Digits:
        """Each TRP's highest colour, which is its longest in `per_trp`."""
        sizes = np.array(self._link.sizes)[self._columns]
        reason = self._coded.copy()
        spread = np.arange(fallbacks) * self._epochs // max(fallbacks, 1)
        reason[spread] = REASONS.index("outside_alphabet")
        colors = np.tile(sizes - 1, (self._epochs, 1))
        return Digits(0, "colors", tuple(sizes.tolist()), colors, reason)

    def _pack(self, digits: Digits) -> list[bytes]:
        return _pdus(encode_packed(self._wire, self._rows, digits, np.arange(self._epochs)[None]))


def _pdus(encoded: Encoded) -> list[bytes]:
    return [pdu for _, pdus in encoded for pdu in pdus]
