import csv
import json

import pytest

from oai_scenarios import builtin_scenarios
from oai_tracer import read_epochs
from tests.scenarios.playing import write_scenario

STATUSES = "decoded", "fallback", "flagged", "faulty"
FIXED = 'path = { kind = "fixed", position_m = [25, 35] }\n'


def test_list(cli):
    lines = cli("scenario", "list", "--json").stdout.splitlines()
    assert [json.loads(line)["name"] for line in lines] == builtin_scenarios()
    assert "square-walk" in cli("scenario", "list").stdout


@pytest.mark.parametrize("name", [name for name in builtin_scenarios() if name != "ta-lookup"])
def test_builtin_scenarios_meet_their_expectations(cli, name):
    result = cli("scenario", "run", name, "--json")
    summary = json.loads(result.stdout)
    assert (result.returncode, summary["unmet"], summary["radio"]) == (0, [], "emulated")
    assert sum(summary[status] for status in STATUSES) == summary["epochs"]
    assert 0 < summary["max_toa_error_ns"] <= 1


def test_ta_lookup_says_that_it_replays(cli):
    result = cli("scenario", "run", "ta-lookup")
    assert result.returncode == 0
    assert "TA 31, 1210.1 m: bin 102, colour 3" in result.stdout
    assert "replays the shipped ta_31.raw" in result.stdout


@pytest.mark.parametrize(
    ("table", "message"),
    [("distance_m = 500", "add --oai DIR"), ("distance_m = 1210, trp = 7", "one of [1, 2, 3]")],
)
def test_a_random_access_that_cannot_be_replayed(cli, tmp_path, table, message):
    file = tmp_path / "access.toml"
    file.write_text(f'version = 1\nsite = "three-trp"\nrandom_access = {{ {table} }}')
    result = cli("scenario", "run", file)
    assert result.returncode == 2
    assert message in result.stderr


def test_an_unmet_expectation_exits_1(cli, tmp_path):
    scenario = write_scenario(tmp_path, FIXED + "expect.flagged = 1", 3)
    result = cli("scenario", "run", scenario.file)
    assert result.returncode == 1
    assert "radio: emulated" in result.stdout
    assert "flagged is 0, expected 1" in result.stderr


def test_faults_strike_their_epochs_within_batches(cli, tmp_path):
    text = """batch = 4
    fault = [
        { kind = "lost", start = 2, stop = 3 },
        { kind = "doubled", start = 5, stop = 6 },
        { kind = "silent", trp = 1, start = 9, stop = 10 },
        { kind = "nlos", trp = 2, start = 13, stop = 14, bias_ns = 200 },
        { kind = "codebook_mismatch", start = 17, stop = 19 },
    ]"""
    scenario, out = write_scenario(tmp_path, FIXED + text, 22), tmp_path / "out"
    summary = json.loads(cli("scenario", "run", scenario.file, "--out", out, "--json").stdout)
    rows = list(csv.DictReader((out / "epochs.csv").read_text().splitlines()))
    struck = {n: row["status"] for n, row in enumerate(rows) if row["status"] != "decoded"}
    assert struck == {
        **dict.fromkeys([2, 5], "faulty"),
        **dict.fromkeys([9, 17, 18], "fallback"),
        13: "flagged",
    }
    assert {(r["cell_x"], r["cell_y"]) for r in rows if r["status"] == "decoded"} == {("2", "3")}
    assert summary == json.loads((out / "summary.json").read_text())
    assert {"reports.pcap", "report.html"} <= {path.name for path in out.iterdir()}
    recorded = {(epoch.frame, epoch.slot) for epoch in read_epochs(out / "gnb1.raw")}
    assert {(int(row["frame"]), int(row["slot"])) for row in rows} <= recorded


def test_a_users_site_with_clock_biases_and_an_unused_antenna(cli, tmp_path):
    (tmp_path / "lab.toml").write_text("""version = 1
    name = "lab"
    sample_rate_hz = 61.44e6
    trps = [
        { id = 7, antenna = 3, position_m = [0, 0], clock_bias_ns = 90 },
        { id = 8, antenna = 1, position_m = [60, 0] },
        { id = 9, antenna = 2, position_m = [0, 60], clock_bias_ns = -40 },
    ]
    area = { x_m = [0, 60], y_m = [0, 60] }
    quantizer.measurement = "ul-tdoa"
    service.cell_size_m = 20""")
    file = tmp_path / "run.toml"
    file.write_text(
        f'version = 1\nsite = "lab.toml"\nepochs = 4\n{FIXED}'.replace("25, 35", "30, 30")
    )
    summary = json.loads(cli("scenario", "run", file, "--json").stdout)
    assert (summary["decoded"], summary["in_true_cell"]) == (4, 1)
    assert summary["max_toa_error_ns"] <= 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--oai", "{}"], "no nr-softmodem"),
        (["--oai", "{}", "--attach"], "give only one"),
        (["--gnb-config", "{}/gnb.conf"], "is for real OAI"),
        (["--t-socket", "1"], "need --attach"),
        (["--attach", "--t-socket", "1", "--t-socket", "2"], "give one for each"),
    ],
)
def test_bad_options(cli, tmp_path, options, message):
    result = cli("scenario", "run", "square-walk", *(word.format(tmp_path) for word in options))
    assert result.returncode == 2
    assert message in result.stderr
