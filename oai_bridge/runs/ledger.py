"""Bytes of every layout for the same epochs, each the length of real encodings."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable

from oai_bridge.sides.coding import GnbCode
from oai_bridge.sides.gnb import PACKED_RTOA, GnbSide
from oai_bridge.sides.link import LAYOUTS, Messages, gnb_columns
from oai_bridge.sides.measured import Measured
from oai_bridge.sites import Site
from oai_codec.nrppa.wire import Wire

Capture = Callable[[int, bool, Messages], None]  # gNB, whether uplink, and what was sent

_CODED_LAYOUTS = "per_trp", "packed"


class Ledger:
    """`packed` is counted as the caller sends it; the other layouts are encoded here.

    Two more encodings lie between `standard` and `packed_native`, so that each step of the saving
    has one cause: one IE for all TRPs with whole UL-RTOA values, and the same in batches.
    """

    def __init__(
        self,
        site: Site,
        wire: Wire,
        batch: int,
        capture: Capture | None = None,
        captured_layout: str = "packed",
    ) -> None:
        self._batch, self._capture, self._captured = batch, capture, captured_layout
        self._bytes: Counter[tuple[str, int]] = Counter()
        self._messages: Counter[tuple[str, int]] = Counter()
        self._exchange_bytes = self._exchange_messages = 0
        self._gnbs = gnb_columns(site)
        others = {(layout, batch) for layout in (*LAYOUTS, PACKED_RTOA) if layout != "packed"}
        self._sides = {
            (layout, size, gnb): GnbSide(site, gnb, wire, layout=layout, batch=size, history=0)
            for layout, size in sorted(others | {(PACKED_RTOA, 1)})
            for gnb in self._gnbs
        }

    def switch_code(self, gnb: int, code: GnbCode | None, from_slots: int | None = None) -> None:
        """Follow a gNB's codebook, so that every layout ends its batches at the same epochs."""
        for (_, _, own), side in self._sides.items():
            if own == gnb:
                side.codes.switch(code, from_slots)

    def add_epochs(self, epochs: Measured, flush: bool = False) -> None:
        for gnb, columns in self._gnbs.items():
            self.add_gnb_epochs(gnb, epochs.at_trps(columns), flush)

    def add_gnb_epochs(self, gnb: int, epochs: Measured, flush: bool = False) -> None:
        for (layout, size, own), side in self._sides.items():
            if own == gnb:
                self._count(layout, size, gnb, side.report(epochs, flush))

    def add_packed(self, gnb: int, reports: Messages) -> None:
        self._count("packed", self._batch, gnb, reports)

    def add_exchange(self, gnb: int, uplink: bool, messages: Messages) -> None:
        """Requests for native reports, or their answers. Both coded layouts need the same."""
        self._exchange_bytes += messages.size_bytes
        self._exchange_messages += len(messages)
        if self._capture and self._captured in _CODED_LAYOUTS:
            self._capture(gnb, uplink, messages)

    @property
    def bytes(self) -> dict[str, int]:
        return self._totals(self._bytes, self._exchange_bytes)

    @property
    def messages(self) -> dict[str, int]:
        return self._totals(self._messages, self._exchange_messages)

    @property
    def saved_bytes(self) -> dict[str, int]:
        """The parts add up to `standard` minus `packed`."""
        standard, native, packed = (
            self._bytes[layout, self._batch] for layout in ("standard", "packed_native", "packed")
        )
        single, batched = self._bytes[PACKED_RTOA, 1], self._bytes[PACKED_RTOA, self._batch]
        return {
            "framing": standard - single,
            "batching": single - batched,
            "quantization": batched - native,
            "codebook": native - packed,
            "native_re_reports": -self._exchange_bytes,
        }

    def _totals(self, counts: Counter[tuple[str, int]], exchange: int) -> dict[str, int]:
        return {
            layout: counts[layout, self._batch] + exchange * (layout in _CODED_LAYOUTS)
            for layout in LAYOUTS
        }

    def _count(self, layout: str, size: int, gnb: int, reports: Messages) -> None:
        self._bytes[layout, size] += reports.size_bytes
        self._messages[layout, size] += len(reports)
        if self._capture and layout == self._captured:
            self._capture(gnb, True, reports)
