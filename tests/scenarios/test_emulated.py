import lzma
import socket
import struct
import threading
from contextlib import ExitStack

import numpy as np
import pytest

from oai_scenarios import Attach, ScenarioError, backends, open_radio, radio
from oai_scenarios.carrier import Carrier
from oai_scenarios.emulated import srs
from oai_scenarios.emulated.gnb import EmulatedGnb
from oai_scenarios.emulated.t_server import TServer
from oai_scenarios.emulated.ue import EmulatedUe
from oai_scenarios.relay.channel import Channel, TrpLink
from oai_scenarios.relay.rfsim import GnbPort, RfsimRelay
from oai_scenarios.sync import TProbe
from oai_tracer import ReadOptions
from oai_tracer.events import FREQUENCY_EVENT, TOA_EVENT
from tests.scenarios.playing import SQUARE, TWO_GNBS, errors_ns, play, write_scenario
from tests.scenarios.signals import RATE_HZ, eventually, free_port, timeline, unpack

WALK = 'path = { kind = "walk", step_m = 7 }\n'


@pytest.mark.parametrize(("geometry", "toa"), [(SQUARE, "refined"), (TWO_GNBS, "oai")])
def test_every_epoch_measures_its_injected_delay(tmp_path, geometry, toa):
    first, second, *_ = (trp.id for trp in geometry.trps)
    text = f"""drift = {{ swing_ns = 300, period_epochs = 9 }}
    fault = [
        {{ kind = "silent", trp = {first}, start = 3, stop = 6 }},
        {{ kind = "nlos", trp = {second}, start = 5, bias_ns = 33.3 }},
    ]"""
    threads = threading.active_count()
    with open_radio(write_scenario(tmp_path, WALK + text, 20), geometry) as running:
        assert (running.kind, running.finished, running.truth(0, 8)) == ("emulated", False, None)
        errors = errors_ns(running, play(running, geometry, toa))
        eventually(lambda: running.finished)
        assert running.truth(*running.occasion(20)) is running.truth(*running.occasion(-1)) is None
    assert len(errors) == 20 * len(geometry.trps) - 3
    assert max(map(abs, errors)) <= (0.1 if toa == "refined" else 0.6)
    assert running.truth(*running.occasion(7)).epoch == 7
    assert threading.active_count() <= threads


def test_the_whole_measurable_range_is_within_a_nanosecond(tmp_path, monkeypatch):
    monkeypatch.setattr(radio, "CHANGES_PER_REQUEST", 7)
    text = 'path = { kind = "fixed", position_m = [40, 55] }\n'
    text += "drift = { offset_ns = -6290, ns_per_epoch = 505 }"
    with open_radio(write_scenario(tmp_path, text, 25), SQUARE) as running:
        assert max(map(abs, errors_ns(running, play(running, SQUARE)))) <= 1


def test_frames_are_unwrapped_by_the_relays_clock():
    carrier, cycle = Carrier(), 1024 * 20
    now = (3 * cycle + 45) * 30720
    assert carrier.slot_count(2, 5, now) == 3 * cycle + 45
    assert carrier.slot_count(1023, 8, now) == 3 * cycle - 12
    assert carrier.frame_and_slot(3 * cycle - 12) == (1023, 8)


def test_the_srs_is_the_waveform_that_oais_ue_sends(shared_data):
    file = shared_data / "oai/develop_2026w11/rfsim_wire/1ant_ue_to_gnb_signal.bin.xz"
    start, (real,) = unpack("B", lzma.decompress(file.read_bytes()))[1]
    assert start == srs.slot_start(start // 30720 + 1)
    (ours,) = timeline([(0, srs.sounding_slot() @ [1, 1j])], 0, 30720)
    real[-2192:] = 0  # the last symbol holds PUCCH
    assert abs(np.vdot(ours, real)) > 0.999 * np.linalg.norm(ours) * np.linalg.norm(real)


def test_the_t_server_obeys_commands_and_forgets_them_on_disconnect():
    def settles(frequency, toa):
        def reached():
            server.poll()
            return (server.wants(FREQUENCY_EVENT), server.wants(TOA_EVENT)) == (frequency, toa)

        return eventually(reached)

    server = TServer()
    for _ in range(2):
        with socket.create_connection(server.address) as client:
            client.sendall(b"\2" + struct.pack("<Bi2i", 1, 3, 0, 0))
            server.poll()
            client.sendall(struct.pack("<i", 1))
            assert settles(False, True)
            client.sendall(struct.pack("<Bi2i", 0, 2, 0, 2))
            assert settles(True, False)
        assert settles(False, False)
    server.close()


@pytest.mark.parametrize("folder", ["nrppa_2025", "develop_2026w11"])
def test_the_start_up_probe_reads_a_recorded_t_socket(shared_data, folder):
    file = shared_data / "oai" / folder / "t_socket" / "gnb_to_tracer.bin.xz"

    def gnb():
        with server.accept()[0] as client:
            client.sendall(lzma.decompress(file.read_bytes()))
            while client.recv(1 << 16):
                pass

    with socket.create_server(("127.0.0.1", 0)) as server:
        (thread := threading.Thread(target=gnb)).start()
        with TProbe(server.getsockname(), ReadOptions(toa="refined")) as probe:
            toas_ns = eventually(probe.poll)[0].toa_ns
        thread.join()
    assert toas_ns == pytest.approx([120.3, 285.0, 354.6, 242.8], abs=1)


@pytest.fixture
def running_parts():
    """A gNB, a relay and a UE that the scenario did not start."""
    with ExitStack() as stack:

        def start(antennas=4, rate_hz=RATE_HZ, with_ue=True):
            gnb = stack.enter_context(EmulatedGnb(antennas))
            channel = Channel([TrpLink()] * antennas, rate_hz)
            relay = stack.enter_context(RfsimRelay(channel, [GnbPort(gnb.address, antennas)]))
            ue = with_ue and stack.enter_context(EmulatedUe(relay.ue_address))
            return Attach([gnb.t_address], control=relay.control_endpoint), ue

        yield start


def test_attach_twice_then_name_a_stall(tmp_path, running_parts, monkeypatch):
    attach, ue = running_parts()
    scenario = write_scenario(tmp_path, WALK, 3)
    with open_radio(scenario, SQUARE, attach=attach) as running:
        assert max(map(abs, errors_ns(running, play(running, SQUARE)))) <= 1
    with open_radio(scenario, SQUARE, attach=attach) as running:
        ue.__exit__()
        monkeypatch.setattr(radio, "STALL_TIMEOUT_S", 0.5)
        with pytest.raises(ScenarioError, match="no UE is connected"):
            eventually(running.check)


def test_attach_brings_a_relay_when_none_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(backends, "RELAY_LOOKUP_S", 0.05)
    with ExitStack() as stack:
        gnb = stack.enter_context(EmulatedGnb(4))
        attach = Attach([gnb.t_address], [gnb.address], free_port(), f"ipc://{tmp_path}/none")

        def note(text):
            if text.startswith("waiting for the UE"):
                stack.enter_context(EmulatedUe(("127.0.0.1", attach.ue_port)))

        scenario = write_scenario(tmp_path, WALK, 3)
        with open_radio(scenario, SQUARE, attach=attach, note=note) as running:
            assert max(map(abs, errors_ns(running, play(running, SQUARE)))) <= 1


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"antennas": 2}, r"\[2\] antennas, but the site needs \[4\]"),
        ({"with_ue": False}, "no UE is connected"),
        ({"rate_hz": 46.08e6}, "ns off the relay's delays"),
    ],
)
def test_a_wrong_setup_never_starts(tmp_path, running_parts, monkeypatch, parts, message):
    monkeypatch.setattr(radio, "SYNC_TIMEOUT_S", 2)
    attach, _ = running_parts(**parts)
    refusal = pytest.raises(ScenarioError, match=message)
    with refusal, open_radio(write_scenario(tmp_path, WALK, 3), SQUARE, attach=attach):
        pass
