"""`--group`: many UEs in a message, and the wait that it costs."""

import json

import numpy as np
import pytest

from oai_bridge import replay
from oai_bridge.link.messages import Messages
from oai_bridge.locate.locator import native_cells
from oai_codec import nrppa
from tests.bridge.links import Link, coded_site, crowd, flight_ns, measured
from tests.codec import peer

GROUPING = pytest.mark.parametrize("layout", ["packed", "packed_native", "stream"])


@GROUPING
@pytest.mark.parametrize(
    ("ues", "batch", "stagger"), [(5, 1, 0), (9, 3, 7), (700, 1, 0), (30, 40, 1)]
)
def test_groups_survive_the_wire_and_pycrate(layout, ues, batch, stagger):
    site, book = coded_site(gnbs=(1, 1, 1, 2))
    epochs = crowd(site, ues, batch + 2, silent=0.03, stagger=stagger)
    epochs = epochs[np.random.default_rng(0).random(len(epochs)) < 0.97]
    link = Link(site, book, layout=layout, batch=batch, group_ms=10)
    for reports in link.reports(epochs).values():
        assert peer.write(peer.read(reports.pdus[0])) == reports.pdus[0]
        assert len(reports) < len(epochs) / 2
        link.deliver(reports)
    decisions, order = link.settle(), np.argsort(epochs.key)
    assert np.array_equal(decisions.key, epochs.key[order])
    assert np.array_equal(decisions.cell, native_cells(site, epochs.rtoa[order]))


def test_the_example_of_the_wire_format_page():
    site, book = coded_site()
    times, ues = [100, 100, 102, 260, 260, 262], np.array([4, 7, 5] * 2)
    link = Link(site, book, batch=2, group_ms=10)
    (pdu,) = link.reports(measured(site, flight_ns(site, 6), times, ues))[1].pdus
    report = nrppa.decode_pdu(pdu)
    assert report.lmf_id == 5
    assert report.items[0].results[0].value.batch == nrppa.Batch(6, 160, ((4, 2),), others=(8, 6))


@GROUPING
def test_a_group_ends_with_its_window_and_waits_for_no_later_epoch(layout):
    site, book = coded_site()
    side, epochs = (
        Link(site, book, layout=layout, group_ms=10).gnbs[1],
        crowd(site, 4, 2, stagger=2),
    )
    assert not side.report(epochs[:3], 0)
    first = side.report(epochs[3:6], 0)
    assert (len(first), first.time_slots.tolist()) == (1, [6])
    assert first.waits_s == pytest.approx([0.003, 0.002, 0.001, 0])
    assert len(side.report(epochs[:0], 0, end_group=True)) == 1
    assert not side.waiting


@GROUPING
def test_no_damaged_bit_of_a_group_stops_the_lmf_side(layout):
    site, book = coded_site()
    link = Link(site, book, layout=layout, batch=2, group_ms=10)
    (good,) = link.reports(crowd(site, 3, 2, stagger=1))[1].pdus
    for bit in range(0, 8 * (len(good) - 36)):
        before = link.lmf.refused.total()
        link.deliver(Messages([(int.from_bytes(good) ^ 1 << bit).to_bytes(len(good))]))
        assert len(link.settle()) or link.lmf.refused.total() > before
        assert not link.lmf.pending


def table(path, head, times):
    site, _ = coded_site()
    toa = np.tile(flight_ns(site, 10), (len(times) // 10, 1))
    rows = (f"{t},{row % 10 + 1},{','.join(map(str, toa[row]))}\n" for row, t in enumerate(times))
    path.write_text(f"{head},rnti,trp1_ns,trp2_ns,trp3_ns,trp4_ns\n" + "".join(rows))
    return path


def test_a_replay_states_the_wait_beside_the_saving(cli, tmp_path):
    times = [f"{8 * (row // 10) + row % 10 // 5},{row % 5}" for row in range(80)]
    command = "replay", table(tmp_path / "t.csv", "frame,slot", times), "--site", "square-100"
    frames = json.loads(cli(*command, "--group", "--json").stdout)
    assert frames["decoded"] == 80
    assert frames["messages"] == {"standard": 80, "per_trp": 80} | dict.fromkeys(
        ["packed_native", "packed", "stream"], 16
    )
    assert (frames["group_ms"], frames["wait_ms"]) == (10, {"mean": 1, "max": 2})
    saved = frames["saved_bytes"]
    assert sum(saved.values()) == frames["bytes"]["standard"] - frames["bytes"]["packed"]
    assert saved["grouping"] > saved["batching"] == 0
    assert "at a wait of up to 12 ms" in " ".join(cli(*command, "--group-ms", 80).stdout.split())
    refused = cli(*command, "--group-ms", 0)
    assert (refused.returncode, "window" in refused.stderr) == (2, True)


def test_a_table_without_frame_numbers_is_timed_by_its_own_clock(tmp_path):
    path = table(tmp_path / "t.csv", "time_s", [100 + row // 10 / 4 for row in range(80)])
    summary = replay(path, "square-100", layout="stream", group=True, batch=4)
    assert (summary.decoded, summary.messages["stream"]) == (80, 2)
    assert summary.wait_ms == {"mean": 375, "max": 750}
