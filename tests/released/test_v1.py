"""Files and wire bytes as format version 1 wrote them. Never regenerate the files in v1/."""

import json
from pathlib import Path

import pytest

from oai_bridge.codebooks import open_codebook
from oai_bridge.sides.link import Messages
from oai_bridge.sites import load_site
from oai_codec import verify_codebook
from oai_scenarios import load_scenario
from tests.bridge.links import Link

V1 = Path(__file__).with_name("v1")
REPORTS = json.loads((V1 / "reports.json").read_text())


@pytest.fixture(scope="module")
def stored():
    return open_codebook(V1 / "site.codebook", load_site(V1 / "site.toml"))


def test_the_site_still_opens_its_codebook(stored):
    site, book = stored
    assert (book.id, book.sizes, book.valid_from) == (41920, (12, 12, 12, 12), 1767225600)
    assert (site.trp_ids, site.k, site.cell_name(1)) == ((11, 12, 21, 22), 2, "racks")
    assert (len(book.support), book.support.guard_bins) == (3468, 1)
    assert verify_codebook(book, site.decide).conflicts == 0


def test_the_scenario_opens_whole():
    scenario = load_scenario(V1 / "scenario.toml")
    assert (scenario.epochs, scenario.batch, Path(scenario.site)) == (40, 4, V1 / "site.toml")
    assert [fault.kind for fault in scenario.faults] == ["nlos", "lost"]
    assert scenario.unmet({"faulty": 10, "flagged": 11}) == ["flagged is 11, expected at most 10"]


@pytest.mark.parametrize("form", REPORTS["pdus"])
def test_reports_still_give_their_cells(stored, form):
    link = Link(*stored)
    link.lmf.receive(Messages([bytes.fromhex(text) for text in REPORTS["pdus"][form]]))
    decisions, requests = link.lmf.decide()
    cells = REPORTS["cells"]
    if requests:  # epoch 7 has a silent TRP, so the other gNB's colours do not suffice
        assert list(map(len, requests.values())) == [1]
        cells = cells[:7] + cells[8:]
    assert decisions.cell.tolist() == cells
