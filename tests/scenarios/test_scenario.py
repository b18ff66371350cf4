import math
from dataclasses import replace

import numpy as np
import pytest

from oai_scenarios import ScenarioError, builtin_scenarios, load_scenario, open_radio
from oai_scenarios.plan import plan_epochs
from tests.scenarios.playing import SQUARE, write_scenario

FIXED = 'path = { kind = "fixed", position_m = [20, 30] }\n'
AT_20_30_NS = [120.3, 285.0, 354.6, 242.8]  # from the README of the recordings


@pytest.fixture
def plan(tmp_path):
    def plan(text, geometry=SQUARE, epochs=10):
        return plan_epochs(write_scenario(tmp_path, text, epochs), geometry)

    return plan


def delays(truths):
    return np.array([list(truth.delay_ns.values()) for truth in truths], float)


def test_every_builtin_loads_and_expects_something():
    required = "square-walk nlos-bias trp-outage codebook-rollover eight-trp-hall ta-lookup"
    assert set(required.split()) <= set(builtin_scenarios())
    for name in builtin_scenarios():
        scenario = load_scenario(name)
        assert (scenario.name, bool(scenario.description)) == (name, True)
        assert len(scenario.unmet({})) >= 3


def test_delays_are_flight_time_plus_bias_drift_and_faults(plan):
    text = """drift = { offset_ns = -50, ns_per_epoch = 2, swing_ns = 10, period_epochs = 4 }
    fault = [
        { kind = "nlos", trp = 1, start = 1, stop = 3, bias_ns = 40 },
        { kind = "clock_drift", trp = 2, start = 2, ns_per_epoch = -3 },
        { kind = "silent", trp = 3, start = 3 },
    ]"""
    site = replace(SQUARE, trps=(*SQUARE.trps[:3], replace(SQUARE.trps[3], clock_bias_ns=7)))
    common = np.array([[-50], [-38], [-46], [-54]])
    own = [[0, 0, 0, 7], [40, 0, 0, 7], [40, -3, 0, 7], [0, -6, math.nan, 7]]
    found = delays(plan(FIXED + text, site, epochs=4))
    np.testing.assert_allclose(found, AT_20_30_NS + common + own, atol=0.06)


def test_height_counts(plan):
    text = 'path = { kind = "fixed", position_m = [0, 3] }'
    assert delays(plan(text, replace(SQUARE, ue_height_m=4)))[0, 0] == pytest.approx(5 / 0.2997925)


def test_waypoints_are_passed_at_constant_speed(plan):
    truths = plan('path = { kind = "waypoints", points_m = [[0, 0], [30, 0], [30, 10]] }', epochs=5)
    assert [t.position_m for t in truths] == [(0, 0), (10, 0), (20, 0), (30, 0), (30, 10)]


def test_a_walk_is_seeded_and_stays_in_the_area(plan):
    triangle = replace(SQUARE, contains=lambda x, y: x + y < 100)
    walk = 'path = { kind = "walk", step_m = 4 }\n'
    first, again, other = (plan(f"{walk}seed = {n}", triangle, 500) for n in (1, 1, 2))
    assert first == again != other
    track = np.array([truth.position_m for truth in first])
    np.testing.assert_allclose(np.hypot(*np.diff(track, axis=0).T), 4)
    assert track.min() >= 0
    assert track.sum(axis=1).max() < 100


@pytest.mark.parametrize(
    "content",
    [
        b"x_m,y_m\n1.5,2\n3,4\n",
        "\ufeffWalk 3\r\n\r\nname;Y;X\r\na;2;1,5\r\n;;\r\nb; 4 ;3".encode(),
        '"x_m"\t"y_m"\n1.5\t2\n# pause\n3\t4\n'.encode("utf-16"),
    ],
)
def test_csv_paths_as_people_save_them(plan, tmp_path, content):
    (tmp_path / "walk.csv").write_bytes(content)
    truths = plan('path = { kind = "csv", file = "walk.csv" }', epochs=2)
    assert [truth.position_m for truth in truths] == [(1.5, 2), (3, 4)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,2\n3,4\n", "no header"),
        ("x,y\n1,2\n", "1 positions but the scenario 2 epochs"),
        ("x,y\n1,2\n3,\n", "line 3"),
        ("x,y\n1,5,2,5\n3,4\n", "line 2"),
        ("x,y\nnan,2\n3,4\n", "line 2"),
    ],
)
def test_bad_csv_paths(plan, tmp_path, content, message):
    (tmp_path / "walk.csv").write_text(content)
    with pytest.raises(ScenarioError, match=f"walk.csv.*{message}"):
        plan('path = { kind = "csv", file = "walk.csv" }', epochs=2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "either a .path. or"),
        (FIXED + "sede = 1", "did you mean 'seed'"),
        ('path = { kind = "orbit" }', "'fixed', 'waypoints', 'walk', 'csv'"),
        ('path = { kind = "walk", step_m = 500 }', "500 m does not fit"),
        ('path = { kind = "walk", start_m = [-1, 0] }', "inside the site's service area"),
        (FIXED + 'fault = [{ kind = "silent", trp = 9 }]', "no 9; choose one of 1, 2, 3, 4"),
        (FIXED + 'fault = [{ kind = "lost", gnb = 2 }]', r"fault\[1\].gnb"),
        (FIXED + 'fault = [{ kind = "lost", start = 10 }]', "would never happen"),
        (FIXED + 'fault = [{ kind = "lost", start = 3, stop = 3 }]', "stop must be greater"),
        (FIXED + 'fault = [{ kind = "nlos", trp = 1, bias = 3 }]', "did you mean 'bias_ns'"),
        (FIXED + "expect = { decoded = { min = 2, max = 1 } }", "min is greater than max"),
        (FIXED + 'expect = { decoded = "all" }', "write a number"),
    ],
)
def test_bad_scenarios_name_the_file_and_the_cause(plan, text, message):
    with pytest.raises(ScenarioError, match=f"run.toml: .*{message}"):
        plan(text)


def test_newer_versions_and_unknown_names(tmp_path):
    (tmp_path / "new.toml").write_text("version = 2\nteleport = true")
    with pytest.raises(ScenarioError, match="version 2 is newer"):
        load_scenario(tmp_path / "new.toml")
    with pytest.raises(ScenarioError, match=r"built-in ones are .*square-walk"):
        load_scenario("square_walk")


def test_a_site_file_is_found_beside_the_scenario(tmp_path):
    (tmp_path / "run.toml").write_text(f'version = 1\nsite = "lab.toml"\nepochs = 1\n{FIXED}')
    assert load_scenario(tmp_path / "run.toml").site == str(tmp_path / "lab.toml")


@pytest.mark.parametrize("ns_per_epoch", [700, -700])
def test_an_unmeasurable_delay_is_refused_before_the_start(tmp_path, ns_per_epoch):
    scenario = write_scenario(tmp_path, f"{FIXED}drift.ns_per_epoch = {ns_per_epoch}", 10)
    refusal = pytest.raises(ScenarioError, match=r"epoch 9, TRP 1: .* beyond the ±6104 ns")
    with refusal, open_radio(scenario, SQUARE):
        pass


def test_report_faults_by_epoch_and_gnb(tmp_path):
    text = """fault = [
        { kind = "lost", start = 2, stop = 4, gnb = 2 },
        { kind = "stale", start = 3 },
        { kind = "codebook_change", start = 8, cell_size_m = 5 },
        { kind = "codebook_change", start = 6, cell_size_m = 20 },
    ]"""
    scenario = write_scenario(tmp_path, FIXED + text, 10)
    found = [scenario.report_faults(epoch, 2) for epoch in range(1, 5)]
    assert found == [set(), {"lost"}, {"lost", "stale"}, {"stale"}]
    assert scenario.report_faults(2, 1) == set()
    assert [change.cell_size_m for change in scenario.codebook_changes] == [20, 5]


def test_expectations_depend_on_the_radio():
    scenario = load_scenario("square-walk")
    summary = {"epochs": 200, "decoded": 200, "wrong_unflagged": 0, "max_toa_error_ns": 4.0}
    assert scenario.unmet({**summary, "radio": "oai"}) == []
    assert scenario.unmet({**summary, "radio": "emulated", "decoded": None, "epochs": 199}) == [
        "epochs is 199, expected 200",
        "decoded was not measured, expected 200",
        "max_toa_error_ns is 4, expected at most 1",
    ]
