"""One gNB's messages for a batch of epochs, from the encoders that the gNB side uses."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from oai_bridge.accounting.link import Link
from oai_codec.arrays import Ints
from oai_codec.layouts.packed import PACKED
from oai_codec.layouts.packed_native import PACKED_NATIVE
from oai_codec.layouts.record import Layout
from oai_codec.layouts.requests import encode_requests
from oai_codec.layouts.standard import encode_standard
from oai_codec.layouts.wire import CODED, Digits, Encoded, Rows
from oai_codec.nrppa import Report, Result, Rtoa, TrpItem, encode_pdu
from oai_codec.nrppa.model import REASONS, Holds
from oai_codec.rtoa import max_value, zero_value

# A standard result takes at most 9 bytes, so this keeps a message under PER's 16 K fragments.
_MAX_RESULTS = 1750


class Sender:
    """Each method gives the NRPPa PDUs for `epochs` epochs."""

    def __init__(self, link: Link, columns: list[int], epochs: int) -> None:
        self._link, self._wire, self._columns, self._epochs = link, link.wire, columns, epochs
        self._rows = Rows(
            trp_ids=tuple(column + 1 for column in columns),
            transaction=np.ones(epochs, np.int64),
            measurement_id=np.ones(epochs, np.int64),
            time_slots=np.arange(epochs) * link.period_slots,
            # PER gives every time within 32 us of zero the same length.
            rtoa=np.full((epochs, len(columns)), zero_value(link.k)),
        )

    def reports(self, layout: Layout, fallbacks: int = 0) -> list[bytes]:
        """`fallbacks` of the epochs have no colour."""
        return _pdus(self._encode(layout, self._needed(layout, fallbacks)))

    def first_epochs(self, layout: Layout) -> int:
        last_rows, _ = next(self._encode(layout, self._needed(layout, 0)))
        return int(last_rows[0]) + 1

    def packed_bins(self, bins: Ints | None = None, own_window: bool = True) -> list[bytes]:
        return _pdus(self._encode(PACKED_NATIVE, self._bins(bins, own_window)))

    def cell_only(self) -> list[bytes]:
        """`packed` with one digit for each epoch: the cell that the gNB itself has decided."""
        cells = np.zeros((self._epochs, 1), np.int64)
        digits = self._digits("colors", (self._link.site.cell_count,), cells)
        return _pdus(self._encode(PACKED, digits))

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
        rows = self._rows
        requests = encode_requests(
            self._wire,
            rows.trp_ids,
            transaction=rows.transaction,
            measurement_id=rows.measurement_id,
            time_slots=rows.time_slots,
            now_slots=rows.time_slots,
        )
        return requests + _pdus(encode_standard(self._wire, rows, "response"))

    def _needed(self, layout: Layout, fallbacks: int) -> Digits:
        if layout.needs == "rtoa":
            radices = (max_value(self._link.k) + 1,) * len(self._columns)
            return self._digits("bins", radices, self._rows.rtoa)
        return self._colors(fallbacks) if layout.needs_codebook else self._bins(None, True)

    def _bins(self, bins: Ints | None, own_window: bool) -> Digits:
        bins = self._link.draw_bins(self._epochs) if bins is None else bins
        lowest, count = self._link.site.native_window
        own = bins[:, self._columns]
        own = own if own_window else np.clip(own, lowest, lowest + count - 1)
        digits = self._digits("bins", (count,) * len(self._columns), own)
        return replace(digits, lowest=lowest, own_window=own_window)

    def _colors(self, fallbacks: int) -> Digits:
        """Each TRP's highest colour, which is its longest in `per_trp`."""
        sizes = np.array(self._link.sizes)[self._columns]
        colors = np.tile(sizes - 1, (self._epochs, 1))
        digits = self._digits("colors", tuple(sizes.tolist()), colors)
        spread = np.arange(fallbacks) * self._epochs // max(fallbacks, 1)
        digits.reason[spread] = REASONS.index("outside_alphabet")
        return digits

    def _digits(self, holds: Holds, radices: tuple[int, ...], values: Ints) -> Digits:
        coded = np.full(self._epochs, CODED)
        return Digits(codebook_id=0, holds=holds, radices=radices, values=values, reason=coded)

    def _encode(self, layout: Layout, digits: Digits) -> Encoded:
        return layout.encode(self._wire, self._rows, digits, np.arange(self._epochs)[None])


def _pdus(encoded: Encoded) -> list[bytes]:
    return [pdu for _, pdus in encoded for pdu in pdus]
