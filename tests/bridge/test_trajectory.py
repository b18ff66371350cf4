"""The trajectory screen, and the estimates that stand beside the cells."""

import csv
import json

import numpy as np
import pytest

from oai_bridge import DATA_DIR, load_site, read_blocks, replay
from oai_bridge.locate.trajectory import TrajectoryScreen
from oai_bridge.sites import M_PER_NS
from oai_tracer import attach_truth
from oai_tracer.epochs import to_blocks
from tests.bridge.recordings import write_table

SQUARE = load_site("square-100")


def rows(folder):
    with (folder / "epochs.csv").open() as file:
        return list(csv.DictReader(file))


def walk(name):
    blocks = attach_truth(read_blocks(DATA_DIR / f"{name}.raw"), DATA_DIR / f"{name}_truth.csv")
    (block,) = to_blocks(epoch for block in blocks for epoch in block)
    return block


def screened(cells, site=SQUARE, speed=2, seconds=None, reports=None):
    count = np.arange(len(cells))
    times_s = 0.08 * count if seconds is None else np.array(seconds, float)
    reports = count if reports is None else np.array(reports)
    marks = TrajectoryScreen(site, speed).check(0 * count, times_s, np.array(cells), reports)
    return [np.flatnonzero(mark).tolist() for mark in marks]


@pytest.mark.parametrize("layout", ["packed", "standard"])
@pytest.mark.parametrize("name", ["walk_a", "walk_b"])
def test_epochs_from_elsewhere_on_the_walk_are_not_decoded(tmp_path, no_page, name, layout):
    block, options = walk(name), {"layout": layout, "max_speed_m_per_s": 20}
    assert replay(DATA_DIR / f"{name}.raw", SQUARE, **options).screened == 0
    toa = block.toa_ns.copy()
    toa[9::10] = np.random.default_rng(0).choice(block.toa_ns, 50)
    table = write_table(tmp_path / "in.csv", SQUARE.trp_ids, toa, frame=block.frame)
    summary = replay(table, SQUARE, **options, batch=4, out_dir=tmp_path)
    decided = np.array([[row["cell_x"], row["cell_y"]] for row in rows(tmp_path)], int)
    far = np.abs(decided - block.truth_m // 10).max(axis=1) > 2
    causes = np.array([row["cause"] for row in rows(tmp_path)])
    assert far.sum() > 20
    assert set(causes[far]) == {"unreachable"}
    assert summary.screened == summary.causes["unreachable"] == (causes[9::10] != "").sum()


def test_few_false_alarms_on_measured_data(cli, shared_data, tmp_path):
    folder = shared_data / "measured/ipin-2023-5g"
    options = "--site", folder / "site.toml", "--layout", "packed_native", "--max-speed", 2
    summary = json.loads(cli("replay", folder / "D5_measurements.csv", *options, "--json").stdout)
    assert 0 < summary["screened"] == summary["flagged"] < 0.02 * 4074


def test_it_recovers_from_a_wrong_start_a_jump_and_a_gap():
    assert screened([99, 0, 0, 0, 1]) == [[1], []]
    assert screened([0, 0, 0, 99, 99, 99, 99, 99]) == [[3, 4, 5], []]
    assert screened([0, 0, 0, 99, 55, 99, 55, 0]) == [[3, 4, 5, 6], []]
    assert screened([0, 0, 99, 99], seconds=[0, 1, 60, 61]) == [[], []]


def test_zones_are_as_far_apart_as_their_nearest_edges():
    zones = [
        {"name": str(x), "polygon_m": [[x, 0], [x + 20, 0], [x + 20, 100], [x, 100]]}
        for x in range(0, 100, 20)
    ]
    site = SQUARE.with_settings(service={"cell_size_m": None, "zones": zones})
    assert screened([0, 0, 2, 1, 1, 1, 2, 4], site) == [[2, 7], []]
    assert screened([0, 2], site, seconds=[0, 11]) == [[], []]


def test_reports_freeze_only_against_a_history_of_noise():
    assert screened([0] * 60, reports=[*range(30), *[77] * 25, *range(5)])[1] == [*range(40, 55)]
    assert screened([0] * 500, reports=[7] * 500) == [[], []]
    assert screened([0] * 500, reports=np.arange(500) // 15) == [[], []]


def test_the_screen_needs_time(cli, tmp_path):
    table = write_table(tmp_path / "in.csv", SQUARE.trp_ids, walk("walk_a").toa_ns)
    done = cli("replay", table, "--site", "square-100", "--layout", "standard", "--max-speed", 5)
    assert done.returncode == 2
    assert "needs a frame number or a time" in done.stderr


def test_native_layouts_report_the_estimate_itself(tmp_path, no_page):
    files = {"truth": DATA_DIR / "walk_a_truth.csv", "out_dir": tmp_path}
    assert replay(DATA_DIR / "walk_a.raw", SQUARE, **files).estimate_error_m is None
    assert {row["estimate_x_m"] for row in rows(tmp_path)} == {""}
    summary = replay(DATA_DIR / "walk_a.raw", SQUARE, layout="packed_native", **files)
    estimates_m = np.array([[r["estimate_x_m"], r["estimate_y_m"]] for r in rows(tmp_path)], float)
    errors_m = np.hypot(*(estimates_m - walk("walk_a").truth_m).T)
    assert summary.estimate_error_m["p50"] == pytest.approx(np.median(errors_m), rel=0.01)
    assert summary.estimate_error_m["p90"] < summary.position_error_m["p50"]


def test_a_truth_outside_the_area_has_no_true_cell(cli, tmp_path):
    places_m = np.array([[55, 55], [95, 5], [230, 30], [127, 2]])
    toa = SQUARE.distances_m(places_m) / M_PER_NS
    table = write_table(
        tmp_path / "in.csv", SQUARE.trp_ids, toa, x_m=places_m[:, 0], y_m=places_m[:, 1]
    )
    done = cli("replay", table, "--site", "square-100", "--layout", "standard", "--json")
    summary = json.loads(done.stdout)
    assert (summary["truth_outside_area"], summary["in_true_cell"]) == (2, 1)
    assert "2 true positions lie outside the area" in done.stderr
    assert len(summary["warnings"]) == 1
