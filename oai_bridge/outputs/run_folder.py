"""The `--out` folder of a replay or a scenario run."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from oai_bridge.runs.outcomes import Outcomes
from oai_bridge.runs.summary import Summary
from oai_bridge.sides.catalog import Catalog
from oai_bridge.sides.link import Messages
from oai_codec.atomic import write_atomic
from oai_codec.nrppa.wire import Wire


class RunFolder:
    def __init__(self, path: Path) -> None:
        self._path = path

    def add_outcomes(self, outcomes: Outcomes) -> None:
        """The next epochs, in input order."""

    def add_messages(self, gnb: int, uplink: bool, messages: Messages) -> None:
        """The next NRPPa PDUs of one gNB and direction."""

    def finish(self, summary: Summary) -> None:
        write_atomic(self._path / "summary.json", json.dumps(summary.to_dict(), indent=2) + "\n")


@contextmanager
def open_run_folder(path: Path, catalog: Catalog, wire: Wire) -> Iterator[RunFolder]:
    path.mkdir(parents=True, exist_ok=True)
    yield RunFolder(path)
