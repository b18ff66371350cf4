"""The `--out` folder of a replay or a scenario run. docs/reports.md describes its files."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from oai_bridge.exports.wireshark import dissector_for
from oai_bridge.outputs.capture import Capture
from oai_bridge.outputs.epoch_table import EpochTable
from oai_bridge.outputs.folder import Folder, open_folder
from oai_bridge.outputs.page import write_page
from oai_bridge.outputs.run_page import run_page
from oai_bridge.outputs.samples import RunSamples
from oai_bridge.runs.outcomes import Outcomes
from oai_bridge.runs.summary import Summary
from oai_bridge.sides.catalog import Catalog
from oai_bridge.sides.link import Messages
from oai_codec.nrppa.wire import Wire


class RunFolder:
    def __init__(self, folder: Folder, catalog: Catalog, wire: Wire) -> None:
        self._folder, self._catalog, self._wire = folder, catalog, wire
        self._table = EpochTable(folder.open("epochs.csv"), catalog)
        self._capture = Capture(folder.open("reports.pcap"), wire, catalog.gnbs)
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
        books = [(catalog.site_of(i), catalog.codebook(i)) for i in catalog.known_ids()]
        self._folder.write("oai-bridge.lua", dissector_for(books, self._wire.ie_id))
        write_page(self._folder, run_page(summary, catalog, self._samples))
        self._folder.spare(summary.inputs)


@contextmanager
def open_run_folder(path: Path, catalog: Catalog, wire: Wire) -> Iterator[RunFolder]:
    """The files appear when the block ends without an error."""
    with open_folder(path) as folder:
        yield RunFolder(folder, catalog, wire)
