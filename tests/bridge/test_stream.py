"""Layout `stream` between the two sides, over a link that loses, doubles and reorders."""

import time

import numpy as np
import pytest

from oai_bridge import DATA_DIR, replay
from oai_bridge.gnb.side import GnbSide
from oai_bridge.link.epochs import Measured
from oai_bridge.link.messages import site_wire
from oai_bridge.lmf.catalog import Catalog
from oai_bridge.lmf.side import LmfSide
from oai_bridge.sites import load_site
from oai_codec import nrppa
from oai_codec.layouts.reading import ReportReader
from oai_codec.layouts.record import Form
from oai_codec.layouts.stream import STREAM
from oai_codec.rtoa import TC_NS, zero_value
from tests.bridge.links import crowd, verdicts

SITE = load_site("square-100")
WIRE = site_wire(SITE)


class Ends:
    """The LMF side keeps the bins of each epoch that it decides."""

    def __init__(self, site=SITE, **options):
        self.site, self.options, self.bins = site, options, {}
        self.restart_gnbs()
        self.restart_lmf()

    def restart_gnbs(self):
        self.gnbs = {
            g: GnbSide(self.site, g, WIRE, layout=STREAM, **self.options) for g in self.site.gnbs
        }

    def restart_lmf(self):
        def observe(epochs):
            for key, form, value in zip(epochs.key, epochs.form, epochs.value, strict=True):
                if np.isin(form, (Form.BIN, Form.SILENT)).all():
                    self.bins[key] = np.where(form == Form.BIN, value, -999).tolist()

        self.lmf = LmfSide(Catalog(self.site), WIRE, observe=observe)

    def send(self, epochs, flush=False):
        sent = (
            s.report(epochs.at_trps(s.columns), 0, flush, end_group=True)
            for s in self.gnbs.values()
        )
        return [pdu for messages in sent for pdu in messages.pdus]

    def deliver(self, pdus, time_slots, lose_requests=False):
        self.lmf.receive(pdus, time_slots / WIRE.slots_per_s)
        decisions, requests = self.lmf.decide(0.0, 0.0, give_up=True)
        for gnb, asked in () if lose_requests else requests.items():
            assert not self.gnbs[gnb].answer(asked)
            assert not self.gnbs[gnb].unanswered
        return decisions


def true_bins(site, epochs):
    bins = np.where(epochs.rtoa < 0, -999, site.bins(epochs.rtoa))
    return dict(zip(epochs.key.tolist(), bins.tolist(), strict=True))


def periods(epochs, ues):
    for start in range(0, len(epochs), ues):
        yield epochs[start : start + ues], int(epochs.time_slots[start])


def kinds(pdus):
    return [nrppa.decode_pdu(pdu).items[0].results[0].value.alternative for pdu in pdus]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "options", [{}, {"batch": 3}, {"group_ms": 10}, {"group_ms": 10, "batch": 2}]
)
def test_no_fault_of_the_link_or_of_either_end_gives_a_wrong_value(options, seed):
    rng, ends, late = np.random.default_rng(seed), Ends(**options), []
    epochs = crowd(SITE, 3, 120, seed, silent=0.1)
    for step, (own, now) in enumerate(periods(epochs, 3)):
        rough, pdus = step < 90, []
        if rough and rng.random() < 0.1:
            ends.restart_gnbs()
        if rough and rng.random() < 0.05:
            ends.restart_lmf()
        pdus, late = late, []
        for pdu in ends.send(own, flush=step == 119):
            fate = rng.choice(4, p=[0.7, 0.1, 0.1, 0.1]) if rough else 0
            pdus = [pdu] * (1, 0, 2, 0)[fate] + pdus
            late += [pdu] * int(fate == 3)
        ends.deliver(pdus, now, lose_requests=rough and rng.random() < 0.3)
    truth = true_bins(SITE, epochs)
    assert ends.bins.items() <= truth.items()
    assert set(epochs.key[-60:]) <= ends.bins.keys()
    assert 120 < len(ends.bins) < 330


def test_a_loss_costs_one_more_message_and_one_key_frame():
    ends, seen, sent = Ends(), [], []
    for step, (own, now) in enumerate(periods(crowd(SITE, 1, 6), 1)):
        sent += (pdus := ends.send(own))
        seen += verdicts(ends.deliver(pdus * (step != 2), now))
    assert kinds(sent) == ["streamKey", *["streamNext"] * 3, "streamKey", "streamNext"]
    assert seen == [*[("decoded", None)] * 2, ("faulty", "no_key_frame"), *[("decoded", None)] * 2]
    assert ends.lmf.refused.total() == 1


def test_requests_that_cross_a_key_frame_do_not_bring_another():
    ends, epochs, requests = Ends(), crowd(SITE, 1, 6), []
    ends.send(epochs[:1])
    for row in 1, 2:
        ends.lmf.receive(ends.send(epochs[row : row + 1]), 0.08 * row)
        requests.append(ends.lmf.decide(0.0, 0.0)[1][1])
    sent = []
    for row, asked in zip((3, 4), requests, strict=True):
        ends.gnbs[1].answer(asked)
        sent += ends.send(epochs[row : row + 1])
    assert kinds(sent) == ["streamKey", "streamNext"]


def test_a_restarted_gnb_with_the_awaited_number_and_time_is_not_believed():
    """Only the check sum can tell these streams apart."""
    for seed in range(40):
        ends, old, new = Ends(), crowd(SITE, 1, 3, seed), crowd(SITE, 1, 3, seed)
        new.rtoa[0, 1] += 16
        ends.deliver(ends.send(old[:2]), 160)
        ends.restart_gnbs()
        assert verdicts(ends.deliver(ends.send(new)[2:], 320)) == [("faulty", "no_key_frame")]


def test_both_ends_forget_a_ue_that_has_left():
    ends, epochs = Ends(), crowd(SITE, 50, 1)
    ends.deliver(ends.send(epochs), 0)
    for seconds in range(30, 200, 30):
        slots = seconds * WIRE.slots_per_s
        one = Measured(
            key=epochs.key[:1] + (slots << 16), source_s=np.zeros(1), rtoa=epochs.rtoa[:1]
        )
        assert kinds(pdus := ends.send(one)) == ["streamNext"]
        assert verdicts(ends.deliver(pdus, slots)) == [("decoded", None)]
    assert len(ends.gnbs[1]._sender._streams) == 1
    assert len(ends.lmf._reader._readers[STREAM]._streams) == 1
    back = Measured(key=epochs.key[1:] + (slots << 16), source_s=np.zeros(49), rtoa=epochs.rtoa[1:])
    assert verdicts(ends.deliver(ends.send(back), slots)) == [("decoded", None)] * 49


def test_one_gnbs_long_run_does_not_expire_the_next_gnbs_streams():
    site = load_site("eight-trp-hall")
    ends, epochs = Ends(site), crowd(site, 1, 12)
    epochs.key[:] += np.arange(12) * 40 * WIRE.slots_per_s << 16
    for block in epochs[:6], epochs[6:]:
        for side in ends.gnbs.values():
            sent = side.report(block.at_trps(side.columns), 0)
            ends.lmf.receive(sent.pdus, sent.time_slots / WIRE.slots_per_s)
    assert verdicts(ends.lmf.decide(0.0, 0.0)[0]) == [("decoded", None)] * 12


def test_one_trp_for_each_gnb_with_silence_and_steps():
    trps = [{**trp, "gnb": trp["id"]} for trp in SITE.to_table()["trps"]]
    site = SITE.with_settings(trps=trps)
    ends, epochs = Ends(site, batch=64), crowd(site, 2, 128, silent=0.2)
    epochs.rtoa[100:] += 256 * (epochs.rtoa[100:] > 0)
    for side in ends.gnbs.values():
        sent = side.report(epochs.at_trps(side.columns), 0)
        ends.lmf.receive(sent.pdus, sent.time_slots / WIRE.slots_per_s)
        assert sent.size_bytes < 1.3 * len(epochs)
    ends.lmf.decide(0.0, 0.0)
    assert ends.bins == true_bins(site, epochs)


def test_bins_of_one_step_give_back_the_standard_values():
    site = SITE.with_settings(quantizer={"bin_ns": 2 * TC_NS})
    epochs = crowd(site, 2, 50)
    epochs.rtoa[7] = 1, 2 * zero_value(1), 1, 2 * zero_value(1)
    pdus = Ends(site, batch=16, group_ms=10).send(epochs, flush=True)
    entries, refused = ReportReader(WIRE, Catalog(site)).read(pdus)
    assert not refused
    assert np.array_equal(entries.value + zero_value(1) + 1, epochs.rtoa.ravel())


def test_bins_of_another_site_are_asked_for_natively():
    ends, epochs = Ends(SITE.with_settings(quantizer={"bin_ns": 5}), batch=8), crowd(SITE, 1, 8)
    lmf = LmfSide(Catalog(SITE), WIRE)
    lmf.receive(ends.send(epochs), 0.56)
    (asked,) = lmf.decide(0.0, time.time())[1].values()
    lmf.receive(ends.gnbs[1].answer(asked).pdus, 0.56)
    assert verdicts(lmf.decide(0.0, time.time())[0]) == [("fallback", "unknown_codebook")] * 8


def test_the_shipped_walk_and_its_advice():
    summary = replay(DATA_DIR / "walk_a.raw", SITE, layout="stream", batch=64)
    assert summary.decoded == 500
    assert summary.bytes["stream"] < 1.55 * 500
    assert sum(summary.saved_bytes.values()) == summary.bytes["standard"] - summary.bytes["stream"]
    assert summary.wait_ms["max"] == 63 * 80
    assert summary.cheapest == "stream"
    assert "up to 5.04 s, the cheapest layout without a codebook is stream" in summary.advice
    coded = replay(DATA_DIR / "walk_a.raw", SITE)
    assert "with no wait, the cheapest layout is packed (48.00" in coded.advice
    assert "wrong cell" in coded.advice
    gains = {
        name: coded.bytes[name] - coded.bytes["packed"] for name in ("packed_native", "stream")
    }
    assert coded.codebook_gain_bytes == gains
