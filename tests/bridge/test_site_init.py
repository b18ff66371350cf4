import json

import pytest

from oai_bridge import load_site

SQUARE = "0,0\n", "100,0\n", "100,100\n", "0,100\n"


def init(cli, folder, text, *options):
    (folder / "trps.csv").write_text(text)
    return cli("site", "init", "--trps", folder / "trps.csv", "-o", folder / "s.toml", *options)


@pytest.mark.parametrize(("year", "run"), [(2022, "D0"), (2023, "D2")])
def test_published_nodes_give_the_site_that_their_times_replay_at(
    cli, shared_data, tmp_path, year, run
):
    folder, file = shared_data / f"measured/ipin-{year}-5g", tmp_path / "site.toml"
    assert cli("site", "init", "--trps", folder / "nodes.parquet", "-o", file).returncode == 0
    assert load_site(file).trps == load_site(folder / "site.toml").trps
    options = "--site", file, "--layout", "standard", "--json"
    summary = json.loads(cli("replay", folder / f"{run}_measurements.parquet", *options).stdout)
    assert (summary["decoded"], summary["warnings"]) == (summary["epochs"], [])


@pytest.mark.parametrize(
    ("names", "ids", "antennas"),
    [
        ("UWB_07 UWB_03 UWB_12 UWB_04", (7, 3, 12, 4), (2, 0, 3, 1)),
        ("0 1 3 2", (1, 2, 4, 3), (0, 1, 3, 2)),
        ('north East a"]\\ west', (3, 2, 1, 4), (2, 1, 0, 3)),
    ],
)
def test_ids_and_antennas_follow_the_names(cli, tmp_path, names, ids, antennas):
    rows = (f"{name},{place}" for name, place in zip(names.split(), SQUARE, strict=True))
    done = init(cli, tmp_path, "".join(["anchor,x_m,y_m\n", *rows]))
    assert "height 0" in done.stderr
    by_place = {trp.position_m[:2]: trp for trp in load_site(tmp_path / "s.toml").trps}
    trps = [by_place[place] for place in [(0, 0), (100, 0), (100, 100), (0, 100)]]
    assert [(trp.id, trp.antenna) for trp in trps] == list(zip(ids, antennas, strict=True))


def test_gnbs_units_and_options(cli, tmp_path):
    text = (
        "gNB;Antenna;TRP;X (mm);Y (mm);Z (cm)\n2;0;5;0;0;250,5\n2;1;6;9000;0;250\n1;0;9;0;7000;0\n"
    )
    assert init(cli, tmp_path, text, "--sample-rate", "61.44e6", "--cell-size", 3).returncode == 0
    site = load_site(tmp_path / "s.toml")
    assert [(t.id, t.gnb, t.antenna) for t in site.trps] == [(5, 2, 1), (6, 2, 2), (9, 1, 0)]
    assert (site.trps[0].position_m, site.area_m) == ((0, 0, 2.505), (-3, -3, 12, 9))
    assert (site.name, site.quantizer.divisor // 2) == ("s", 16)
    assert init(cli, tmp_path, text).returncode == 2
    assert init(cli, tmp_path, text, "--force").returncode == 0


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id,x,y\n1,0,0\n2,5,\n3,0,5\n", "line 3: its y is missing"),
        ("id,x,y\n1,0,0\n2,5\n3,0,5\n4,5,5\n", "every TRP must be whole"),
        ("id,x,y\n1,0,0\n1,5,0\n3,0,5\n", "two rows name TRP '1'"),
        ("id,x,y\n1,0,0\n2,5,0\n", "needs 3 to 64"),
        ("id,a,b\n1,0,0\n", "needs the columns x_m and y_m"),
        ("id,x,y\n", "needs TRPs"),
    ],
)
def test_a_bad_table_leaves_no_site(cli, tmp_path, text, cause):
    done = init(cli, tmp_path, text)
    assert (done.returncode, (tmp_path / "s.toml").exists()) == (2, False)
    assert cause in done.stderr


def test_a_capture_gives_the_trps_that_the_gnb_stated(cli, shared_data):
    capture = shared_data / "oai/nrppa_2025/n2/registered_ue.pcap"
    table = json.loads(cli("site", "init", "--trps", capture, "--json").stdout)
    places_m = {trp["id"]: trp["position_m"] for trp in table["trps"]}
    assert places_m == {11: [0, 0, 3], 12: [50, 0, 3], 13: [50, 50, 3], 14: [0, 50, 3]}
    assert table["service"]["estimator"] == "robust"
