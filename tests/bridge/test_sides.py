import dataclasses
import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from oai_bridge.codebooks import open_codebook
from oai_bridge.errors import BridgeError
from oai_bridge.link.messages import Messages
from oai_bridge.link.tables import GnbCode, Share
from oai_bridge.lmf.decisions import Status
from oai_bridge.locate.locator import native_cells
from oai_bridge.sites import load_site
from oai_codec import nrppa
from oai_codec.layouts import find_layout
from tests.bridge.links import LAYOUT_NAMES, Link, coded_site, flight_ns, measured, verdicts
from tests.codec import peer
from tests.released.test_v1 import REPORTS, V1

TWO_GNBS = (1, 1, 2, 2)
CODED = pytest.mark.parametrize("layout", ["per_trp", "packed"])


def run(layout, gnbs=TWO_GNBS, change=None, count=3, **options):
    site, book = coded_site(gnbs=gnbs)
    toa = flight_ns(site, count)
    if change:
        change(toa)
    epochs, link = measured(site, toa), Link(site, book, layout=layout, **options)
    decisions = link.run(epochs)
    sound = decisions.status != Status.faulty
    assert np.array_equal(decisions.cell[sound], native_cells(site, epochs.rtoa)[sound])
    assert (decisions.cell[~sound] == -1).all()
    return link, verdicts(decisions)


@pytest.mark.parametrize("grammar", ["standard", "legacy"])
@pytest.mark.parametrize("layout", LAYOUT_NAMES)
@pytest.mark.parametrize("batch", [1, 7])
def test_every_layout_gives_the_native_cell_at_any_transmit_time(layout, grammar, batch):
    link, seen = run(layout, count=300, grammar=grammar, batch=batch)
    coded = layout in ("per_trp", "packed")
    assert seen == [("decoded", None) if coded else ("fallback", "native_layout")] * 300
    assert link.asked == {1: 0, 2: 0}


@CODED
def test_an_unknown_codebook_falls_back(layout):
    other = dataclasses.replace(coded_site()[1], id=7)
    link, seen = run(layout, gnb_books={1: other, 2: other})
    assert seen == [("fallback", "unknown_codebook")] * 3
    assert link.asked == {1: 3, 2: 3}


@CODED
def test_mixed_codebooks_fall_back(layout):
    _, seen = run(layout, gnb_books={2: dataclasses.replace(coded_site()[1], id=7)})
    assert seen == [("fallback", "mixed_codebooks")] * 3


@CODED
def test_a_gnb_without_a_codebook_sends_natives_and_only_the_other_is_asked(layout):
    link, seen = run(layout, gnb_books={2: None})
    assert seen == [("fallback", "no_codebook")] * 3
    assert link.asked == {1: 3, 2: 0}


@CODED
@pytest.mark.parametrize("validity", [{"valid_until": 1e9}, {"valid_from": time.time() + 1e6}])
def test_either_side_refuses_a_codebook_outside_its_validity(layout, validity):
    site, book = coded_site()
    stale, epochs = dataclasses.replace(book, **validity), measured(site, flight_ns(site, 1))
    at_gnb = Link(site, book, {1: stale}, layout=layout).run(epochs)
    at_lmf = Link(site, stale, {1: book}, layout=layout).run(epochs)
    assert verdicts(at_gnb) == [("fallback", "no_codebook")]
    assert verdicts(at_lmf) == [("fallback", "stale_codebook")]
    assert at_gnb.cell == at_lmf.cell == native_cells(site, epochs.rtoa)


@CODED
def test_a_symbol_outside_the_alphabet_falls_back(layout):
    site, book = coded_site(gnbs=TWO_GNBS)
    epochs = measured(site, flight_ns(site, 200))
    holed = book.tables[0].copy()
    holed[5] = -1
    at_gnb = dataclasses.replace(book, tables=(holed, *book.tables[1:]))
    decisions = Link(site, book, {1: at_gnb}, layout=layout).run(epochs)
    outside = site.symbols(site.bins(epochs.rtoa))[:, 0] == 5
    assert outside.any()
    assert verdicts(decisions) == [
        ("fallback", "outside_alphabet") if o else ("decoded", None) for o in outside
    ]
    assert np.array_equal(decisions.cell, native_cells(site, epochs.rtoa))


@CODED
def test_infeasible_tuples_are_flagged_and_end_in_the_native_cell(layout):
    site, book = coded_site(gnbs=TWO_GNBS)
    toa = flight_ns(site, 400)
    toa[:, 0] += 90
    epochs, link = measured(site, toa), Link(site, book, layout=layout, batch=300)
    decisions = link.run(epochs)
    feasible = set(map(tuple, book.feasible.tolist()))
    colors = book.encode(site.symbols(site.bins(epochs.rtoa)))
    flagged = np.array([tuple(row) not in feasible for row in colors.tolist()])
    assert np.array_equal(decisions.status == Status.flagged, flagged)
    assert flagged.sum() > 100
    assert link.asked[1] == link.asked[2] == (2 if layout == "packed" else flagged.sum())
    assert np.array_equal(decisions.cell[flagged], native_cells(site, epochs.rtoa)[flagged])


def test_the_whole_tuple_check_leaves_no_wrong_decision():
    site, book = coded_site()
    epochs = measured(site, np.random.default_rng(1).uniform(0, 600, (3000, 4)))
    truth = native_cells(site, epochs.rtoa)
    link = Link(site, book)
    assert (link.run(epochs).cell != truth).any()
    link = Link(site, book)
    link.gnbs[1].codes.switch(GnbCode.of(site, book, 1, check_support=True))
    decisions = link.run(epochs)
    assert np.array_equal(decisions.cell, truth)
    assert set(verdicts(decisions)) == {("decoded", None), ("fallback", "outside_support")}
    with pytest.raises(BridgeError, match="holds all TRPs"):
        GnbCode.of(*coded_site(gnbs=TWO_GNBS), 1, check_support=True)


@pytest.mark.parametrize("layout", LAYOUT_NAMES)
def test_silent_and_saturated_trps(layout):
    def change(toa):
        toa[0, 2] = toa[1, :2] = toa[2, 1:] = np.nan
        toa[3, 1] = 1e6

    assert run(layout, change=change, count=4, batch=4)[1] == [
        ("fallback", "native_layout" if layout == "stream" else "not_heard"),
        ("faulty", "too_few_heard"),
        ("faulty", "too_few_heard"),
        ("faulty", "invalid"),
    ]


@CODED
def test_missing_doubled_and_cut_reports_are_faults_before_the_feasibility_test(layout):
    site, book = coded_site(gnbs=TWO_GNBS)
    link = Link(site, book, layout=layout)
    infeasible = measured(site, np.array([[0, 240, 0, 240.0]] * 4))
    first, second = link.reports(infeasible).values()
    _, b, c, d = second.pdus
    link.deliver(Messages(first.pdus))
    link.deliver(Messages([b, b, c[:-1], d]))
    assert verdicts(link.settle()) == [
        ("faulty", "missing"),
        ("faulty", "doubled"),
        ("faulty", "missing"),
        ("flagged", "infeasible"),
    ]
    assert link.asked == {1: 1, 2: 1}
    assert link.lmf.refused.total() == 1


def test_deadline_late_reports_and_unanswered_requests():
    site, book = coded_site(gnbs=TWO_GNBS)
    link = Link(site, book, lmf={"deadline_s": 1}, history=0)
    first, second = link.reports(measured(site, flight_ns(site, 1))).values()
    link.deliver(first, 10)
    assert not len(link.settle(10.9, give_up=False))
    assert verdicts(link.settle(11.1, give_up=False)) == [("faulty", "missing")]
    link.deliver(second, 11.2)
    assert (link.lmf.late, len(link.lmf.pending)) == (2, 0)

    for reports in link.reports(measured(site, np.array([[0, 240, 0, 240.0]]), [500])).values():
        link.deliver(reports, 12)
    assert not len(link.settle(12, give_up=False))
    assert link.gnbs[1].unanswered == 1
    assert verdicts(link.settle(13.1, give_up=False)) == [("faulty", "unanswered")]


def test_memory_is_bounded_while_a_gnb_is_away():
    site, book = coded_site(gnbs=TWO_GNBS)
    link = Link(site, book, lmf={"max_pending": 10})
    link.deliver(link.reports(measured(site, flight_ns(site, 50)))[1])
    assert verdicts(link.settle(give_up=False)) == [("faulty", "missing")] * 40
    assert len(link.lmf.pending) == 10


def test_a_gnb_that_lags_by_a_cycle_is_not_joined():
    site, book = coded_site(gnbs=TWO_GNBS)
    link = Link(site, book)
    for gnb, reports in link.reports(measured(site, flight_ns(site, 1))).items():
        link.lmf.receive(reports.pdus, 0.0, np.array([10.24 * gnb]))
    assert verdicts(link.settle()) == [("faulty", "out_of_step")]


def test_a_codebook_change_at_a_frame_ends_the_batch_and_retires_the_old_one():
    site, book = coded_site(gnbs=TWO_GNBS)
    coarse, new = coded_site(gnbs=TWO_GNBS, cell_size_m=25)
    epochs = measured(site, flight_ns(site, 10))
    expected = [*native_cells(site, epochs.rtoa[:5]), *native_cells(coarse, epochs.rtoa[5:])]
    for switching, later in [((1, 2), ("decoded", None)), ((), ("fallback", "stale_codebook"))]:
        link = Link(site, book, batch=4)
        link.catalog.add(coarse, new)
        link.catalog.activate(new.id, 800)
        for gnb in switching:
            share = Share.model_validate_json(Share.of(coarse, new, gnb).model_dump_json())
            assert len(share.tables) == 2
            link.gnbs[gnb].codes.switch(share.to_code(site, gnb), 800)
        decisions = link.run(epochs)
        assert verdicts(decisions) == [("decoded", None)] * 5 + [later] * 5
        assert decisions.cell.tolist() == expected


@settings(max_examples=40)
@given(
    st.sampled_from(LAYOUT_NAMES),
    st.integers(1, 12),
    st.lists(
        st.tuples(
            st.sampled_from([160, 160, 320, 1, 20480]), st.integers(0, 2), st.integers(0, 15)
        ),
        min_size=1,
        max_size=25,
    ),
)
def test_gaps_ues_and_fallbacks_in_batches_survive_the_wire_and_pycrate(layout, batch, rows):
    site, book = coded_site(gnbs=TWO_GNBS)
    steps, rnti, silent = np.array(rows).T
    toa = flight_ns(site, len(rows), seed=batch)
    toa[silent[:, None] == np.arange(4)] = np.nan
    epochs = measured(site, toa, steps.cumsum(), rnti * 32767)
    link = Link(site, book, layout=layout, batch=batch)
    for reports in link.reports(epochs).values():
        assert [peer.write(peer.read(pdu)) for pdu in reports.pdus] == reports.pdus
        link.deliver(reports)
    decisions = link.settle()
    assert np.array_equal(decisions.key, epochs.key)
    assert np.array_equal(decisions.cell, native_cells(site, epochs.rtoa))
    if find_layout(layout).needs_codebook:
        assert np.array_equal(decisions.status == Status.decoded, silent >= 4)


def packed_values(link, epochs):
    pdus = link.reports(epochs)[1].pdus
    return [nrppa.decode_pdu(pdu).items[0].results[0].value for pdu in pdus]


def test_a_batch_is_one_mixed_radix_number_within_2_percent_of_the_ideal_rate():
    site, book = coded_site()
    epochs = measured(site, flight_ns(site, 64))
    (packed,) = packed_values(Link(site, book, batch=64), epochs)
    number, colors = int.from_bytes(packed.number), []
    for radix in book.sizes * 64:
        number, color = divmod(number, radix)
        colors.append(color)
    assert colors == book.encode(site.symbols(site.bins(epochs.rtoa))).ravel().tolist()
    assert packed.batch == nrppa.Batch(count=64, period=160)
    assert 8 * len(packed.number) <= 1.02 * 64 * 4 * book.rate_bits


@pytest.mark.parametrize("common_ns", range(0, 500, 50))
def test_a_slow_ue_gets_a_cyclic_window_and_never_more_bytes_than_native_bins(common_ns):
    site, book = coded_site()
    toa = site.distances_m(np.linspace([40, 45], [60, 50], 64)) / 0.299792458 + common_ns
    toa[0, 0] = np.nan
    epochs, link = measured(site, toa), Link(site, book, batch=64)
    (packed,) = packed_values(Link(site, book, batch=64), epochs)
    (native,) = packed_values(Link(site, book, batch=64, layout="packed_native"), epochs)
    assert packed.batch.window[1] == native.batch.window[1] < 10
    assert np.array_equal(link.run(epochs).cell, native_cells(site, epochs.rtoa))


def test_one_fallback_leaves_the_rest_of_the_batch_coded():
    site, book = coded_site()
    toa = flight_ns(site, 64)
    toa[9, 1] = np.nan
    (packed,) = packed_values(Link(site, book, batch=64), measured(site, toa))
    assert [(n.epoch, n.reason, n.values[1]) for n in packed.batch.natives] == [
        (9, "not_heard", nrppa.NOT_HEARD)
    ]
    assert 8 * len(packed.number) < 63 * 4 * book.rate_bits + 8


@pytest.mark.parametrize("silent_share", [0, 0.5, 1])
def test_long_batches_are_split_below_the_size_that_oai_skips(silent_share):
    site, book = coded_site()
    toa, rng = flight_ns(site, 4096), np.random.default_rng(0)
    toa[rng.random(4096) < silent_share, 0] = np.nan
    epochs = measured(site, toa, rng.choice([160, 320], 4096).cumsum())
    link = Link(site, book, batch=4096)
    reports = link.reports(epochs)[1]
    for pdu in reports.pdus:
        (item,) = peer.ies(peer.read(pdu))[43]
        extension = item["measurementResult"][0]["measuredResultsValue"][1]["value"][1]
        assert 1200 < len(extension) <= 2560
    link.deliver(reports)
    assert np.array_equal(link.settle().cell, native_cells(site, epochs.rtoa))


@pytest.mark.parametrize("layout", LAYOUT_NAMES)
def test_no_damaged_bit_stops_the_lmf_side(layout):
    site, book = coded_site()
    toa = flight_ns(site, 4)
    toa[1, 1] = np.nan
    link = Link(site, book, layout=layout, batch=4)
    reports = link.reports(measured(site, toa, [0, 160, 320, 900]))[1]
    good = reports.pdus[0]
    for bit in range(8 * len(good)):
        before = link.lmf.refused.total()
        link.deliver(Messages([(int.from_bytes(good) ^ 1 << bit).to_bytes(len(good))]))
        assert len(link.settle()) or link.lmf.refused.total() > before
        assert not link.lmf.pending


@pytest.mark.parametrize("form", REPORTS["pdus"])
def test_released_reports_still_give_their_cells(form):
    link = Link(*open_codebook(V1 / "site.codebook", load_site(V1 / "site.toml")))
    link.deliver(Messages([bytes.fromhex(text) for text in REPORTS["pdus"][form]]))
    decisions, requests = link.lmf.decide(0.0, time.time())
    cells = REPORTS["cells"]
    if requests:  # epoch 7 has a silent TRP, so the other gNB's colours do not suffice
        assert list(map(len, requests.values())) == [1]
        cells = cells[:7] + cells[8:]
    assert decisions.cell.tolist() == cells
