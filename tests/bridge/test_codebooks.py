import dataclasses
import json

import numpy as np
import pytest

from oai_bridge import codebooks
from oai_bridge.cli.codebook import EFFORT
from oai_bridge.codebooks import build_codebook, open_codebook, site_codebook
from oai_bridge.errors import BridgeError
from oai_bridge.sites import load_site
from oai_codec.codebook import load_codebook, save_codebook
from oai_codec.codebook.build import DEFAULT_EFFORT

TABLE_I = [
    (2, (109, 7, 102), 5.416, 6.870),
    (5, (109, 7, 103), 5.421, 6.858),
    (10, (110, 7, 106), 5.439, 6.829),
    (20, (107, 7, 102), 5.407, 6.794),
    (50, (107, 7, 97), 5.383, 6.705),
    (100, (103, 7, 103), 5.393, 6.565),
    (250, (82, 3, 83), 4.773, 6.209),
    (500, (54, 3, 54), 4.365, 5.651),
]
BUILD = "codebook", "build", "--site", "three-trp", "--method", "paper"


@pytest.fixture
def small():
    return load_site("three-trp").with_settings(quantizer={"bins": 20})


@pytest.mark.parametrize(("cell_size_m", "sizes", "rate_bits", "interval_bits"), TABLE_I)
def test_table_i(cell_size_m, sizes, rate_bits, interval_bits):
    site = load_site("three-trp").with_cell_size(cell_size_m)
    paper, interval = build_codebook(site, "paper"), build_codebook(site, "interval")
    assert (len(paper.support), paper.sizes) == (12_772, sizes)
    assert (round(paper.rate_bits, 3), round(interval.rate_bits, 3)) == (rate_bits, interval_bits)


def test_one_round_of_search_is_well_below_the_paper():
    assert build_codebook(load_site("three-trp"), effort=1).rate_bits <= 5.10
    assert EFFORT == DEFAULT_EFFORT


def test_build_show_verify(cli, tmp_path):
    path = tmp_path / "a.codebook"
    label = "--id", 9, "--valid-from", "2027-01-01", "--valid-until", "2027-01-01T02:00+01:00"
    built = json.loads(cli(*BUILD, *label, "-o", path, "--json").stdout)
    assert built == json.loads(cli("codebook", "show", path, "--json").stdout)
    assert (built["support"], built["feasible"], built["tables"][1][102]) == (12_772, 12_180, 3)
    assert (built["id"], built["valid_until"] - built["valid_from"]) == (9, 3600)
    assert built["lower_bound_bits"] < built["entropy_bits"] < built["prefix_bits"] < 5.393
    assert "valid from 2027-01-01T00:00:00+00:00" in cli("codebook", "show", path).stdout
    assert json.loads(cli("codebook", "verify", path, "--json").stdout)["conflicts"] == 0

    # Decoder and support agree with each other, but no longer with the service function.
    book = load_codebook(path)
    support = dataclasses.replace(book.support, cells=99 - book.support.cells)
    save_codebook(dataclasses.replace(book, cells=99 - book.cells, support=support), path)
    failed = cli("codebook", "verify", path)
    assert (failed.returncode, "12772 conflicts" in failed.stdout) == (1, True)

    path.write_bytes(path.read_bytes()[:-1])
    damaged = cli("codebook", "verify", path)
    assert (damaged.returncode, "a.codebook: damaged" in damaged.stderr) == (2, True)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--cell-size", "-3"], "cell_size_m"),
        (["--id", "65536"], "0..65535"),
        (["--valid-from", "soon"], "2027-01-31"),
        (["--valid-from", "2028-01-01", "--valid-until", "2027-01-01"], "start before it ends"),
        (["--support", "trace"], "needs a recording"),
        (["--coverage", "0.99"], "add --train"),
        (["--truth", "t.csv"], "add --train"),
        (["-o", "no/such/folder/x"], "no/such/folder"),
    ],
)
def test_bad_flags(cli, tmp_path, flags, message):
    result = cli(*BUILD, "-o", tmp_path / "x", *flags)
    assert (result.returncode, message in result.stderr) == (2, True)
    assert not list(tmp_path.iterdir())


def test_a_file_opens_for_its_own_site_only(small, tmp_path):
    save_codebook(build_codebook(small, "paper", cell_size_m=250), tmp_path / "a")
    trps = [{**trp, "antenna": 2 - trp["antenna"]} for trp in small.to_table()["trps"]]
    for site in (small, small.with_cell_size(250), small.with_settings(trps=trps, name="rewired")):
        built = open_codebook(tmp_path / "a", site)[0]
        assert (built.cell_size_m, built.trps, built.name) == (250, site.trps, site.name)
    with pytest.raises(BridgeError, match=r"site square-100.*built for site three-trp"):
        open_codebook(tmp_path / "a", load_site("square-100"))
    with pytest.raises(BridgeError, match="another version"):
        open_codebook(tmp_path / "a", small.with_settings(ue_height_m=2))


def test_cache_is_used_and_survives_damage(small, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    first = site_codebook(small)
    (path,) = (tmp_path / "oai-bridge").iterdir()
    with monkeypatch.context() as patch:
        patch.delattr(codebooks, "build_codebook")
        assert site_codebook(small).sha256 == first.sha256
    path.write_bytes(path.read_bytes()[:500])
    assert site_codebook(small).sha256 == first.sha256 == load_codebook(path).sha256
    assert site_codebook(small.with_cell_size(500)).id != first.id

    monkeypatch.setenv("XDG_CACHE_HOME", str(path))  # a file, so no folder can be made in it
    with pytest.warns(UserWarning, match="cannot cache"):
        assert np.array_equal(site_codebook(small).tables, first.tables)
