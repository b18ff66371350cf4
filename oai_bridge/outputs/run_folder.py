"""The `--out` folder of a replay or a scenario run. docs/replay.md describes its files."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

from oai_bridge.exports.wireshark import dissector_for
from oai_bridge.folder import Folder, open_folder
from oai_bridge.link.messages import Messages
from oai_bridge.lmf.catalog import Catalog
from oai_bridge.outputs.capture import Capture
from oai_bridge.outputs.epoch_table import EpochTable
from oai_bridge.outputs.page import write_page
from oai_bridge.outputs.run_page import run_page
from oai_bridge.outputs.samples import RunSamples
from oai_bridge.results.outcomes import Outcomes
from oai_bridge.results.summary import Summary
from oai_codec.layouts.record import Layout
from oai_codec.layouts.wire import Wire


class RunFolder:
    def __init__(self, folder: Folder, catalog: Catalog, wire: Wire, layout: Layout) -> None:
        self.layout = layout  # of the capture
        self._folder, self._catalog, self._wire = folder, catalog, wire
        self.ue_names: dict[int, str] = {}
        self._table = EpochTable(folder.open("epochs.csv"), catalog, self.ue_names)
        self._capture = Capture(folder.open("reports.pcap"), wire, catalog.site.gnbs)
        self._samples = RunSamples()

    def add_outcomes(self, outcomes: Outcomes) -> None:
        """The next epochs, in input order."""
        self._table.add(outcomes)
        self._samples.add(outcomes)
        self._capture.end_step()

    def add_messages(self, gnb: int, uplink: bool, messages: Messages) -> None:
        """The next NRPPa PDUs of one gNB and direction."""
        self._capture.add(gnb, uplink, messages)

    def finish(self, summary: Summary) -> None:
        self._capture.flush()
        self._folder.write("summary.json", json.dumps(summary.to_dict(), indent=2) + "\n")
        catalog = self._catalog
        self._folder.write(
            "oai-bridge.lua", dissector_for(catalog.books(), self._wire.ie_id, [catalog.site])
        )
        write_page(self._folder, run_page(summary, catalog, self._samples))
        self._folder.spare(summary.inputs)


@contextmanager
def open_run_folder(
    path: Path | None, catalog: Catalog, wire: Wire, layout: Layout
) -> Iterator[RunFolder | None]:
    """The files appear when the block ends without an error. Without a path there are none."""
    with nullcontext() if path is None else open_folder(path) as folder:
        yield RunFolder(folder, catalog, wire, layout) if folder else None
