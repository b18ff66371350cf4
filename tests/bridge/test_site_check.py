import json
import warnings
from pathlib import Path

import numpy as np
import pytest

from oai_bridge import load_site
from oai_bridge.sites import M_PER_NS, builtin_sites
from oai_bridge.sites.check import check_site
from tests.bridge.deployments import HALL, site_of
from tests.test_docs import blocks

CASES = Path(__file__).parents[1] / "cases"
WALL = [(x, 0, 5) for x in (0, 40, 80, 120)]
SQUARE = [(0, 0, 3), (60, 0, 3), (60, 60, 3), (0, 60, 3)]
WHOLE = {"name": "all", "polygon_m": [[0, 0], [120, 0], [120, 60], [0, 60]]}


def plain(places_m, size_m=(120, 60), **keys):
    return site_of(places_m, size_m, "least-squares", **keys)


@pytest.mark.parametrize("name", builtin_sites())
def test_the_built_in_sites_load_without_a_warning_and_pass(name):
    with warnings.catch_warnings(action="error"):
        assert check_site(load_site(name)).findings == ()


@pytest.mark.parametrize(
    ("site", "check", "fatal"),
    [
        (plain([(x, 30 + x % 80 / 100, 5) for x, _, _ in WALL]), "in-line", True),
        (plain([(x, 6, 5) for x, _, _ in WALL]), "in-line", False),
        (plain([(x, 30 + x % 80 / 30, 5) for x, _, _ in WALL]), "two-solutions", True),
        (plain([(30, 15, 3), (90, 15, 3), (60, 45, 3)]), "two-solutions", False),
        (plain([(x / 100, y / 100, 3) for x, y, _ in HALL]), "one-bin", True),
        (plain(HALL, service={"cell_size_m": 200}), "one-cell", True),
        (plain(HALL, service={"zones": [WHOLE]}), "one-cell", True),
        (plain(SQUARE, area={"x_m": [900, 960], "y_m": [0, 60]}), "no-accuracy", True),
        (plain(HALL, service={"cell_size_m": 0.2}), "small-cells", False),
        (plain([(x, y, 412) for x, y, _ in HALL]), "heights", False),
    ],
)
def test_each_fault_is_named(site, check, fatal):
    found = check_site(site)
    assert {finding.check: finding.fatal for finding in found.findings}[check] == fatal
    assert found.ok == (not fatal)


def test_trps_in_a_line_can_work_with_the_area_on_one_side_or_in_a_corridor():
    corridor = plain([(x, 1.5, 3) for x, _, _ in WALL], (120, 3), service={"cell_size_m": 3})
    for site in plain(WALL, (120, 30), service={"cell_size_m": 5}), corridor:
        assert check_site(site).findings == ()


def test_the_map_agrees_with_the_dilution_of_precision():
    site = plain(HALL)
    found = check_site(site, noise_ns=4).map
    points_m = found.points_m.reshape(-1, 2)
    slopes = (points_m[:, None] - site.anchors_m[:, :2]) / site.distances_m(points_m)[..., None]
    slopes -= slopes.mean(axis=1, keepdims=True)
    dilution = np.linalg.inv(slopes.transpose(0, 2, 1) @ slopes).trace(axis1=1, axis2=2)
    variance = (4 * M_PER_NS) ** 2 + site.quantizer.width_m[0] ** 2 / 12
    assert (found.errors_m**2).mean() == pytest.approx(variance * dilution.mean(), rel=0.1)


def test_collinear_trps_are_a_warning_in_a_replay_and_fail_the_check(cli, tmp_path):
    site, times = CASES / "collinear-trps/line.toml", CASES / "collinear-trps/line.csv"
    run = cli("replay", times, "--site", site, "--layout", "standard", "--json")
    assert "two points fit every epoch" in run.stderr
    done = cli("site", "check", site, "--json", "-o", tmp_path / "map.svg")
    assert done.returncode == 1
    assert json.loads(done.stdout)["expected"]["two_solutions"] == pytest.approx(0.9, abs=0.03)
    assert (tmp_path / "map.svg").stat().st_size > 10_000


def test_degrees_typed_as_metres_are_refused(cli):
    site, times = CASES / "latlon-site/latlon_b.toml", CASES / "latlon-site/yard_outside.csv"
    run, check = cli("replay", times, "--site", site), cli("site", "check", site)
    assert (run.returncode, check.returncode) == (2, 1)
    assert "degrees typed as metres" in run.stderr
    assert "degrees typed as metres" in check.stdout


def test_a_site_without_coordinates_has_no_map(cli, tmp_path):
    (tmp_path / "lab.toml").write_text(
        "trps = [{ id = 1 }]\narea = { x_m = [0, 30], y_m = [0, 20] }\nquantizer.bin_ns = 8\n"
        'service = { estimator = "fingerprint", cell_size_m = 4 }\nsupport.model = "trace"\n'
    )
    done = cli("site", "check", tmp_path / "lab.toml", "-o", tmp_path / "map.png")
    assert (done.returncode, "not drawn" in done.stderr) == (0, True)


def test_the_manuals_sites_can_work_and_its_output_is_current(cli, tmp_path):
    for text in blocks("docs/sites.md", "toml"):
        (tmp_path / "site.toml").write_text(text)
        assert check_site(tmp_path / "site.toml").findings == ()
    assert blocks("docs/sites.md", "text") == [cli("site", "check", "square-100").stdout]
