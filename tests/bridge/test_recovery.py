"""One request for a whole batch or group, and audits."""

import dataclasses
import json

import numpy as np
import pytest

from oai_bridge import replay
from oai_bridge.link.messages import Messages
from oai_bridge.lmf.decisions import Cause, Status
from oai_bridge.locate.locator import native_cells
from oai_bridge.sites import load_site
from oai_codec import nrppa
from tests.bridge.links import Link, coded_site, crowd, flight_ns, measured, verdicts
from tests.codec import peer

FOLD = 31 * 16  # of square-100's codebook, in UL-RTOA steps


def stale_link(gnbs=None, **options):
    """Every epoch has to be asked for."""
    site, book = coded_site(gnbs=gnbs)
    other = dataclasses.replace(book, id=7)
    return site, Link(site, book, dict.fromkeys(site.gnbs, other), **options)


def exchange(link, epochs):
    link.deliver(link.reports(epochs)[1])
    asked = link.lmf.decide(0.0, 0.0)[1][1]
    return asked, link.gnbs[1].answer(asked)


@pytest.mark.parametrize("grammar", ["standard", "legacy"])
@pytest.mark.parametrize(("ues", "batch"), [(1, 200), (100, 1), (7, 9)])
def test_one_request_and_one_answer_serve_a_batch_or_group(ues, batch, grammar):
    site, link = stale_link(batch=batch, group_ms=10, grammar=grammar)
    epochs = crowd(site, ues, batch, stagger=ues == 7)
    asked, answers = exchange(link, epochs)
    assert len(asked) == len(answers) == 1
    assert asked.size_bytes + answers.size_bytes < 14 * len(epochs)
    for pdu in asked.pdus + answers.pdus if grammar == "standard" else ():
        assert peer.write(peer.read(pdu)) == pdu
    link.deliver(answers)
    assert np.array_equal(link.settle().cell, native_cells(site, epochs.rtoa))


def test_an_answer_that_overflows_its_extension_is_still_one_message():
    site, link = stale_link(batch=512)
    epochs = measured(site, np.random.default_rng(0).uniform(-5e5, 5e5, (512, 4)))
    _, answers = exchange(link, epochs)
    (report,) = map(nrppa.decode_pdu, answers.pdus)
    assert len(report.items[0].results) > 1
    link.deliver(answers)
    assert np.array_equal(link.lmf.pending.value, epochs.rtoa)


def test_epochs_that_the_gnb_has_forgotten_are_faulty_and_the_others_are_not():
    site, link = stale_link(batch=8, history=5)
    seen = verdicts(link.run(crowd(site, 1, 8)))
    assert seen == [("faulty", "unanswered")] * 3 + [("fallback", "unknown_codebook")] * 5


def test_a_gnb_that_answers_only_the_first_epoch_is_asked_one_by_one():
    site, link = stale_link(batch=6)
    epochs = crowd(site, 1, 6)
    asked, _ = exchange(link, epochs)
    first = dataclasses.replace(nrppa.decode_pdu(asked.pdus[0]), others=())
    link.deliver(link.gnbs[1].answer(Messages([nrppa.encode_pdu(first)])))
    assert np.array_equal(link.settle(give_up=False).cell, native_cells(site, epochs.rtoa))
    assert link.asked == {1: 5}


def test_no_damaged_bit_of_a_request_or_an_answer_stops_either_side():
    site, link = stale_link(batch=3)
    asked, answers = exchange(link, crowd(site, 1, 3))
    for good, take in (asked.pdus[0], link.gnbs[1].answer), (answers.pdus[0], link.deliver):
        for bit in range(8 * len(good)):
            take(Messages([(int.from_bytes(good) ^ 1 << bit).to_bytes(len(good))]))
    link.settle()
    assert link.gnbs[1].unanswered > 100
    assert link.lmf.refused.total() > 100
    assert not link.lmf.pending


@pytest.mark.parametrize("numerology", [4, 5, 6])
def test_slots_beyond_120_khz_can_be_asked_for(numerology, tmp_path):
    site = load_site("square-100").with_settings(numerology=numerology)
    slot = (10 << numerology) - 1
    rows = f"5,{slot},120,285,355,243\n6,{slot},120,285,-1,243\n"
    (tmp_path / "t.csv").write_text("frame,slot,toa0_ns,toa1_ns,toa2_ns,toa3_ns\n" + rows)
    for batch in 1, 2:
        summary = replay(tmp_path / "t.csv", site, batch=batch)
        assert (summary.decoded, summary.flagged) == (1, 1)


@pytest.mark.parametrize(("numerology", "ie"), [(5, "0077"), (6, "0078")])
def test_the_fine_slot_indices_have_criticality_reject(numerology, ie):
    result = nrppa.Result(nrppa.Rtoa(1, 492610), 5, 300, numerology)
    assert (
        nrppa.encode_pdu(nrppa.Report((nrppa.TrpItem(1, (result,)),)))
        .hex()
        .endswith(f"{ie}0002012c")
    )


@pytest.mark.parametrize("offset", [FOLD, FOLD + 40])
@pytest.mark.parametrize(
    "options", [{}, {"batch": 16}, {"group_ms": 10}, {"layout": "per_trp"}], ids=str
)
@pytest.mark.parametrize("step", [3, 600], ids=["live", "at once"])
def test_a_lasting_offset_costs_fewer_than_n_wrong_epochs(options, offset, step):
    site, book = coded_site(gnbs=(1, 1, 2, 2))
    epochs, link = crowd(site, 3, 100), Link(site, book, lmf={"audit": 10}, **options)
    epochs.rtoa[73:200, 2] += offset
    step *= options.get("batch", 1)
    parts = [link.run(epochs[at : at + step]) for at in range(0, len(epochs), step)]
    decisions = type(parts[0]).join(parts)
    assert np.array_equal(decisions.key, epochs.key)
    wrong = decisions.cell != native_cells(site, epochs.rtoa)
    assert 0 < wrong.sum() < 10
    assert list(link.lmf.audit.blamed) == [3]
    assert {Cause.audit_mismatch, Cause.distrusted} <= set(decisions.cause[73:200])
    assert (decisions.status[:73] == Status.decoded).all()
    assert (decisions.cause[200:215] == Cause.distrusted).any()
    assert verdicts(decisions[240:]) == [("decoded", None)] * 60
    assert not link.lmf.pending


def test_an_unanswered_audit_frees_the_epochs_behind_it():
    site, book = coded_site()
    link = Link(site, book, lmf={"audit": 5}, history=0)
    seen = verdicts(link.run(crowd(site, 1, 5)))
    assert seen == [("faulty", "unanswered")] + [("decoded", None)] * 4


def test_the_site_key_and_the_option_set_audits(cli, tmp_path):
    site = load_site("square-100")
    toa = flight_ns(site, 40, common_ns=0) + np.array([0, 505, 0, 0])
    path = tmp_path / "t.csv"
    np.savetxt(path, toa, delimiter=",", header="trp1_ns,trp2_ns,trp3_ns,trp4_ns", comments="")
    assert replay(path, site).wrong_unflagged > 30
    keyed = replay(path, site.with_settings(support={"audit": 8}))
    assert (keyed.wrong_unflagged, keyed.audit["trps"]) == (0, [2])
    command = "replay", path, "--site", "square-100", "--audit", 8
    assert json.loads(cli(*command, "--json").stdout)["audit"] == keyed.audit
    assert "they point to TRP 2" in " ".join(cli(*command).stdout.split())
    assert "--audit needs a codebook" in cli(*command, "--layout", "stream").stderr
