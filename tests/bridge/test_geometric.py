"""Geometric codebooks, from the build to the LMF side's decisions."""

import json
import shutil
import time
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from oai_bridge import BridgeError, build_codebook, codebook_site, load_site, read_recording, replay
from oai_bridge.codebooks import site_codebook
from oai_bridge.gnb.lookup import to_colors
from oai_bridge.link.tables import GnbCode, Share
from oai_bridge.locate.locator import native_cells
from oai_bridge.studies.rates import rates_study
from oai_codec.codebook import ModularCodebook, dump_codebook
from oai_codec.layouts.wire import CODED
from tests.bridge.geometric_sites import factory12, hall, recorded, write_site, write_times, yard
from tests.bridge.links import Link, measured, verdicts


@cache
def yard_code():
    """Its three gNBs have two TRPs each."""
    site = yard()
    trps = [{**trp, "gnb": 1 + i // 2} for i, trp in enumerate(site.to_table()["trps"])]
    book = build_codebook(site.with_settings(trps=trps), support="geometric")
    return codebook_site(book), book


def shares(book, recording):
    """Of the epochs: decoded, and decoded to another cell than native reports give."""
    site = codebook_site(book)
    bins, heard = recording.bins(site), recording.heard
    cells = book.decode(book.encode(site.symbols(bins), heard))
    return (cells >= 0).mean(), ((cells >= 0) & (cells != site.decide(bins, heard))).mean()


def test_unequal_moduli_break_the_symmetry_of_a_yard():
    site, book = yard_code()
    decoded, wrong = shares(book, recorded(site, 4000))
    assert book.rate_bits < 5.2
    assert len(set(book.moduli)) == 2
    assert decoded > 0.985
    assert wrong == 0
    assert len(dump_codebook(book)) < 2000


def test_the_flag_rate_sets_the_moduli():
    loose, tight = (
        build_codebook(factory12(), support="geometric", flag_rate=r) for r in (0.2, 0.01)
    )
    walk = recorded(factory12(), 2000)
    assert loose.rate_bits < tight.rate_bits < 4.3
    assert 0.78 < shares(loose, walk)[0] < 0.98 < shares(tight, walk)[0]


def test_a_stated_modulus_is_kept_and_its_cost_is_named():
    with pytest.warns(UserWarning, match="modulus of 12 flags about"):
        book = build_codebook(yard().with_settings(quantizer={"modulus": 12}), support="geometric")
    assert book.sizes == (13,) * 6


def test_the_guard_widens_the_promise():
    book = build_codebook(yard(), support="geometric", guard_bins=2, flag_rate=0.1)
    site = codebook_site(book)
    bins = recorded(site.with_settings(support={"timing_error_ns": 0}), 500).bins(site)
    assert book.covers(bins + np.array([0, 0, 2, 0, 0, 0])).all()


def test_64_trps():
    site = hall(range(0, 80, 10), range(0, 40, 5), (70, 35))
    book = build_codebook(site, support="geometric", flag_rate=0.05)
    decoded, wrong = shares(book, recorded(site, 200, silent=0.2))
    assert book.rate_bits < 3.4
    assert decoded > 0.85
    assert wrong == 0


def test_training_uses_partly_heard_epochs_and_finds_the_clocks():
    site, bias_ns = factory12().with_settings(support={"flag_rate": 0.04}), np.arange(12) % 5 * 9.0
    with pytest.warns(UserWarning, match="every TRP heard only .* geometric"):
        book = build_codebook(site, training=recorded(site, 400, 0.3, bias_ns))
    found_ns = np.array([trp.clock_bias_ns for trp in codebook_site(book).trps]) - bias_ns
    decoded, wrong = shares(book, recorded(site, 2000, 0.3, bias_ns, seed=1))
    assert np.ptp(found_ns) < 2
    assert decoded > 0.95
    assert wrong == 0


def test_ipin_trained_on_one_run_holds_on_another(shared_data):
    folder = shared_data / "measured" / "ipin-2023-5g"
    site = load_site(folder / "site.toml")
    train, test = (read_recording(folder / f"{run}_measurements.csv", site) for run in ("D2", "D5"))
    book = build_codebook(site, support="geometric", training=train)
    decoded, wrong = shares(book, test)
    assert book.rate_bits <= 4.6
    assert decoded >= 0.995
    assert wrong <= 0.001


def test_a_support_too_large_to_list_gives_a_geometric_codebook_and_says_so(tmp_path):
    site = factory12().with_settings(support={"flag_rate": 0.03})
    table = write_times(tmp_path / "t.csv", recorded(site, 300, silent=0.02))
    for _ in "built", "cached":
        with pytest.warns(UserWarning, match="passes the limit .* geometric"):
            summary = replay(table, site, batch=16)
    assert summary.decoded > 280
    assert summary.fallback == summary.wrong_unflagged == 0
    with (
        pytest.warns(UserWarning, match="geometric"),
        pytest.raises(BridgeError, match="no methods to compare"),
    ):
        rates_study(site)


def test_a_small_site_stays_listed():
    assert not isinstance(site_codebook(load_site("square-100")), ModularCodebook)


@pytest.mark.parametrize(("layout", "batch"), [("per_trp", 1), ("packed", 1), ("packed", 16)])
def test_silent_trps_are_symbols(layout, batch):
    site, book = yard_code()
    epochs = measured(site, recorded(site, 400, silent=0.3).toa_ns)
    decisions = Link(site, book, layout=layout, batch=batch).run(epochs)
    assert decisions.cell.tolist() == native_cells(site, epochs.rtoa).tolist()
    heard, found = (epochs.rtoa >= 0).sum(axis=1), verdicts(decisions)
    assert {found[i] for i in np.flatnonzero(heard < 3)} == {("faulty", "too_few_heard")}
    usual = {("decoded", None), ("flagged", "ambiguous")}
    assert {found[i] for i in np.flatnonzero(heard >= 3)} == usual
    placed = np.isfinite(decisions.position_m[:, 0])
    native_m = site.estimate_m(site.bins(epochs.rtoa), epochs.rtoa >= 0)
    assert placed[heard >= 3].mean() > 0.99
    assert decisions.position_m[placed] == pytest.approx(native_m[placed], abs=1e-3)


def test_a_gnb_that_heard_nothing_is_not_asked():
    site, book = yard_code()
    toa_ns = recorded(site, 300).toa_ns
    toa_ns[:, 4:] = np.nan
    link = Link(site, book)
    decisions = link.run(measured(site, toa_ns))
    assert link.asked[1] > 0
    assert link.asked[3] == 0
    assert (decisions.cell >= 0).all()


def test_checking_the_support_leaves_no_wrong_cell(tmp_path):
    site = yard().with_settings(support={"model": "geometric", "flag_rate": 0.05})
    walk = recorded(site, 600, silent=0.1)
    walk.toa_ns[:, 0] += np.random.default_rng(0).uniform(0, 2000, len(walk))
    table = write_times(tmp_path / "t.csv", walk)
    assert replay(table, site).wrong_unflagged > 0
    checked = replay(table, site, check_support=True)
    assert checked.wrong_unflagged == 0
    assert checked.decoded > 0
    assert checked.causes["outside_support"] > 400


def test_an_agent_gets_the_silent_colours_with_its_tables():
    site, book = yard_code()
    sent = Share.of(site, book, 2).model_dump_json()
    code = Share.model_validate_json(sent).to_code(site, 2)
    rtoa = site.to_rtoa(recorded(site, 50, silent=0.4).toa_ns)[:, 2:4]
    theirs, ours = (
        to_colors(c, [2, 3], rtoa, time.time()) for c in (code, GnbCode.of(site, book, 2))
    )
    assert theirs.radices == book.sizes[2:4]
    assert (theirs.reason == CODED).all()
    assert (theirs.values == ours.values).all()
    # An agent of an earlier release accepts only tables as long as the alphabet.
    assert {len(table) for table in json.loads(sent)["tables"].values()} == {site.alphabet + 1}


def test_the_commands(cli, tmp_path):
    site, file = write_site(tmp_path / "site.toml", yard()), tmp_path / "yard.codebook"
    built = cli("codebook", "build", "--site", site, "--support", "geometric", "-o", file)
    assert "within 15 ns" in built.stdout
    assert built.stderr == ""
    assert file.read_bytes().startswith(b"oai-bridge codebook 2\n")
    facts = json.loads(cli("codebook", "show", file, "--json").stdout)
    listed = Path(__file__).parents[1] / "released" / "v1" / "site.codebook"
    assert facts.keys() > json.loads(cli("codebook", "show", listed, "--json").stdout).keys()
    assert facts["sizes"] == [modulus + 1 for modulus in facts["moduli"]]
    found = json.loads(cli("codebook", "verify", file, "--json").stdout)
    assert found["conflicts"] == 0
    assert found["support_checked"] > 1000
    assert found["searched"] > 100
    assert cli("ta-check", "--ta", 3, "--codebook", file).returncode == 0


def test_build_overwrites_no_input_and_no_file_of_another_kind(cli, tmp_path):
    case = Path(__file__).parents[1] / "cases" / "output-overwrites-input"
    site, table = (shutil.copy(case / name, tmp_path) for name in ("site.toml", "wide.csv"))
    for output in site, table:
        refused = cli("codebook", "build", "--site", site, "-o", output)
        assert refused.returncode == 2
        assert "--force" in refused.stderr
        assert Path(output).read_bytes() == (case / Path(output).name).read_bytes()
