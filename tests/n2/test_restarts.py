"""`agent --n2 --amf --lmf-n2` and `lmf --n2` as processes, and each of the four parts restarted."""

import dataclasses
import json
import signal
import threading
from contextlib import ExitStack, closing
from functools import partial

import pytest

from oai_bridge.codebooks import codebook_site, site_codebook
from oai_bridge.live.sctp import Listener
from oai_bridge.locate.locator import native_cells
from oai_bridge.scenario.emulated_n2 import EmulatedN2
from oai_bridge.sites import load_site
from oai_codec import ns_to_rtoa, rtoa_to_ns, wrap_ngap
from oai_codec.codebook import save_codebook
from oai_codec.nrppa import Report, Result, Rtoa, TrpItem, encode_pdu
from oai_codec.procedures import n2
from oai_codec.procedures.srs import Srs
from tests.bridge.links import flight_ns
from tests.bridge.test_live import decisions, last_words
from tests.n2.peers import PLMN, SQUARE, End, free_address, start_command, ue_message, until

SRS, UE = Srs(offset=8, period=40), n2.UeIds(5, 1)


class Network:
    def __init__(self, stack, folder):
        self.stack, self.folder, self.start = stack, folder, partial(start_command, stack, folder)
        self.site, self.sites = load_site("square-50"), {}
        delays_ns = flight_ns(self.site, 512).round().clip(0)
        delays_ns[::16] = [0, 0, 170, 0]  # infeasible, so that native values are asked for
        self.toa_ns = rtoa_to_ns(ns_to_rtoa(delays_ns, 1, "oai"), 1, "oai")
        self.n2, self.lmf_n2, self.tables = free_address(), free_address(), f"ipc://{folder}/tables"
        self.amf = stack.enter_context(closing(Listener(free_address())))
        self.gnb, self.stop = None, threading.Event()
        radio = threading.Thread(target=self._sound)
        radio.start()
        stack.callback(radio.join)
        stack.callback(self.stop.set)

    def _sound(self):
        gnb, index = None, 0
        while not self.stop.wait(0.02):
            gnb, index = self.gnb, index + 1 if gnb is self.gnb else 0
            if gnb:
                gnb.advance(40 * index + 8, {SRS: self.toa_ns[index % 512]})

    def lmf(self, *more, cell_size_m=None):
        if cell_size_m:
            book = site_codebook(self.site.with_cell_size(cell_size_m), "paper")
            tie = {**book.site, "made_for": self.site.digest}
            save_codebook(dataclasses.replace(book, id=1, site=tie), self.folder / "codebook")
            self.sites = {1: codebook_site(book)}
            more = *more, "--codebook", self.folder / "codebook"
        return self.start("lmf", "--n2", self.lmf_n2, "--listen", self.tables, *more)

    def agent(self, *more):
        links = "--n2", self.n2, "--amf", self.amf.address, "--lmf-n2", self.lmf_n2
        return self.start("agent", *links, "--lmf", self.tables, *more)

    def start_core(self):
        self.core = self.stack.enter_context(closing(End.accept(self.amf)))
        self.core.send(n2.setup_response(self.core.receive()[2], "core"))

    def start_gnb(self):
        if self.gnb:
            self.gnb.check()
            self.gnb.__exit__()
        gnb = self.stack.enter_context(EmulatedN2(self.n2, SQUARE))
        gnb.responder.ues[UE] = SRS
        self.start_core()
        gnb.send(session := ue_message("PDUSessionResourceSetupResponse", UE), 1)
        assert self.core.receive() == (1, 60, session)
        self.gnb = gnb

    def expect(self, lmf, count=20, **wanted):
        """Wait for `count` further such decisions, and check the cell of every one so far."""
        start = len(decisions(lmf))

        def enough():
            assert lmf.poll() is None, lmf.err.read_text()
            return sum(wanted.items() <= d.items() for d in decisions(lmf)[start:]) >= count

        until(enough, wanted, 60)
        for decision in (d for d in decisions(lmf) if d["status"] != "faulty"):
            site = self.sites.get(decision["codebook_id"], self.site)
            cell = native_cells(site, site.to_rtoa(self.toa_ns[[decision["frame"] // 2]]))
            assert [[decision["cell_x"], decision["cell_y"]]] == site.cell_xy(cell).tolist()
        self.gnb.check()


@pytest.fixture
def network(tmp_path):
    with ExitStack() as stack:
        yield Network(stack, tmp_path)


def test_every_part_restarts_and_no_cell_is_wrong(network):
    lmf, agent = network.lmf("--audit", "5", cell_size_m=10), network.agent()
    network.start_gnb()
    network.expect(lmf, status="decoded", rnti=5, latency_ms=None)
    network.expect(lmf, 2, status="flagged", cause="infeasible")  # answered from the history

    network.core.close()
    network.start_core()
    network.expect(lmf, status="decoded")
    assert len(network.gnb.other_ngap) == 1  # one NGSetupResponse

    network.start_gnb()
    network.expect(lmf, status="decoded")

    lmf.send_signal(signal.SIGSTOP)  # as slow as can be
    for number in range(160):
        network.gnb.send(b"\0\x2e%d" % number, 1)
        assert network.core.receive()[2] == b"\0\x2e%d" % number
        network.stop.wait(0.02)
    lmf.send_signal(signal.SIGCONT)
    network.expect(lmf, status="decoded")
    summary = last_words(lmf)
    assert "lay unread" in str(summary["refused"])
    assert summary["audit"]["audits"] > 10
    assert summary["audit"]["mismatches"] == 0

    lmf = network.lmf(cell_size_m=25)  # other tables under the same id
    network.expect(lmf, 40, status="decoded")

    counts = last_words(agent)
    assert counts["n2"]["answers"] >= counts["epochs"] > 200
    agent = network.agent()  # the gNB and the core keep their associations
    network.expect(lmf, status="decoded", rnti=5)
    agent.kill()
    agent.wait()
    network.gnb.send(b"\0\x2ewhile no agent runs", 1)
    agent = network.agent("--hold", "0.2")
    assert network.core.receive() == (1, 60, b"\0\x2ewhile no agent runs")
    network.expect(lmf, status="decoded", rnti=5)

    last_words(agent)
    with pytest.raises(ConnectionError):
        network.core.receive()
    network.agent()
    network.start_gnb()
    network.expect(lmf, status="decoded")


def test_an_lmf_without_a_codebook_takes_a_gnbs_own_reports(network):
    lmf = network.lmf("--layout", "stream")
    gnb = network.stack.enter_context(closing(End.dial(network.lmf_n2)))
    gnb.send(n2.setup_request(PLMN, 1, "with our C"))
    assert gnb.receive()[2][:2] == n2.SETUP_RESPONSE
    values = network.site.to_rtoa(network.toa_ns[[1]])[0].tolist()
    items = [TrpItem(i, (Result(Rtoa(1, v), 2, 8),)) for i, v in zip(SQUARE, values, strict=True)]
    for data in b"junk", b"\0\x2fjunk", wrap_ngap(encode_pdu(Report(tuple(items), lmf_id=900))):
        gnb.send(data)
    assert until(lambda: decisions(lmf), "a decision")[0]["rnti"] == 899

    network.agent("--layout", "stream", "--group")
    network.start_gnb()
    network.expect(lmf, status="decoded", codebook_id=None)
    assert sum(last_words(lmf)["refused"].values()) == 2

    lmf = network.lmf("--layout", "stream")  # it has to ask for a key frame
    network.expect(lmf, status="decoded")


@pytest.mark.parametrize("name", ["n2-walk", "eight-trp-hall"])
def test_scenarios_via_n2(cli, name):
    summary = json.loads(cli("scenario", "run", name, "--via", "n2", "--json").stdout)
    epochs, gnbs = summary["epochs"], 1 + (name != "n2-walk")
    # A true delay of -1 ns has the value of a failure, so its TRP counts as not heard.
    assert summary["measured"] == summary["decoded"] + summary["fallback"] == epochs
    assert summary["causes"].get("not_heard", 0) == summary["fallback"] <= 2
    assert (summary["wrong_unflagged"], summary["max_toa_error_ns"] < 1.1) == (0, True)
    sizes = summary["standard_procedure"]["bytes"]
    assert sizes["responses"] == 82 * epochs * gnbs <= sizes["requests"] * 82 / 94
