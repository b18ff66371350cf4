import json

import h5py
import numpy as np
import pytest
from scipy.stats import binomtest

from oai_bridge import DATA_DIR
from oai_bridge.errors import BridgeError
from oai_bridge.outputs.figures import literal, new_figure, render_figure, save_figure
from oai_bridge.sites import load_site
from oai_bridge.studies.anomaly import anomaly_study
from oai_bridge.studies.results import interval

PAPER_FLAGGED = {
    (5, 0): 0.0206,
    (100, 0): 0.0170,
    (500, 0): 0.0032,
    (5, 24): 0.539,
    (100, 24): 0.392,
    (500, 24): 0.049,
}


def test_anomaly_study_lands_on_the_papers_figures(cli, tmp_path):
    printed = cli("study", "anomaly", "--bias", 24, "--out", tmp_path).stdout
    rows = json.loads((tmp_path / "anomaly.json").read_text())["rows"]
    screened = {(r["cell_size_m"], r["size_m"]): r for r in rows if r["fault"] in ("none", "bias")}
    for case, rate in PAPER_FLAGGED.items():
        # The paper's figure and ours each come from 30,000 draws.
        sigma = (2 * rate * (1 - rate) / 30_000) ** 0.5
        assert screened[case]["flagged_rate"] == pytest.approx(rate, abs=2.5 * sigma)
    assert all(r["decoded"] + r["flagged"] + r["fallback"] == 30_000 for r in rows)
    assert all(r["flagged_rate"] > 0.1 for r in rows if r["fault"] == "version")
    assert all(r["wrong_unflagged"] for r in rows)
    assert "stale, unrelated" in printed
    assert {path.suffix for path in tmp_path.iterdir()} == {".json", ".svg", ".pdf", ".png"}


def test_exact_support_has_no_false_alarm_and_a_guard_no_wrong_cell():
    site = load_site("three-trp").with_settings(quantizer={"bins": 40})
    study = anomaly_study(site, biases_m=[-30, 30], positions=5000, support="exact", guard_bins=1)
    healthy, *biased = study.rows[:3]
    assert (healthy["flagged"], healthy["wrong_unflagged"]) == (0, 0)
    assert [(row["flagged"] > 0, row["wrong_unflagged"]) for row in biased] == [(True, 0)] * 2


def test_rates_study(cli, tmp_path):
    result = cli("study", "rates", "--cell-size", 100, "--effort", 0, "--out", tmp_path)
    (row,) = json.loads((tmp_path / "rates.json").read_text())["rows"]
    rates = [row[method]["rate_bits"] for method in ("search", "paper", "interval")]
    assert row["lower_bound_bits"] < rates[0] < rates[1] < rates[2] < row["native_bits"]
    assert "103,7,103" in result.stdout


def fraunhofer_file(path, seed, bursts=800):
    """The layout of the Fraunhofer IIS files, with made-up values."""
    rng = np.random.default_rng(seed)
    anchors_m = np.array([(0, 0), (15, 0), (30, 0), (30, 20), (15, 20), (0, 20)])
    x, y = rng.uniform(2, 28, bursts), rng.uniform(9, 11, bursts)
    ranges_m = np.hypot(x[:, None] - anchors_m[:, 0], y[:, None] - anchors_m[:, 1])
    ranges_m += rng.normal(0, 0.1, ranges_m.shape)
    with h5py.File(path, "w") as file:
        file["A_ID"] = np.tile(np.arange(1, 7), bursts)
        file["TD"] = ((ranges_m - ranges_m[:, :1]) / 299_792_458).ravel()
        per_burst = {
            "B_ID": np.arange(bursts),
            "POS_X": x,
            "POS_Y": y,
            "TIME_STAMP": np.arange(bursts) / 7,
        }
        for name, values in per_burst.items():
            file[name] = np.repeat(values, 6)
    return path


def test_transfer_study_has_the_papers_settings_by_default(cli, tmp_path):
    files = fraunhofer_file(tmp_path / "train.h5", 0), fraunhofer_file(tmp_path / "test.h5", 1)
    figure = tmp_path / "transfer.svg"
    result = cli("study", "transfer", *files, "--coverage", 0.99, "--json", "--figure", figure)
    rows = json.loads(result.stdout)["rows"]
    assert [row["cell_size_m"] for row in rows] == [2, 2, 4, 4, 8, 8]
    for trace, calibrated in zip(rows[::2], rows[1::2], strict=True):
        assert round(trace["native_bits"], 3) == 4.585
        assert trace["recurrence"] < 0.95 < calibrated["recurrence"]
        assert trace["rate_bits"] <= calibrated["rate_bits"] < 4.585
        assert trace["median_error_m"] < trace["cell_size_m"]
    assert figure.read_text().startswith("<?xml")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["anomaly", "--trp", 9], "no TRP 9"),
        (["anomaly", "--positions", 0], "positions"),
        (["anomaly", "--bias", "nan"], "biases"),
        (["rates", "--figure", "rates.bmp"], ".svg, .pdf or .png"),
        (["transfer", DATA_DIR / "walk_a.raw", DATA_DIR / "walk_b.raw"], "no true positions"),
        (["transfer", "a", "b", "--site", "square-100", "--bins", 9], "its own bins"),
    ],
)
def test_bad_arguments(cli, arguments, message):
    result = cli("study", *arguments)
    assert (result.returncode, message in result.stderr) == (2, True)


@pytest.mark.parametrize("count", [0, 7, 200])
def test_intervals_are_exact(count):
    assert interval(count, 200) == pytest.approx(list(binomtest(count, 200).proportion_ci()))


def test_figures_repeat_and_keep_text_as_text(tmp_path):
    def render(format):
        figure = new_figure()
        figure.suptitle(literal(r"$\nonsense{$"))
        return render_figure(figure, format)

    assert all(render(format) == render(format) for format in ("svg", "pdf"))
    with pytest.raises(BridgeError, match=r"\.svg"):
        save_figure(new_figure(), tmp_path / "figure.gif")


def test_the_trajectory_screen_finds_what_the_static_one_cannot():
    study = anomaly_study(load_site("square-100"), positions=3000)
    true_speed = {row["fault"]: row for row in reversed(study.to_dict()["trajectory"])}
    assert true_speed["none"]["either_rate"] < 0.005
    assert true_speed["elsewhere"]["static_rate"] < 0.01
    assert true_speed["elsewhere"]["screened_rate"] > 0.7
    assert true_speed["frozen"]["screened_rate"] > 0.7
