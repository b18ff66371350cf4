"""Gathers a run's outcomes and bytes into its summary, and hands them on to any files."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any, Protocol

from oai_bridge.diagnosis.findings import finding_fields
from oai_bridge.diagnosis.sample import Sample
from oai_bridge.link.messages import Messages
from oai_bridge.link.tables import table_bytes
from oai_bridge.lmf.audit import Auditor, audit_summary
from oai_bridge.lmf.catalog import Catalog
from oai_bridge.results.advice import advice, cheapest_layout, codebook_gain
from oai_bridge.results.byte_counter import ByteCounter
from oai_bridge.results.outcomes import Outcomes
from oai_bridge.results.problems import find_problems
from oai_bridge.results.summary import Summary
from oai_bridge.results.tally import Tally
from oai_codec.layouts.record import Layout
from oai_codec.layouts.wire import Wire
from oai_tracer import InputWarning


class RunFiles(Protocol):
    layout: Layout  # whose messages it takes
    ue_names: dict[int, str]  # by the number that stands for each; the run fills it in

    def add_outcomes(self, outcomes: Outcomes) -> None: ...

    def add_messages(self, gnb: int, uplink: bool, messages: Messages) -> None: ...

    def finish(self, summary: Summary) -> None: ...


class Recorder:
    """`sent` lists the layouts that the run itself sends; its decisions come from the first."""

    def __init__(
        self,
        catalog: Catalog,
        wire: Wire,
        batch: int,
        sent: Sequence[Layout],
        files: RunFiles | None,
        group_ms: float | None = None,
    ) -> None:
        capture = (files.layout, files.add_messages) if files else None
        self.counter = ByteCounter(catalog.site, wire, batch, sent, capture, group_ms)
        self.ue_names = files.ue_names if files else {}
        self.audits: list[Auditor] = []  # of the LMF sides, for the caller to add
        self._catalog, self._files, self._tally = catalog, files, Tally()
        self._sample = Sample[Outcomes]()
        self._colors = sent[0].needs_codebook
        self._settings = {"layout": sent[0].name, "batch": batch, "grammar": wire.grammar}
        self._settings["group_ms"] = group_ms

    def add(self, outcomes: Outcomes) -> None:
        self._tally.add(outcomes)
        self._sample.add(outcomes)
        if self._files:
            self._files.add_outcomes(outcomes)

    def warn(self) -> None:
        """Of what only the whole run shows."""
        if outside := self._tally.errors()["truth_outside_area"]:
            text = (
                f"{outside:,} true positions lie outside the area of site "
                f"{self._catalog.site.name} and have no true cell; widen the area, or check that "
                "the truth uses the site's coordinates"
            )
            warnings.warn(text, InputWarning, stacklevel=1)

    def fields(self) -> dict[str, Any]:
        """The Summary's fields, but for its inputs and warnings. The first codebook is named."""
        books = self._catalog.books()
        counts = self._tally.statuses() | self._tally.errors()
        counts["audit"] = audit_summary(self.audits)
        sizes, wait_ms, epochs = self.counter.bytes, self.counter.wait_ms, max(counts["epochs"], 1)
        per_epoch = {name: size / epochs for name, size in sizes.items()}
        return {
            **counts,
            **finding_fields(find_problems(self._catalog.site, self._sample, counts)),
            # With colours only the epochs in trouble have an estimate, which is no fair sample.
            **({"estimate_error_m": None} if self._colors else {}),
            "bytes": sizes,
            "wait_ms": wait_ms,
            "codebook_gain_bytes": codebook_gain(sizes),
            "cheapest": cheapest_layout(sizes),
            "advice": advice(per_epoch, wait_ms, "this input", counts["wrong_unflagged"]),
            "messages": self.counter.messages,
            "saved_bytes": self.counter.saved_bytes,
            "table_bytes": sum(table_bytes(site, book) for site, book in books),
            "site": self._catalog.site.name,
            "codebook_id": books[0][1].id if books else None,
            "rate_bits": books[0][1].rate_bits if books else None,
            **self._settings,
        }

    def finish(self, summary: Summary) -> None:
        if self._files:
            self._files.finish(summary)
