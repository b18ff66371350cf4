"""Replays without a codebook: on measured data, on large sites, and with silent TRPs."""

import csv
import json

import numpy as np
import pytest

from oai_bridge import DATA_DIR, Site, load_site, replay, site_codebook
from oai_bridge.codebooks import cache
from oai_codec import save_codebook
from oai_codec.layouts import LAYOUTS
from tests.bridge.links import flight_ns
from tests.bridge.recordings import write_table

FREE = [layout.name for layout in LAYOUTS if not layout.needs_codebook]
WALK = DATA_DIR / "walk_a.raw"


def cells(folder):
    with (folder / "epochs.csv").open() as file:
        return [(row["cell"], row["native_cell"]) for row in csv.DictReader(file)]


@pytest.mark.parametrize("suffix", ["parquet", "csv"])
def test_ipin_2023_as_published(cli, shared_data, suffix):
    folder = shared_data / "measured/ipin-2023-5g"
    times, truth = (folder / f"D5_{part}.{suffix}" for part in ("measurements", "reference"))
    options = "--truth", truth, "--site", folder / "site.toml", "--layout", "packed_native"
    summary = json.loads(cli("replay", times, *options, "--json").stdout)
    assert (summary["epochs"], summary["decoded"], summary["codebook_id"]) == (4074, 4074, None)
    assert list(summary["bytes"]) == FREE
    assert summary["bytes"]["standard"] == 4074 * 141
    assert "position error" in cli("replay", times, *options).stdout


@pytest.mark.parametrize(("trps", "per_gnb"), [(64, 64), (18, 4), (6, 1)])
def test_any_trps_may_be_silent_and_no_codebook_is_built(
    tmp_path, monkeypatch, no_page, trps, per_gnb
):
    monkeypatch.setattr(cache, "build_codebook", None)
    rng = np.random.default_rng(trps)
    places = rng.uniform(0, 200, (trps, 2)).tolist()
    site = Site.from_table(
        {
            "trps": [
                {"id": i + 1, "position_m": at, "gnb": i // per_gnb} for i, at in enumerate(places)
            ],
            "area": {"x_m": [0, 200], "y_m": [0, 200]},
            "quantizer": {"bin_ns": 8},
            "service": {"cell_size_m": 5},
        }
    )
    toa = flight_ns(site, 60, common_ns=100)
    toa[rng.random(toa.shape) < np.linspace(0, 1, 60)[:, None]] = np.nan
    table = write_table(tmp_path / "toa.csv", site.trp_ids, toa)
    expected = site.decide(site.bins(site.to_rtoa(toa.round(2))), ~np.isnan(toa))
    for layout in FREE:
        summary = replay(table, site, layout=layout, batch=7, out_dir=tmp_path)
        assert [cell for cell, _ in cells(tmp_path)] == list(map(site.cell_name, expected))
        assert summary.faulty == summary.causes["too_few_heard"] == (expected < 0).sum() > 0


def test_every_layout_gives_the_same_cells_and_with_a_codebook_the_same_bytes(tmp_path, no_page):
    site = load_site("eight-trp-hall")
    save_codebook(site_codebook(site), tmp_path / "book")
    toa = flight_ns(site, 40)
    toa[::3, 1] = toa[1::9, 4:] = toa[5] = np.nan
    toa[2] += [0, 40, 0, 60, 0, 0, 30, 0]
    table, seen = write_table(tmp_path / "toa.csv", site.trp_ids, toa), []
    for layout in LAYOUTS:
        options = {"layout": layout.name, "codebook": tmp_path / "book", "batch": 4}
        summary = replay(table, site, **options, out_dir=tmp_path)
        assert summary.faulty == 1
        assert summary.saved_bytes["native_re_reports"] < 0
        seen.append((cells(tmp_path), summary.bytes, summary.saved_bytes))
    assert seen == seen[:1] * len(LAYOUTS)
    assert all(cell == native for cell, native in seen[0][0])


def test_the_saving_and_the_report_end_at_native_bins(cli, tmp_path):
    options = "--site", "square-100", "--layout", "standard", "--batch", 8, "--out", tmp_path
    summary = json.loads(cli("replay", WALK, *options, "--json").stdout)
    saved = summary["bytes"]["standard"] - summary["bytes"]["packed_native"]
    assert sum(summary["saved_bytes"].values()) == saved
    assert "packed_native saves by" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--layout paked", "use one of standard, per_trp"),
        ("--layout standard --check-support", "add --codebook"),
        ("--layout standard --capture-layout packed", "add --codebook"),
    ],
)
def test_what_cannot_work_is_refused(cli, options, cause):
    done = cli("replay", WALK, "--site", "square-100", *options.split())
    assert done.returncode == 2
    assert cause in done.stderr


def test_ues_keep_their_names_as_text(tmp_path, no_page):
    site, names = load_site("square-100"), ["forklift", "=cart"] * 2
    when = {"frame": [0, 0, 8, 8], "ue": names}
    table = write_table(tmp_path / "toa.csv", site.trp_ids, flight_ns(site, 4), **when)
    replay(table, site, layout="standard", out_dir=tmp_path)
    with (tmp_path / "epochs.csv").open() as file:
        assert [row["ue"] for row in csv.DictReader(file)] == ["forklift", "'=cart"] * 2
