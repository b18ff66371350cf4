import csv
import dataclasses
import json

import numpy as np
import pytest

from oai_bridge import DATA_DIR
from oai_bridge.codebooks import codebook_site, site_codebook
from oai_bridge.replays import run
from oai_bridge.replays.backlog import Backlog
from oai_bridge.replays.run import replay
from oai_bridge.results.histogram import Histogram
from oai_bridge.sites import load_site
from oai_codec.codebook import save_codebook
from oai_tracer import InputWarning
from tests.bridge.links import flight_ns
from tests.bridge.recordings import write_recording

STATUSES = "decoded", "fallback", "flagged", "faulty"
WALK = DATA_DIR / "walk_a.raw"


@pytest.fixture(scope="module")
def book():
    return site_codebook(load_site("square-100"))


@pytest.fixture(scope="module")
def site(book):
    return codebook_site(book)


def rows(folder):
    with (folder / "epochs.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def replay_json(cli, *arguments):
    done = cli("replay", *arguments, "--site", "square-100", "--json")
    assert done.returncode == 0, done.stderr
    summary = json.loads(done.stdout)
    assert sum(summary[status] for status in STATUSES) == summary["epochs"]
    saved = summary["bytes"]["standard"] - summary["bytes"]["packed"]
    assert sum(summary["saved_bytes"].values()) == saved
    return summary


@pytest.mark.parametrize("walk", ["walk_a", "walk_b"])
def test_real_walks(cli, walk):
    truth = DATA_DIR / f"{walk}_truth.csv"
    summary = replay_json(cli, DATA_DIR / f"{walk}.raw", "--truth", truth)
    assert summary["epochs"] == 500
    assert summary["decoded"] >= 498
    assert summary["wrong_unflagged"] == 0
    assert summary["rate_bits"] <= 5.0
    assert summary["position_error_m"]["max"] < 10
    assert summary["bytes"]["standard"] == 500 * 84


def test_the_demo_prints_statuses_error_and_bytes(cli):
    done = cli("demo")
    assert done.returncode == 0
    for word in *STATUSES, "wrong, unflagged", "position error", "per_trp", "42,000", "framing":
        assert word in done.stdout


def test_the_legacy_grammar_is_two_bytes_shorter_a_message(cli):
    standard, legacy = replay_json(cli, WALK), replay_json(cli, WALK, "--grammar", "legacy")
    for layout, size in standard["bytes"].items():
        assert legacy["bytes"][layout] == size - 2 * standard["messages"][layout]


@pytest.mark.parametrize("place", ["20_30", "45_52", "50_50", "80_15"])
def test_the_decided_cell_holds_or_touches_the_true_position(shared_data, tmp_path, place):
    recording = shared_data / "oai" / "develop_2026w11" / "srs_4rx" / f"pos_{place}.raw.xz"
    summary = replay(recording, "square-100", out_dir=tmp_path)
    assert summary.decoded == summary.epochs > 0
    for row in rows(tmp_path):
        for true_m, cell in zip(place.split("_"), (row["cell_x"], row["cell_y"]), strict=True):
            assert 10 * int(cell) <= int(true_m) <= 10 * int(cell) + 10


@pytest.mark.parametrize("batch", [1, 5, 300])
def test_wild_epochs_of_several_ues_against_a_plain_loop(cli, tmp_path, site, book, batch):
    rng = np.random.default_rng(batch)
    toa = flight_ns(site, 900).round()
    toa[::3] = rng.integers(0, 600, (300, 4))
    toa[5::50, 1] = toa[6::100, :2] = np.nan
    frames = rng.choice([8, 8, 8, 700], 900).cumsum()
    ues = rng.integers(3, size=900)
    recording = write_recording(tmp_path / "wild.raw", toa, frames, ues)
    summary = replay_json(cli, recording, "--batch", batch, "--out", tmp_path)

    decoder = dict(zip(map(tuple, book.feasible.tolist()), book.cells.tolist(), strict=True))
    expected, wrong = [], 0
    for frame, times in zip(frames, toa, strict=True):
        bins, heard = site.bins(site.to_rtoa([times])), ~np.isnan(times)
        cell = native = site.decide(bins, [heard])[0]
        colors = tuple(t[b % site.modulus] for t, b in zip(book.tables, bins[0], strict=True))
        status = "faulty" if native < 0 else "fallback" if not heard.all() else "flagged"
        if heard.all() and colors in decoder:
            status, cell = "decoded", decoder[colors]
            wrong += cell != native
        expected.append((str(frame % 1024), status, "" if cell < 0 else str(cell % 10)))
    assert [(r["frame"], r["status"], r["cell_x"]) for r in rows(tmp_path)] == expected
    assert summary["wrong_unflagged"] == wrong > 0
    one_by_one = summary["flagged"] * (56 + 84)
    share = -summary["saved_bytes"]["native_re_reports"] / one_by_one
    assert share == 1 if batch == 1 else share < 0.7

    checked = replay_json(cli, recording, "--batch", batch, "--check-support")
    assert checked["wrong_unflagged"] == checked["flagged"] == 0


@pytest.mark.parametrize("batch", [1, 3])
def test_a_doubled_event_is_a_fault_but_a_whole_cycle_later_is_not(cli, tmp_path, site, batch):
    frames = [0, 8, 16, 16, 24, 24 + 1024]
    recording = write_recording(tmp_path / "twice.raw", flight_ns(site, 6), frames)
    replay_json(cli, recording, "--batch", batch, "--out", tmp_path)
    assert [row["cause"] for row in rows(tmp_path)] == ["", "", "doubled", "doubled", "", ""]


def test_a_ue_that_leaves_does_not_hold_up_the_rest(tmp_path, site, monkeypatch):
    monkeypatch.setattr(run, "MAX_BACKLOG", 20_000)
    backlogs, release = [], Backlog.release

    def watched(self, *arguments):
        backlogs.append(len(self.epochs))
        return release(self, *arguments)

    monkeypatch.setattr(Backlog, "release", watched)
    toa = np.tile(flight_ns(site, 100), (600, 1))
    recording = write_recording(tmp_path / "long.raw", toa, rnti=np.arange(60_000) > 0)
    assert replay(recording, "square-100", batch=64).decoded == 60_000
    assert max(backlogs) < 40_000


def test_several_inputs_add_up(cli):
    once, twice = replay_json(cli, WALK, "--batch", 64), replay_json(cli, WALK, WALK, "--batch", 64)
    assert twice["decoded"] == 2 * once["decoded"]
    assert twice["bytes"] == {layout: 2 * size for layout, size in once["bytes"].items()}


def test_an_expired_codebook_sends_everything_native(cli, tmp_path, book):
    save_codebook(dataclasses.replace(book, valid_until=1e9), tmp_path / "old.codebook")
    summary = replay_json(cli, WALK, "--codebook", tmp_path / "old.codebook")
    assert summary["causes"] == {"no_codebook": 500}
    assert summary["bytes"]["packed"] > summary["bytes"]["packed_native"]


def test_a_cut_recording_warns_once_and_the_summary_keeps_the_warning(tmp_path):
    (tmp_path / "cut.raw").write_bytes(WALK.read_bytes()[:-10])
    with pytest.warns(InputWarning) as caught:
        summary = replay(tmp_path / "cut.raw", "square-100")
    assert summary.epochs == 499
    assert summary.warnings == [str(warning.message) for warning in caught]
    assert len(caught) == 1


def test_inputs_that_do_not_fit_the_site_are_refused_and_leave_no_file(cli, tmp_path):
    narrow = write_recording(tmp_path / "narrow.raw", np.zeros((2, 1)))
    late = write_recording(tmp_path / "late.raw", np.zeros((2, 4)), slot=39)
    for recording, cause in (narrow, "holds antennas [0]"), (late, "numerology"):
        done = cli("replay", recording, "--site", "square-100", "--out", tmp_path / "out")
        assert (done.returncode, done.stdout) == (2, "")
        assert cause in done.stderr
        assert recording.name in done.stderr
        assert not list(tmp_path.glob("out/*"))


@pytest.mark.parametrize("shift", [0, -12, -1000])
def test_streaming_percentiles_against_numpy(shift):
    values, histogram = np.random.default_rng(0).lognormal(2, 1, 50_000) + shift, Histogram()
    assert histogram.percentiles() is None
    histogram.add([*values, np.nan])
    exact = np.percentile(values, [50, 90, 99, 100])
    assert list(histogram.percentiles().values()) == pytest.approx(exact, rel=2e-3)
    assert histogram.smallest == values.min()
