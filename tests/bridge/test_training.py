import json

import numpy as np
import pytest

from oai_bridge import DATA_DIR
from oai_bridge.codebooks import build_codebook, codebook_site
from oai_bridge.errors import BridgeError
from oai_bridge.inputs.recording import Recording, read_recording
from oai_bridge.sites import M_PER_NS, Site, load_site
from oai_tracer import InputWarning
from tests.benchmarks.codebook_transfer import UWB_SITE, uwb_options, uwb_tables

BIAS_NS = np.array([20.0, -12.0, 7.0, -15.0])


@pytest.fixture(scope="module")
def site():
    return load_site("square-100").with_settings(
        quantizer={"bin_ns": 33}, support={"timing_error_ns": 0}
    )


def walk(site, epochs, seed, truth=True, noise_ns=3.0):
    rng = np.random.default_rng(seed)
    positions_m = rng.uniform(0, 100, (epochs, 2))
    toa_ns = rng.normal(site.distances_m(positions_m) / M_PER_NS + BIAS_NS, noise_ns)
    toa_ns += rng.uniform(-500, 500, (epochs, 1))
    return Recording("walk", toa_ns, positions_m if truth else positions_m * np.nan)


@pytest.mark.parametrize("truth", [True, False])
def test_biases_are_found_and_the_coverage_is_reached(site, truth):
    test, sizes = walk(site, 40_000, 1, noise_ns=6), []
    for coverage in (0.9, 0.999):
        codebook = build_codebook(
            site, "interval", training=walk(site, 3000, 0, truth, 6), coverage=coverage
        )
        built = codebook_site(codebook)
        assert built.bias_m / M_PER_NS == pytest.approx(BIAS_NS, abs=0.5 if truth else 3)
        assert codebook.covers(test.bins(built)).mean() >= coverage
        sizes.append(len(codebook.support.bins))
    assert sizes[0] < sizes[1]


def test_false_peaks_stay_out_of_the_support_and_those_that_recur_are_never_wrong(site):
    training = walk(site, 1000, seed=0)
    training.toa_ns[:60] = np.tile(training.toa_ns[:30] + np.array([0, 9000, 0, 0]), (2, 1))
    with pytest.warns(InputWarning, match="60 of 1000 epochs.*count as faults"):
        codebook = build_codebook(site, "interval", training=training, coverage=0.99)
    built = codebook_site(codebook)
    bins = training.bins(built)[:30]
    cells = codebook.decode(codebook.encode(built.symbols(bins)))
    assert not codebook.covers(bins).any()
    assert ((cells < 0) | (cells == built.decide(bins))).all()


@pytest.mark.parametrize("model", ["trace", "calibrated"])
def test_fingerprints_need_no_coordinates(site, model):
    blind = site.with_settings(
        trps=[{"id": id} for id in site.trp_ids],
        service={"estimator": "fingerprint", "cell_size_m": 50},
        support={"model": model, "coverage": 0.99},
    )
    training, test = walk(site, 2000, seed=0), walk(site, 500, seed=1)
    codebook = build_codebook(blind, "interval", training=training)
    built = codebook_site(codebook)
    assert codebook.covers(training.bins(built)).all()
    assert (built.decide(test.bins(built)) == built.cell_at(test.truth_m)).mean() > 0.85
    known = np.array([point.bins for point in built.settings.service.fingerprints])
    nearest = (test.bins(built)[:, None] - known).var(axis=2).round(9).argmin(axis=1)
    places_m = [built.settings.service.fingerprints[i].position_m for i in nearest]
    assert (built.decide(test.bins(built)) == built.cell_at(places_m)).all()
    with pytest.raises(BridgeError, match="no true positions"):
        build_codebook(blind, training=walk(site, 100, 0, truth=False))


def test_training_that_cannot_work_is_refused(site):
    with pytest.raises(BridgeError, match="too few"):
        build_codebook(site, training=walk(site, 5, 0))
    with pytest.raises(BridgeError, match="does not use a recording"):
        build_codebook(site, training=walk(site, 50, 0), support="exact")
    three, blind = site.with_settings(trps=site.to_table()["trps"][:3]), walk(site, 50, 0, False)
    with pytest.raises(BridgeError, match="needs true positions"):
        build_codebook(three, training=Recording("walk", blind.toa_ns[:, :3], blind.truth_m))


def test_epochs_with_a_silent_trp_are_counted(site, tmp_path):
    (tmp_path / "t.csv").write_text("toa0_ns,toa1_ns,toa2_ns,toa3_ns\n1,2,3,4\n1,,3,4\n")
    with pytest.warns(InputWarning, match="left out 1 of 2 epochs"):
        assert read_recording(tmp_path / "t.csv", site).toa_ns.tolist() == [[1, 2, 3, 4]]


def test_trained_on_one_walk_it_decodes_the_other(cli, tmp_path):
    site, book = ("--site", "square-100"), tmp_path / "a.codebook"
    built = cli(
        "codebook", "build", *site, "--train", DATA_DIR / "walk_a.raw", "-o", book, "--json"
    )
    assert json.loads(built.stdout)["support_model"] == "calibrated"
    run = json.loads(
        cli("replay", DATA_DIR / "walk_b.raw", *site, "--codebook", book, "--json").stdout
    )
    assert (run["decoded"], run["wrong_unflagged"]) == (500, 0)


@pytest.mark.filterwarnings("ignore")
def test_calibrated_support_holds_on_measured_uwb(shared_data, tmp_path):
    site = Site.from_table(UWB_SITE)
    first, second = (
        read_recording(p, site, uwb_options()) for p in uwb_tables(shared_data, tmp_path)
    )
    codebook = build_codebook(site, "paper", training=first)
    bins = second.bins(site)
    cells = codebook.decode(codebook.encode(bins))
    assert (cells >= 0).mean() >= 0.995
    assert ((cells >= 0) & (cells != codebook_site(codebook).decide(bins))).mean() <= 1e-4
    assert codebook.rate_bits <= 0.8 * np.log2(24)
