"""Files and wire bytes as format version 1 wrote them. Never regenerate the files in v1/."""

import json
from pathlib import Path

import pytest

from oai_bridge import codebook_site, load_site, replay
from oai_codec import load_codebook, nrppa, verify_codebook
from oai_scenarios import load_scenario

V1 = Path(__file__).with_name("v1")
REPORTS = json.loads((V1 / "reports.json").read_text())


def test_the_codebook_opens_whole():
    book = load_codebook(V1 / "site.codebook")
    site = codebook_site(book)
    assert (book.id, book.sizes, book.valid_from) == (41920, (12, 12, 12, 12), 1767225600)
    assert (site.trp_ids, site.k, site.cell_name(1)) == ((11, 12, 21, 22), 2, "racks")
    assert (len(book.support), book.support.guard_bins) == (3468, 1)
    assert verify_codebook(book, site.decide).conflicts == 0


def test_the_site_still_opens_its_codebook(tmp_path):
    site = load_site(V1 / "site.toml")
    toa_ns = site.distances_m([[5, 10]])[0] / 0.299792458 + [0, 12.5, 0, 0]
    table = tmp_path / "toa.csv"
    table.write_text(f"trp11_ns,trp12_ns,trp21_ns,trp22_ns\n{','.join(map(str, toa_ns))}\n")
    summary = replay(table, site, codebook=V1 / "site.codebook")
    assert (summary.codebook_id, summary.decoded, summary.wrong_unflagged) == (41920, 1, 0)


def test_the_scenario_opens_whole():
    scenario = load_scenario(V1 / "scenario.toml")
    assert (scenario.epochs, scenario.batch, Path(scenario.site)) == (40, 4, V1 / "site.toml")
    assert [fault.kind for fault in scenario.faults] == ["nlos", "lost"]
    assert scenario.unmet({"faulty": 10, "flagged": 11}) == ["flagged is 11, expected at most 10"]


@pytest.mark.parametrize("form", REPORTS["pdus"])
def test_reports_are_read_and_written_as_they_were(form):
    for data in map(bytes.fromhex, REPORTS["pdus"][form]):
        report = nrppa.decode_pdu(data)
        assert report.grammar == form.split()[0]
        assert nrppa.encode_pdu(report) == data


def test_the_stored_colours_still_give_their_cells():
    colors = {}
    for text in REPORTS["pdus"]["standard per_trp 1"]:
        for item in nrppa.decode_pdu(bytes.fromhex(text)).items:
            (result,) = item.results
            colors.setdefault(result.frame, []).append(getattr(result.value, "color", -1))
    cells = load_codebook(V1 / "site.codebook").decode(list(colors.values())).tolist()
    assert cells == [*REPORTS["cells"][:7], -1, *REPORTS["cells"][8:]]  # 7 has a silent TRP
