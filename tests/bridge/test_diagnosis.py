"""Faults that are put in are named, with nothing beside them; healthy runs get no message."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

from oai_bridge import DATA_DIR, Site, load_site, replay
from oai_bridge.diagnosis.diagnose import diagnose
from oai_bridge.diagnosis.sample import Watched
from oai_bridge.sites import M_PER_NS
from tests.bridge.links import flight_ns
from tests.bridge.recordings import write_table

EPOCHS = 400


def hall(columns, rows):
    places = [[x, y, 8] for x in np.linspace(0, 90, columns) for y in np.linspace(0, 50, rows)]
    return Site.from_table(
        {
            "trps": [{"id": 10 + n, "position_m": place} for n, place in enumerate(places)],
            "area": {"x_m": [0, 90], "y_m": [0, 50]},
            "quantizer": {"bin_ns": 8},
            "service": {"cell_size_m": 2},
            "support": {"timing_error_ns": 9},
        }
    )


SITES = pytest.mark.parametrize("site", [hall(3, 2), hall(5, 3)], ids=["6 TRPs", "15 TRPs"])


def noisy_ns(site):
    return flight_ns(site, EPOCHS) + np.random.default_rng(1).normal(0, 3, (EPOCHS, len(site.trps)))


def findings(site, toa_ns):
    count = np.arange(len(toa_ns))
    epochs = Watched(
        number=count,
        time_s=count / 10,
        range_m=toa_ns * M_PER_NS,
        known=count >= 0,
        truth_m=np.full((len(count), 2), np.nan),
    )
    return diagnose(site, epochs)


def late_ns(shape, share):
    rng = np.random.default_rng(2)
    return (rng.random(shape) < share) * rng.uniform(40, 300, shape)


FAULTS = {
    "clock": (lambda own: own + 70, r"off by \+(69|70|71) ns throughout"),
    "clock, later": (
        lambda own: own - 70 * (np.arange(EPOCHS) >= 250),
        r"since epoch 250 \(25.0 s",
    ),
    "drift": (lambda own: own + np.linspace(0, 250, EPOCHS), r"drifts from .* to \+2[45]\d ns"),
    "late": (lambda own: own + late_ns(EPOCHS, 0.3), r"late in [23]\d % of the epochs"),
    "constant": (lambda own: 0 * own - 1, "reports the same time, -1 ns, throughout"),
    "silent": (lambda own: np.where(np.arange(EPOCHS) < 300, own, np.nan), "since epoch 300"),
}


def test_steady_trps_are_not_blamed_for_the_one_that_drifts():
    site = load_site("square-100")
    toa_ns = (site.distances_m([[35, 65]]) / M_PER_NS).round().repeat(100, axis=0)
    toa_ns[20:90, 0] += 2 * np.arange(70)
    assert [(found.kind, found.trp_ids) for found in findings(site, toa_ns)] == [
        ("undetermined", ())
    ]


@SITES
@pytest.mark.parametrize("fault", FAULTS)
def test_one_faulty_trp_is_named_alone(site, fault):
    toa_ns, (change, text) = noisy_ns(site), FAULTS[fault]
    toa_ns[:, 2] = change(toa_ns[:, 2])
    (found,) = findings(site, toa_ns)
    assert (found.kind, found.trp_ids) == (fault.split(",")[0], (12,))
    assert re.search(text, found.text), found.text


@SITES
def test_faults_of_the_whole_site(site):
    toa_ns = noisy_ns(site)
    smaller = site.with_settings(area={"x_m": [0, 40], "y_m": [0, 30]})
    swapped = toa_ns[:, [0, 2, 1, *range(3, len(site.trps))]]
    cases = (smaller, toa_ns), (site, swapped), (site, toa_ns + late_ns(toa_ns.shape, 0.15))
    assert [[(f.kind, f.trp_ids) for f in findings(*case)] for case in cases] == [
        [("outside", ())],
        [("swapped", (11, 12))],
        [("late_links", ())],
    ]
    toa_ns[np.random.default_rng(3).random(toa_ns.shape) < 0.25] = np.nan
    assert findings(site, toa_ns) == []


def test_a_ue_at_rest_among_four_trps_does_not_show_which_is_off():
    site = load_site("square-100")
    toa_ns = site.distances_m([[40, 55]] * 50) / M_PER_NS + [0, 60, 0, 0]
    (found,) = findings(site, toa_ns)
    assert found.trp_ids == ()
    assert "cannot tell" in found.text


def test_an_offset_that_the_codebook_folds_away_is_named(cli):
    table = Path(__file__).parents[1] / "cases/trp-offset-folds-unflagged/toa.csv"
    summary = json.loads(cli("replay", table, "--site", "square-100", "--json").stdout)
    assert (summary["suspect_trps"], summary["wrong_unflagged"]) == ([2], 3)
    printed = cli("replay", table, "--site", "square-100").stdout
    assert "The clock of TRP 2 is off by -505 ns" in printed
    assert "oai-bridge calibrate" in printed


def test_a_run_of_faulty_epochs_says_why(tmp_path):
    site = load_site("square-100")
    toa_ns = flight_ns(site, 20)
    toa_ns[np.arange(20) % 2 == 0, :2] = toa_ns[np.arange(20) % 2 == 1, 2:] = np.nan
    summary = replay(write_table(tmp_path / "in.csv", site.trp_ids, toa_ns), site)
    assert "20 of 20 epochs were not decoded because fewer than three" in summary.diagnosis[-1]


@pytest.mark.parametrize("walk", ["walk_a", "walk_b"])
def test_the_recorded_walks_are_healthy(walk):
    summary = replay(DATA_DIR / f"{walk}.raw", "square-100", truth=DATA_DIR / f"{walk}_truth.csv")
    assert summary.diagnosis == summary.suspect_trps == []


D0_NS, D1_NS = [-45.7, 26.3, 8.5, 10.9], [-41.7, -38.7, 46.2, 34.2]
D2_NS = [-68.3, 16.4, 16.6, 12.2, -45.3, 23.7, 22.9, 21.8]


@pytest.mark.parametrize("with_truth", [False, True])
@pytest.mark.parametrize(
    ("year", "run", "biases_ns", "suspects"),
    [
        (2022, "D0", D0_NS, []),
        (2022, "D1", D1_NS, []),
        (2022, "D1", D0_NS, [2, 3]),
        (2023, "D5", D2_NS, []),
        (2023, "D5", [0] * 8, [1, 5]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*no position")
def test_changed_clocks_on_measured_data(shared_data, year, run, biases_ns, suspects, with_truth):
    folder = shared_data / f"measured/ipin-{year}-5g"
    site = load_site(folder / "site.toml")
    trps = zip(site.to_table()["trps"], biases_ns, strict=True)
    site = site.with_settings(trps=[trp | {"clock_bias_ns": bias} for trp, bias in trps])
    truth = folder / f"{run}_reference.csv" if with_truth else None
    summary = replay(folder / f"{run}_measurements.csv", site, layout="standard", truth=truth)
    # Among four TRPs, only the truth shows whose clocks have changed.
    assert summary.suspect_trps == (suspects if with_truth or year == 2023 else [])
    assert {"clock" in text for text in summary.diagnosis} == ({True} if suspects else set())


def test_three_trps_leave_nothing_to_compare():
    site = load_site("square-100")
    site = site.with_settings(trps=site.to_table()["trps"][:3])
    assert [f.trp_ids for f in findings(site, noisy_ns(site) + np.array([0, 900, 0]))] == [()]


def test_a_warning_about_the_site_reaches_the_summary(tmp_path):
    file = tmp_path / "line.toml"
    trps = ", ".join(f"{{ id = {n + 1}, position_m = [{30 * n}, 50] }}" for n in range(4))
    file.write_text(
        f"trps = [{trps}]\narea = {{ x_m = [0, 100], y_m = [0, 100] }}\n"
        "quantizer = { bin_ns = 8 }\nservice = { cell_size_m = 5 }\n"
    )
    with pytest.warns(UserWarning, match="line"):
        summary = replay(DATA_DIR / "walk_a.raw", file, layout="standard")
    assert "line" in summary.warnings[0]
