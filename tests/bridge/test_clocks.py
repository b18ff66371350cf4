"""An input's radio clock, and the LMF side's, which has only stamps and arrival times."""

import dataclasses
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scapy.utils import rdpcap

from oai_bridge import load_site
from oai_bridge.link.clock import RadioClock
from oai_bridge.lmf.side import LmfSide
from oai_bridge.locate.locator import native_cells
from oai_tracer import EpochBlock
from tests.bridge.links import Link, coded_site, flight_ns, measured, verdicts
from tests.bridge.recordings import write_recording

SITE = load_site("square-100")


def frames_by_the_clock(frames, ues, seconds=None, cut=1, **options):
    frames, ues, clock = np.array(frames), np.array(ues), RadioClock(SITE, "input")
    seconds = None if seconds is None else np.array(seconds, float)
    block = EpochBlock(frames % 1024, 0 * frames, ues, np.zeros((len(ues), 4)), seconds, **options)
    parts = [part for part in (block[:cut], block[cut:]) if len(part)]
    return (np.concatenate([clock.advance(part) for part in parts]) // 20).tolist()


@pytest.mark.parametrize("busy", [True, False])
def test_a_ue_first_seen_at_24_s_is_stamped_24_s(cli, tmp_path, busy):
    frames = np.append(np.arange(0, 2400 if busy else 80, 8), [2400, 2408])
    ues = np.where(frames < 2400, 1, 2)
    recording = write_recording(tmp_path / "in.raw", flight_ns(SITE, len(frames)), frames, ues)
    options = "--site", "square-100", "--layout", "standard", "--out", tmp_path, "--json"
    assert json.loads(cli("replay", recording, *options).stdout)["decoded"] == len(frames)
    stamps = [float(packet.time) for packet in rdpcap(str(tmp_path / "reports.pcap"))]
    assert stamps == pytest.approx(frames / 100 + 0.004)


@given(st.lists(st.tuples(st.integers(1, 5000), st.integers(0, 3)), min_size=1), st.integers(0, 9))
def test_the_sources_clock_gives_the_true_time_in_any_blocks(rows, cut):
    steps, ues = np.array(rows).T
    frames = steps.cumsum() - steps[0]
    assert frames_by_the_clock(frames, ues, 1.8e9 + frames / 100, cut) == frames.tolist()


@given(st.lists(st.tuples(st.integers(0, 1023), st.integers(0, 2)), min_size=1), st.integers(0, 9))
def test_no_ue_ever_runs_backwards(rows, cut):
    frames, ues = np.array(rows).T
    times = np.array(frames_by_the_clock(frames, ues, cut=cut))
    assert np.array_equal(times % 1024, frames)
    assert all((np.diff(times[ues == ue]) >= 0).all() for ue in range(3))


def test_ues_listed_out_of_order_or_one_after_the_other():
    assert frames_by_the_clock([8, 7, 16, 15], [1, 2, 1, 2]) == [8, 7, 16, 15]
    frames = [0, 600, 1200, 4, 604]
    assert frames_by_the_clock(frames, [1, 1, 1, 2, 2], np.divide(frames, 100)) == frames


def test_counted_epochs_take_no_cycles_from_a_pause():
    assert frames_by_the_clock([0, 1, 2], [0] * 3, [0, 0.2, 30], has_radio_time=False) == [0, 1, 2]


@pytest.mark.parametrize(("start_s", "speed"), [(0, 1), (1e6 + 5.12, 1), (77.7, 0.6), (3, 1.3)])
def test_the_lmf_side_needs_only_bytes_and_its_own_clock(start_s, speed):
    site, book = coded_site(gnbs=(1, 1, 2, 2))
    toa, rng = flight_ns(site, 600), np.random.default_rng(0)
    toa[::7] = [0, 240, 0, 240]
    epochs, link, seen = measured(site, toa), Link(site, book, batch=40), []
    for start in range(0, 600, 40):
        now_s = start_s + (start + 40) * 0.08 / speed
        for reports in link.reports(epochs[start : start + 40]).values():
            link.lmf.receive(reports.pdus, now_s + rng.uniform(0, 0.5))
        decisions, requests = link.lmf.decide(now_s, 0.0)
        for gnb, asked in requests.items():
            link.lmf.receive(link.gnbs[gnb].answer(type(asked)(asked.pdus)).pdus, now_s + 0.6)
        seen += decisions, link.settle(now_s)
    decisions = type(decisions).join(seen)
    decisions = decisions[np.argsort(decisions.key)]
    assert np.array_equal(decisions.cell, native_cells(site, epochs.rtoa))
    assert set(np.diff(decisions.time_slots)) == {160}


def test_the_locator_is_pluggable():
    site, book = coded_site()
    link, toa = Link(site, book, layout="standard"), flight_ns(site, 2)
    toa[1, 0] = np.nan

    def count_trps(site, bins, heard):
        return dataclasses.replace(site.locate(bins, heard), cell=heard.sum(axis=1))

    link.lmf = LmfSide(link.catalog, link.wire, locator=count_trps)
    decisions = link.run(measured(site, toa))
    assert decisions.cell.tolist() == [4, 3]
    assert verdicts(decisions) == [("fallback", "native_layout"), ("fallback", "not_heard")]
