"""Bytes of every layout for the same epochs, each the length of real encodings."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection

from oai_bridge.gnb.side import GnbSide
from oai_bridge.link.epochs import Measured
from oai_bridge.link.messages import Messages
from oai_bridge.link.tables import GnbCode
from oai_bridge.results.saving import saving_by_cause, saving_steps
from oai_bridge.sites import Site
from oai_codec.layouts import LAYOUTS
from oai_codec.layouts.record import Layout
from oai_codec.layouts.wire import Wire

Capture = Callable[[int, bool, Messages], None]  # gNB, whether uplink, and what was sent


class ByteCounter:
    """The layouts in `sent` are counted as the caller sends them; the others are encoded here.

    Layouts that need a codebook are counted only if one of them is sent, since only an LMF side
    can tell which epochs it would ask for again. `capture` gets the messages of one layout.
    """

    def __init__(
        self,
        site: Site,
        wire: Wire,
        batch: int,
        sent: Collection[Layout],
        capture: tuple[Layout, Capture] | None = None,
    ) -> None:
        self._batch, self._capture = batch, capture
        self._coded = any(layout.needs_codebook for layout in sent)
        self._layouts = [each for each in LAYOUTS if self._coded or not each.needs_codebook]
        self._bytes: Counter[tuple[Layout, int]] = Counter()
        self._messages: Counter[tuple[Layout, int]] = Counter()
        self._exchange_bytes = self._exchange_messages = 0
        wanted = [*map(self._at, self._layouts), *saving_steps(batch, self._coded).values()]
        own = [each for each in dict.fromkeys(wanted) if each not in map(self._at, sent)]
        self._sides = {
            gnb: {
                (layout, size): GnbSide(site, gnb, wire, layout=layout, batch=size, history=0)
                for layout, size in own
            }
            for gnb in site.gnbs
        }

    def switch_code(self, gnb: int, code: GnbCode | None, from_slots: int | None = None) -> None:
        """Follow a gNB's codebook, so that every layout ends its batches at the same epochs."""
        for side in self._sides[gnb].values():
            side.codes.switch(code, from_slots)

    def add_epochs(self, gnb: int, epochs: Measured, unix_s: float, flush: bool = False) -> None:
        """`epochs` has that gNB's columns."""
        for encoding, side in self._sides[gnb].items():
            self._count(encoding, gnb, side.report(epochs, unix_s, flush))

    def add_sent(self, layout: Layout, gnb: int, reports: Messages) -> None:
        self._count(self._at(layout), gnb, reports)

    def add_exchange(self, gnb: int, uplink: bool, messages: Messages) -> None:
        """Requests for native reports, or their answers. All coded layouts need the same."""
        self._exchange_bytes += messages.size_bytes
        self._exchange_messages += len(messages)
        if self._capture and self._capture[0].needs_codebook:
            self._capture[1](gnb, uplink, messages)

    @property
    def bytes(self) -> dict[str, int]:
        return self._totals(self._bytes, self._exchange_bytes)

    @property
    def messages(self) -> dict[str, int]:
        return self._totals(self._messages, self._exchange_messages)

    @property
    def saved_bytes(self) -> dict[str, int]:
        re_reports = self._exchange_bytes if self._coded else None
        return saving_by_cause(lambda *step: self._bytes[step], self._batch, re_reports)

    def _at(self, layout: Layout) -> tuple[Layout, int]:
        return layout, self._batch if layout.batches else 1

    def _totals(self, counts: Counter[tuple[Layout, int]], exchange: int) -> dict[str, int]:
        return {
            layout.name: counts[self._at(layout)] + exchange * layout.needs_codebook
            for layout in self._layouts
        }

    def _count(self, encoding: tuple[Layout, int], gnb: int, reports: Messages) -> None:
        self._bytes[encoding] += reports.size_bytes
        self._messages[encoding] += len(reports)
        if self._capture and encoding[0] is self._capture[0]:
            self._capture[1](gnb, True, reports)
