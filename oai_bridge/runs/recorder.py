"""Gathers a run's outcomes and bytes into its summary and, if asked, its output folder."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from oai_bridge.errors import BridgeError
from oai_bridge.runs.ledger import Ledger
from oai_bridge.runs.outcomes import Outcomes
from oai_bridge.runs.summary import Summary, Tally
from oai_bridge.sides.catalog import Catalog
from oai_bridge.sides.link import LAYOUTS
from oai_bridge.sides.offer import table_bytes
from oai_codec.nrppa.wire import Wire

if TYPE_CHECKING:
    from oai_bridge.outputs.run_folder import RunFolder


class Recorder:
    def __init__(
        self, catalog: Catalog, wire: Wire, batch: int, folder: RunFolder | None, layout: str
    ) -> None:
        capture = folder.add_messages if folder else None
        self.ledger = Ledger(catalog.site, wire, batch, capture, layout)
        self._catalog, self._wire, self._batch, self._folder = catalog, wire, batch, folder
        self._tally = Tally()

    def add(self, outcomes: Outcomes) -> None:
        self._tally.add(outcomes)
        if self._folder:
            self._folder.add_outcomes(outcomes)

    def fields(self) -> dict[str, Any]:
        """The Summary's fields, but for its inputs and warnings. The first codebook is named."""
        catalog, ids = self._catalog, self._catalog.known_ids()
        return {
            **self._tally.fields(),
            "bytes": self.ledger.bytes,
            "messages": self.ledger.messages,
            "saved_bytes": self.ledger.saved_bytes,
            "table_bytes": sum(table_bytes(catalog.site_of(i), catalog.codebook(i)) for i in ids),
            "site": catalog.site.name,
            "codebook_id": ids[0],
            "rate_bits": catalog.codebook(ids[0]).rate_bits,
            "batch": self._batch,
            "grammar": self._wire.grammar,
        }

    def finish(self, summary: Summary) -> None:
        if self._folder:
            self._folder.finish(summary)


@contextmanager
def open_recorder(
    catalog: Catalog, wire: Wire, batch: int, out_dir: Path | None, layout: str = "packed"
) -> Iterator[Recorder]:
    """`layout` is the one that the folder's capture holds. A failed run leaves no new file."""
    if layout not in LAYOUTS:
        raise BridgeError(f"unknown layout {layout!r}; use one of {', '.join(LAYOUTS)}")
    with ExitStack() as stack:
        folder = None
        if out_dir is not None:
            from oai_bridge.outputs.run_folder import open_run_folder

            folder = stack.enter_context(open_run_folder(out_dir, catalog, wire))
        yield Recorder(catalog, wire, batch, folder, layout)
