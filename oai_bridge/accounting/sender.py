"""One gNB's messages for a batch of epochs, from the encoders that the gNB side uses."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from oai_bridge.accounting.link import Link
from oai_codec.arrays import Ints
from oai_codec.layouts.answers import encode_answer
from oai_codec.layouts.packed import PACKED
from oai_codec.layouts.packed_native import PACKED_NATIVE
from oai_codec.layouts.reading import read_reports
from oai_codec.layouts.record import Layout
from oai_codec.layouts.requests import encode_requests, request_starts
from oai_codec.layouts.standard import encode_standard
from oai_codec.layouts.stream_state import ENGINE
from oai_codec.layouts.wire import CODED, Digits, Encoded, Rows
from oai_codec.nrppa import Report, Result, Rtoa, TrpItem, encode_pdu
from oai_codec.nrppa.model import REASONS, Holds
from oai_codec.rtoa import max_value, ns_to_rtoa, zero_value

# A standard result takes at most 9 bytes, so this keeps a message under PER's 16 K fragments.
_MAX_RESULTS = 1750


class Sender:
    """Each method gives the NRPPa PDUs for `epochs` epochs."""

    def __init__(self, link: Link, columns: list[int], epochs: int) -> None:
        self._link, self._wire, self._columns, self._epochs = link, link.wire, columns, epochs
        self._rows = self._rows_of(epochs)

    def reports(self, layout: Layout, fallbacks: int = 0) -> list[bytes]:
        """`fallbacks` of the epochs have no colour."""
        return _pdus(self._encode(layout, self._needed(layout, fallbacks)))

    def epochs_in(self, pdu: bytes) -> int:
        entries, _ = read_reports(self._wire, [pdu], self)
        return len(entries.value) // len(self._columns)

    def in_batches(self, layout: Layout, batch: int, bins: Ints | None = None) -> list[bytes]:
        """A run of batches, for a layout whose messages depend on those before."""
        digits = self._needed(layout, 0) if bins is None else self._bins(bins, True)
        batches = np.arange(self._epochs).reshape(-1, batch)
        return _pdus(layout.encode(self._wire, self._rows, digits, batches))

    def trps_with(self, trp_id: int) -> tuple[int, ...]:
        """With `alphabet`, the Directory that reads this gNB's messages back."""
        return self._rows.trp_ids

    def alphabet(self, codebook_id: int, holds: Holds, trp_ids: tuple[int, ...]) -> None:
        return None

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
        stamps = np.column_stack(wire.stamp_fields(self._rows.time_slots)).tolist()
        results = tuple(Result(value, frame, slot, wire.stamp_numerology) for frame, slot in stamps)

        def encode(count: int) -> bytes:
            items = tuple(TrpItem(trp_id, results[:count]) for trp_id in self._rows.trp_ids)
            return encode_pdu(Report(items, grammar=wire.grammar))

        most = min(self._epochs, _MAX_RESULTS // len(self._columns))
        full, rest = divmod(self._epochs, most)
        return [encode(most)] * full + ([encode(rest)] if rest else [])

    def re_report(self, flags: int = 1) -> list[bytes]:
        """The requests for the native values of evenly spread epochs, and their answers."""
        wire, flagged = self._wire, np.arange(flags) * self._epochs // max(flags, 1)
        rows, times = self._rows, self._rows.time_slots[flagged]
        now = np.full(flags, rows.time_slots[-1])
        starts = request_starts(times, now, len(self._columns))
        requests = encode_requests(
            wire,
            rows.trp_ids,
            starts,
            transaction=rows.transaction[starts],
            measurement_id=rows.measurement_id[flagged],
            time_slots=times,
            now_slots=now,
        )
        pdus = _pdus(requests)
        if flags > 1:
            toa_ns = self._link.walk_ns(self._epochs)[:, self._columns]
            rows = replace(rows, rtoa=ns_to_rtoa(toa_ns, wire.k))
            ENGINE.expect(flags * len(self._columns))
        for own in np.split(flagged, starts[1:]) if flags else ():
            if len(own) > 1:
                pdus.append(encode_answer(wire, rows, own, 1, int(rows.time_slots[own[0]])))
            else:
                pdus += _pdus(encode_standard(wire, self._rows_of(1), "response"))
        return pdus

    def _rows_of(self, epochs: int) -> Rows:
        link, columns = self._link, self._columns
        return Rows(
            trp_ids=tuple(column + 1 for column in columns),
            transaction=np.ones(epochs, np.int64),
            measurement_id=np.ones(epochs, np.int64),
            time_slots=np.arange(epochs) * link.period_slots,
            # PER gives every time within 32 us of zero the same length.
            rtoa=np.full((epochs, len(columns)), zero_value(link.k)),
        )

    def _needed(self, layout: Layout, fallbacks: int) -> Digits:
        if layout.needs == "rtoa":
            radices = (max_value(self._link.k) + 1,) * len(self._columns)
            return self._digits("bins", radices, self._rows.rtoa)
        if layout.needs_codebook:
            return self._colors(fallbacks)
        return self._bins(self._link.walk_bins(self._epochs) if layout.keeps_state else None, True)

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
    """In the order of sending."""
    sent = [each for rows, pdus in encoded for each in zip(rows.tolist(), pdus, strict=True)]
    return [pdu for _, pdu in sorted(sent, key=lambda each: each[0])]
