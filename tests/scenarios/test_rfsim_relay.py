import lzma
import signal
import socket
import struct
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress

import numpy as np
import pytest

from oai_scenarios import RelayControl, ScenarioError
from oai_scenarios.emulated.gnb import EmulatedGnb
from oai_scenarios.emulated.ue import EmulatedUe
from oai_scenarios.relay.channel import LOOKAHEAD, Channel, TrpLink
from oai_scenarios.relay.rfsim import GnbPort, RfsimRelay
from oai_scenarios.relay.wire import FORMATS
from oai_tracer import TClient
from tests.scenarios.signals import (
    RATE_HZ,
    SAMPLE_NS,
    delayed,
    eventually,
    free_port,
    noise_burst,
    pack,
    receive,
    timeline,
    unpack,
)

DELAYS = [7.389, 17.51, -21.786, 0.0]
# From OAI's sources: a table in NRPPA_Procedures, 0.2 / distance in develop.
LEAKS = {"A": [1, 0.2, 0.1, 0.05], "B": [1, 0.2, 0.1, 0.2 / 3]}
SIGNAL = np.pad(noise_burst(3000), (1000, 2000))


def as_received(name, rows):
    apart = np.abs(np.subtract.outer(range(len(rows)), range(len(rows))))
    return np.array(LEAKS.get(name, LEAKS["B"]))[apart] @ rows


def greeting(name, timestamp=1000):
    return pack(name, timestamp, [0j]) + pack(name, timestamp + 1, noise_burst(500))


@contextmanager
def relay_to_mocks(antennas=(4,), gain_db=0.0, **options):
    with ExitStack() as stack:
        servers = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in antennas]
        ports = [GnbPort(s.getsockname(), n) for s, n in zip(servers, antennas, strict=True)]
        links = [TrpLink(delay_ns=delay * SAMPLE_NS, gain_db=gain_db) for delay in DELAYS]
        yield stack.enter_context(RfsimRelay(Channel(links, RATE_HZ), ports, **options)), servers


def exchange(relay, servers, downlinks, uplink):
    """One UE connection; returns what the UE got and what each gNB got."""

    def gnb(server, downlink):
        with server.accept()[0] as peer:
            peer.sendall(downlink)
            return receive(peer)

    with ThreadPoolExecutor() as pool, socket.create_connection(relay.ue_address, 30) as ue:
        gnbs = pool.map(gnb, servers, downlinks)
        heard = receive(ue, len(downlinks[0]))
        if heard:
            ue.sendall(uplink)
            ue.shutdown(socket.SHUT_WR)
        return heard, list(gnbs)


@pytest.mark.parametrize("antennas", [(4,), (3, 1)])
@pytest.mark.parametrize("name", FORMATS)
def test_each_trp_gets_its_delay_after_the_simulators_mixing(name, antennas):
    uplink = pack(name, 2000, SIGNAL[:2500]) + pack(name, 4500, SIGNAL[2500:])
    downlinks = [greeting(name, 1000 + 99 * n) for n in range(len(antennas))]
    with relay_to_mocks(antennas) as (relay, servers):
        for _ in range(2):  # a second UE may start at an earlier timestamp
            heard, received = exchange(relay, servers, downlinks, uplink)
            assert heard == downlinks[0]
            blocks = [unpack(name, data) for data in received]
            assert {b[-1][0] + b[-1][1].shape[1] for b in blocks} == {8000 - LOOKAHEAD}
            rows = np.vstack([as_received(name, timeline(b, 2000, 6000)) for b in blocks])
            assert np.abs(rows - [delayed(SIGNAL, delay) for delay in DELAYS]).max() < 2
        relay.check()


@pytest.mark.parametrize(("folder", "name"), [("nrppa_2025", "A"), ("develop_2026w11", "B")])
def test_recorded_streams_pass_through_the_relay(shared_data, folder, name):
    def recorded(part):
        file = shared_data / "oai" / folder / "rfsim_wire" / f"{part}.bin.xz"
        return lzma.decompress(file.read_bytes())

    signal_bytes = recorded("1ant_ue_to_gnb_signal")
    sent = unpack(name, signal_bytes)
    start, length = sent[0][0], 4 * 30720
    # The recorded start lies millions of samples before the recorded signal: a timestamp gap.
    uplink = recorded("1ant_ue_to_gnb_start") + signal_bytes + pack(name, start + length - 1, [0j])
    with relay_to_mocks() as (relay, servers):
        for antennas in "1ant", "2ant":
            downlink = recorded(f"{antennas}_gnb_to_ue_start")
            downlink += recorded(f"{antennas}_gnb_to_ue_signal")
            heard, (received,) = exchange(relay, servers, [downlink], uplink)
            assert heard == downlink
        relay.check()
    late = [block for block in unpack(name, received) if block[0] >= start - 1000]
    rows = as_received(name, timeline(late, start - 1000, length + 1000))
    (original,) = timeline(sent, start - 1000, length + 1000)
    for row, delay in zip(rows, DELAYS, strict=True):
        assert np.linalg.norm(row - delayed(original, delay)) < 0.01 * np.linalg.norm(original)


def test_silence_costs_one_sample_per_block():
    uplink = b"".join(pack("B", 30720 * n, np.zeros(30720)) for n in range(1, 4))
    with relay_to_mocks() as (relay, servers):
        _, (received,) = exchange(relay, servers, [greeting("B")], uplink)
    assert [rows.shape for _, rows in unpack("B", received)] == [(4, 1)] * 3


def test_a_greeting_alone_is_enough():
    alone = pack("A", 1000, [0j])
    with relay_to_mocks() as (relay, servers):
        heard, (received,) = exchange(relay, servers, [alone], pack("A", 2000, SIGNAL))
    assert heard == alone
    assert unpack("A", received)


def test_ue_antennas_add_up_with_the_gains_of_format_d():
    block = pack("D", 2000, [SIGNAL, SIGNAL])
    uplink = block[:24] + struct.pack("<2f", 0, -20) + block[32:]
    with relay_to_mocks() as (relay, servers):
        _, (received,) = exchange(relay, servers, [greeting("D")], uplink)
    rows = as_received("D", timeline(unpack("D", received), 2000, 6000))
    assert np.abs(rows[3] - 1.1 * SIGNAL).max() < 2


def test_clipping_is_counted_and_told():
    notes = []
    with relay_to_mocks(gain_db=40, note=notes.append) as (relay, servers):
        _, (received,) = exchange(relay, servers, [greeting("B")], pack("B", 2000, SIGNAL))
        assert relay.channel.status()["clipped_samples"] > 1000
    assert np.abs(timeline(unpack("B", received), 2000, 6000).real).max() == 32767
    assert any("clipped" in note for note in notes)


@pytest.mark.parametrize(
    ("options", "gnbs", "ue", "message"),
    [
        ({"wire": FORMATS["A"]}, "B", "B", r"127.0.0.1:\d+ speaks wire format B, not A"),
        ({}, "BA", "B", "speaks wire format A, not B"),
        ({}, "B", "A", "the UE does not speak wire format B"),
        ({}, "A", "B", "the UE does not speak wire format A"),
    ],
)
def test_a_format_mismatch_is_named(options, gnbs, ue, message):
    with relay_to_mocks([4 // len(gnbs)] * len(gnbs), **options) as (relay, servers):
        with suppress(OSError):  # the relay hangs up on unread bytes
            exchange(relay, servers, list(map(greeting, gnbs)), pack(ue, 2000, SIGNAL) * 2)
        with pytest.raises(ScenarioError, match=message):
            eventually(relay.check)


def test_the_command_relays_obeys_and_ends_on_sigterm():
    port, endpoint = free_port(), f"tcp://127.0.0.1:{free_port()}"
    with EmulatedGnb(2, wire=FORMATS["C"]) as gnb, RelayControl(endpoint, 60) as control:
        options = f"--listen {port} --gnb {gnb.address[1]} --antennas 2 --control {endpoint}"
        command = [sys.executable, "-m", "oai_bridge", "relay", *options.split()]
        with subprocess.Popen([*command, "--delays-ns", "50,-70"], stderr=subprocess.PIPE) as relay:
            try:
                assert control.status()["state"] == "waiting_for_ue"
                with EmulatedUe(("127.0.0.1", port)), TClient(*gnb.t_address) as tracer:

                    def latest():
                        return [epoch.toa_ns for block in tracer.poll() for epoch in block][-1:]

                    assert eventually(latest) == [(50, -70)]
                    control.set({2: {"delay_ns": 333}})
                    eventually(lambda: latest() == [(50, 333)])
                    assert control.status()["format"] == "C"
                    relay.send_signal(signal.SIGTERM)
                    assert relay.wait(30) == 0
            finally:
                relay.kill()
            assert b"Traceback" not in relay.stderr.read()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--gnb nowhere", "not an address"),
        ("--gnb 1 --gnb 2 --antennas 1 --antennas 1 --antennas 1", "once for each --gnb"),
        ("--delays-ns 1,2", "give 4 numbers"),
        ("--delays-ns 1,2,3,nan", "finite"),
        ("--delays-ns 1,2,3,1e9", "outside the relay's range"),
        ("--listen 0.0.0.0:0", "not a loopback address"),
        ("--listen 0 --control tcp://*:*", "not a loopback address"),
        ("--listen 0 --control 4045", "cannot use 4045"),
        ("--radio zmq", "needs --ue-tx"),
    ],
)
def test_bad_options(cli, options, message):
    result = cli("relay", *options.split())
    assert result.returncode == 2
    assert message in result.stderr


def test_a_taken_port_is_named(cli):
    with socket.create_server(("127.0.0.1", 0)) as server:
        result = cli("relay", "--listen", server.getsockname()[1])
    assert result.returncode == 2
    assert "cannot listen on 127.0.0.1" in result.stderr
