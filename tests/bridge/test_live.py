"""`agent` and `lmf` as real processes, fed by T servers of the test's own."""

import contextlib
import dataclasses
import json
import shutil
import socket
import subprocess
import sys
import threading
import time
from importlib.resources import files

import numpy as np
import pytest
import zmq

from oai_bridge.codebooks import codebook_site, site_codebook
from oai_bridge.errors import BridgeError
from oai_bridge.live.security import Security, load_keys
from oai_bridge.locate.locator import native_cells
from oai_bridge.sites import load_site
from oai_codec.codebook import save_codebook
from tests.bridge.links import flight_ns
from tests.bridge.recordings import WRITER, toa_event
from tests.released.surface import json_keys
from tests.released.test_api import RELEASES

TIMEOUT_S = 60


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def wait_for(condition, what):
    deadline = time.monotonic() + TIMEOUT_S
    while not condition():
        assert time.monotonic() < deadline, f"never happened: {what}"
        time.sleep(0.02)


class Network:
    """Two gNBs of two antennas that hear one UE, in real time, an SRS every other frame."""

    def __init__(self, folder):
        text = files("oai_bridge.sites").joinpath("builtin/square-100.toml").read_text()
        for antenna in 2, 3:
            text = text.replace(f"antenna = {antenna},", f"antenna = {antenna}, gnb = 2,")
        self.folder, self.site_file = folder, folder / "site.toml"
        self.site_file.write_text(text)
        self.site, self.sites = load_site(self.site_file), {}
        self.codebook_file = folder / "live.codebook"
        self.use_codebook(10, codebook_id=1)
        self.toa_ns = flight_ns(self.site, 512).round()
        self.toa_ns[::16] = [0, 240, 0, 240]  # infeasible
        self.endpoint = f"tcp://127.0.0.1:{free_port()}"
        self.servers = [socket.create_server(("127.0.0.1", 0)) for _ in range(2)]
        self.clients, self.processes, self.skew_s = {}, [], 0
        self.stop = threading.Event()
        self.thread = threading.Thread(target=self._serve)
        self.thread.start()

    def use_codebook(self, cell_size_m, codebook_id):
        book = site_codebook(self.site.with_cell_size(cell_size_m), "paper")
        tie = {**book.site, "made_for": self.site.digest}
        save_codebook(dataclasses.replace(book, id=codebook_id, site=tie), self.codebook_file)
        self.sites = {**self.sites, codebook_id: codebook_site(book)}

    def _serve(self):
        for server in self.servers:
            server.setblocking(False)
        for index in range(400, 400 + 50 * 4 * TIMEOUT_S):  # starts near the frames' wrap-around
            if self.stop.wait(0.02):
                return
            now_s = time.time() + self.skew_s
            for gnb, server in enumerate(self.servers):
                with contextlib.suppress(BlockingIOError):
                    client = server.accept()[0]
                    self.drop(gnb)
                    client.sendall(WRITER.preamble())
                    self.clients[gnb] = client
                own = self.toa_ns[index % 512, 2 * gnb : 2 * gnb + 2]
                with contextlib.suppress(OSError, KeyError):
                    self.clients[gnb].sendall(toa_event(own, 2 * index, now_s))

    def drop(self, gnb):
        if client := self.clients.pop(gnb, None):
            client.close()

    def start(self, *arguments):
        out, err = (self.folder / f"{len(self.processes)}.{kind}" for kind in ("out", "err"))
        command = [sys.executable, "-m", "oai_bridge", *arguments, "--site", self.site_file]
        with out.open("w") as stdout, err.open("w") as stderr:
            process = subprocess.Popen(list(map(str, command)), stdout=stdout, stderr=stderr)
        process.out, process.err = out, err
        self.processes.append(process)
        return process

    def lmf(self, *more):
        return self.start("lmf", "--listen", self.endpoint, "--codebook", self.codebook_file, *more)

    def agent(self, gnb, *more):
        port = self.servers[gnb - 1].getsockname()[1]
        return self.start("agent", "--gnb", gnb, "--t-socket", port, "--lmf", self.endpoint, *more)

    def expect(self, lmf, count=20, **wanted):
        """Wait for `count` further such decisions, and check the cell of every one so far."""
        start = len(decisions(lmf))

        def enough():
            assert lmf.poll() is None, lmf.err.read_text()
            return sum(wanted.items() <= d.items() for d in decisions(lmf)[start:]) >= count

        wait_for(enough, wanted)
        for decision in decisions(lmf):
            if decision["status"] == "faulty":
                assert decision["cell"] is None
                continue
            site = self.sites.get(decision["codebook_id"], self.site)
            cell = native_cells(site, site.to_rtoa(self.toa_ns[[decision["frame"] // 2]]))
            assert [[decision["cell_x"], decision["cell_y"]]] == site.cell_xy(cell).tolist()

    def close(self):
        self.stop.set()
        self.thread.join()
        for process in self.processes:
            process.kill()
            process.wait()
        for opened in (*self.servers, *self.clients.values()):
            opened.close()


def decisions(lmf):
    return [json.loads(line) for line in lmf.out.read_text().split("\n")[:-1]]


def last_words(process):
    process.terminate()
    assert process.wait(TIMEOUT_S) == 0
    return json.loads(process.err.read_text().splitlines()[-1])


@pytest.fixture
def network(tmp_path):
    with contextlib.closing(Network(tmp_path)) as opened:
        yield opened


def test_restarts_give_faults_and_fallbacks_but_never_a_wrong_cell(network):
    lmf, first, second = network.lmf(), network.agent(1), network.agent(2, "--layout", "per_trp")
    network.expect(lmf, status="decoded")
    network.expect(lmf, 2, status="flagged", cause="infeasible")

    second.kill()
    network.expect(lmf, status="faulty", cause="missing")
    network.agent(2, "--batch", "4", "--grammar", "legacy")
    network.expect(lmf, 60, status="decoded")

    network.drop(0)  # the gNB restarts
    wait_for(lambda: first.err.read_text().count("reading GNB_PHY") == 2, "a reconnection")
    network.expect(lmf, status="decoded")

    lmf.kill()
    network.use_codebook(25, codebook_id=1)  # other tables under the id that the agents hold
    lmf = network.lmf()
    network.expect(lmf, 60, status="decoded")

    counts, summary = last_words(first), last_words(lmf)
    printed = {"lmf line": decisions(lmf)[0], "lmf end": summary, "agent end": counts}
    for name, keys in (item for release in RELEASES for item in release["live"].items()):
        assert set(keys.split()) <= set(json_keys(json.dumps(printed[name])))
    assert counts["dropped_reports"] > 0
    assert counts["reports"] + counts["dropped_reports"] >= counts["epochs"]
    assert summary["epochs"] == len(decisions(lmf))
    assert 0 < summary["latency_ms"]["p50"] <= summary["latency_ms"]["p99"]


def test_a_new_codebook_waits_for_every_gnb_and_starts_at_the_named_frame(network):
    lmf, _ = network.lmf("--deadline", "0.3"), network.agent(1)
    network.expect(lmf, 1, cause="missing")
    network.codebook_file.write_bytes(b"half a file")
    wait_for(lambda: "stays as it is" in lmf.err.read_text(), "a refusal of the file")
    network.use_codebook(25, codebook_id=2)
    network.expect(lmf, 40, cause="missing")
    assert "all gNBs hold" not in lmf.err.read_text()

    network.agent(2)
    network.expect(lmf, status="decoded", codebook_id=2)
    frame = int(lmf.err.read_text().split("from frame ")[1].split()[0])
    after = [d for d in decisions(lmf) if d["codebook_id"] == 2]
    assert min((d["frame"] - frame + 512) % 1024 - 512 for d in after) in (0, 1)


def test_curve_admits_only_listed_agents_and_bad_peers_are_told_why(network, cli, tmp_path):
    (tmp_path / "agents").mkdir()
    for name in "lmf", "agents/gnb", "stranger":
        assert cli("keygen", tmp_path / name).returncode == 0
    assert (tmp_path / "lmf.key_secret").stat().st_mode & 0o077 == 0
    assert cli("keygen", tmp_path / "lmf").returncode == 2

    def keys(name):
        return "--secret-key", tmp_path / f"{name}.key_secret", "--lmf-key", tmp_path / "lmf.key"

    lmf = network.lmf(
        "--secret-key", tmp_path / "lmf.key_secret", "--agent-keys", tmp_path / "agents"
    )
    network.agent(1, *keys("agents/gnb"))
    stranger = network.agent(2, *keys("stranger"))
    wait_for(lambda: "reading GNB_PHY" in stranger.err.read_text(), "the stranger's start")
    network.expect(lmf, 60, cause="missing")
    assert "gNB 2" not in lmf.err.read_text()
    key = load_keys(tmp_path / "stranger.key")[0].decode()
    assert [end.err.read_text().count(key) for end in (lmf, stranger)] == [1, 1]
    shutil.copy(tmp_path / "stranger.key", tmp_path / "agents")
    network.expect(lmf, status="decoded")
    stranger.kill()

    keyless = network.agent(2)
    wait_for(lambda: "--secret-key" in keyless.err.read_text(), "the agent's advice")
    wait_for(lambda: "handshake has failed" in lmf.err.read_text(), "the LMF side's advice")
    keyless.kill()

    other_terms = network.agent(2, *keys("agents/gnb"), "--ie-id", "60000")
    assert other_terms.wait(TIMEOUT_S) == 2
    assert "ie_id = 65000" in other_terms.err.read_text()


def test_a_gnb_whose_clock_is_ahead_shows_in_the_latency(network):
    network.skew_s = 3
    lmf = network.lmf()
    network.agent(1, "--layout", "standard"), network.agent(2, "--layout", "packed_native")
    network.expect(lmf, cause="native_layout")
    assert last_words(lmf)["latency_ms"]["min"] < -1000
    assert "synchronize" in lmf.err.read_text()


def test_the_lmf_side_gives_estimates_and_names_a_trp_whose_clock_is_off(network):
    network.toa_ns = flight_ns(network.site, 512).round() + np.array([0, 0, 150, 0])
    lmf = network.lmf()
    network.agent(1, "--layout", "standard"), network.agent(2, "--layout", "standard")
    network.expect(lmf, 80, cause="native_layout")
    summary, last = last_words(lmf), [d for d in decisions(lmf) if d["cell"]][-1]
    assert summary["suspect_trps"] == [3]
    assert summary["diagnosis"][-1] in lmf.err.read_text().splitlines()
    cell = network.site.cell_at([last["estimate_x_m"], last["estimate_y_m"]])
    assert network.site.cell_name(cell[0]) == last["cell"]


def test_a_bad_header_gets_a_refusal_and_is_counted(network):
    lmf = network.lmf()
    with zmq.Context() as context, context.socket(zmq.DEALER) as peer:
        peer.linger, peer.rcvtimeo = 0, TIMEOUT_S * 1000
        peer.connect(network.endpoint)
        for header in b"\xff", b'{"version": 2}':
            peer.send(header)
            assert "protocol version 1" in peer.recv_json()["cause"]
    assert sum(last_words(lmf)["refused"].values()) == 2


@pytest.mark.parametrize(
    "endpoint", ["tcp://0.0.0.0:4046", "tcp://*:4046", "tcp://[::]:4046", "tcp://eth0:4046"]
)
def test_other_addresses_need_keys_or_the_insecure_flag(endpoint):
    with pytest.raises(BridgeError, match=r"not a loopback address.*--insecure"):
        Security().check(endpoint)
    Security(insecure=True).check(endpoint)
