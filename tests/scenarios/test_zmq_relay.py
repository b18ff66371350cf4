from contextlib import ExitStack

import numpy as np
import pytest
import zmq

from oai_scenarios import RelayControl, ScenarioError
from oai_scenarios.relay.base import ANY_PORT
from oai_scenarios.relay.channel import Channel, TrpLink
from oai_scenarios.relay.control import open_socket
from oai_scenarios.relay.zmq_radio import WINDOW_S, ZmqRelay
from tests.scenarios.signals import RATE_HZ, SAMPLE_NS, delayed, noise_burst

DELAYS = [3.25, -12.6]
SIGNAL = np.pad(noise_burst(4000), 2000) / np.float32(32767)


class Radios:
    """A UE and two gNBs of one antenna each, as the ZMQ radio's description has them."""

    def __init__(self, stack):
        sockets = [stack.enter_context(open_socket(zmq.REP, ANY_PORT)) for _ in range(3)]
        ue_tx, *gnb_tx = (socket.getsockopt_string(zmq.LAST_ENDPOINT) for socket in sockets)
        channel = Channel([TrpLink(delay_ns=delay * SAMPLE_NS) for delay in DELAYS], RATE_HZ)
        self.relay = stack.enter_context(
            ZmqRelay(channel, ue_tx=ue_tx, ue_rx=ANY_PORT, gnb_tx=gnb_tx, gnb_rx=[ANY_PORT] * 2)
        )
        self.tx = sockets
        self.rx = [stack.enter_context(open_socket(zmq.REQ, e)) for e in self.relay.rx_endpoints]
        self._asked = set()

    def send(self, radio, samples):
        assert self.tx[radio].poll(30_000)
        assert self.tx[radio].recv() == b"\0"
        self.tx[radio].send(samples)

    def read(self, radio, count, patience_ms=30_000):
        samples = np.zeros(0, np.complex64)
        while len(samples) < count:
            if radio not in self._asked:
                self.rx[radio].send(b"\0")
            self._asked.add(radio)
            if not self.rx[radio].poll(patience_ms):
                break
            self._asked.remove(radio)
            reply = np.frombuffer(self.rx[radio].recv(), np.complex64)
            assert 0 < len(reply) <= 300_000
            samples = np.append(samples, reply)
        return samples


@pytest.fixture
def radios():
    with ExitStack() as stack:
        yield Radios(stack)


def test_uplink_is_delayed_per_trp_and_the_first_downlink_passes(radios):
    radios.send(2, SIGNAL * 2)
    radios.send(1, SIGNAL)
    assert np.array_equal(radios.read(0, len(SIGNAL)), SIGNAL)
    radios.send(0, SIGNAL)
    # Every sample arrives although the UE sends no more: held-back ones could deadlock the radios.
    for radio, delay in enumerate(DELAYS, 1):
        assert np.abs(radios.read(radio, len(SIGNAL)) - delayed(SIGNAL, delay)).max() < 1 / 32767

    with RelayControl(radios.relay.control_endpoint) as control:
        assert control.status()["state"] == "running"
        control.set({1: {"delay_ns": 100 * SAMPLE_NS}}, at=len(SIGNAL))
    radios.send(0, SIGNAL)
    assert np.abs(radios.read(1, len(SIGNAL)) - np.roll(SIGNAL, 100)).max() < 1 / 32767


def test_a_receiver_is_paced_by_what_its_own_radio_sends(radios):
    window = int(WINDOW_S * RATE_HZ)
    radios.send(1, np.zeros(window + 5000, np.complex64))
    assert len(radios.read(0, window)) == window
    assert len(radios.read(0, 1, patience_ms=300)) == 0
    radios.send(0, np.zeros(1000, np.complex64))
    assert len(radios.read(0, 1)) == 1000


def test_a_peer_that_sends_no_samples_is_named(radios):
    radios.send(0, b"hello")
    with pytest.raises(ScenarioError, match="5 bytes, which are not float32"):
        radios.relay.wait()
