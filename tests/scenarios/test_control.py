import json

import numpy as np
import pytest
import zmq

from oai_scenarios import RelayControl, ScenarioError
from oai_scenarios.relay.channel import LOOKAHEAD, Channel, TrpLink
from oai_scenarios.relay.control import open_socket
from oai_scenarios.relay.rfsim import GnbPort, RfsimRelay
from tests.scenarios.signals import RATE_HZ, free_port

NOW = 5000
GOOD = {"at": 9000, "trps": {"1": {"delay_ns": 5}}}


def open_relay():
    channel = Channel([TrpLink()] * 2, RATE_HZ)
    channel.feed(0, NOW + LOOKAHEAD, None)
    return RfsimRelay(channel, [GnbPort(("127.0.0.1", free_port()), 2)])


@pytest.fixture(scope="module")
def ask():
    with open_relay() as relay, open_socket(zmq.REQ, relay.control_endpoint) as socket:

        def ask(*frames):
            socket.send_multipart(frames)
            return socket.recv_json()

        yield ask


def setting(change):
    return json.dumps({"version": 1, "op": "set", "changes": [GOOD, change]}).encode()


@pytest.mark.parametrize(
    ("message", "code", "reason"),
    [
        (b"", "malformed", "not JSON"),
        (b"\xff\x00\xfe", "malformed", "not JSON"),
        pytest.param(b"[" * 100_000, "malformed", "not JSON", id="deep"),
        (b"[1]", "malformed", "one JSON object"),
        (b'{"op": "status"}', "version", '"version": 1'),
        (b'{"version": 2, "op": "status"}', "version", '"version": 1'),
        (b'{"version": 1, "op": "reset"}', "invalid", "op"),
        (b'{"version": 1, "op": "set"}', "invalid", "needs a list of changes"),
        (setting({"at": NOW - 1, "trps": {"1": {}}}), "late", "4999 has passed"),
        (setting({"at": 1e4 + 0.5, "trps": {"1": {}}}), "invalid", "changes[2].at"),
        (setting({"trps": {}}), "invalid", "changes[2].trps"),
        (setting({"trps": {"3": {}}}), "invalid", "no TRP 3"),
        (setting({"trps": {"one": {}}}), "invalid", "trps.one"),
        (setting({"trps": {"1": {"delay": 1}}}), "invalid", "did you mean 'delay_ns'"),
        (setting({"trps": {"1": {"delay_ns": "1"}}}), "invalid", "delay_ns"),
        (setting({"trps": {"1": {"delay_ns": float("nan")}}}), "invalid", "finite"),
        (setting({"trps": {"1": {"delay_ns": -9000}}}), "invalid", "outside the relay's range"),
        (setting({"trps": {"1": {"paths": [{"excess_ns": 1e7}]}}}), "invalid", "outside"),
        (setting({"trps": {"1": {"gain_db": 1e6}}}), "invalid", "gain_db"),
        (setting({"trps": {"1": {"noise_rms": -1}}}), "invalid", "noise_rms"),
    ],
)
def test_a_bad_message_is_refused_and_changes_nothing(ask, message, code, reason):
    status = b'{"version": 1, "op": "status"}'
    before, reply = ask(status), ask(message)
    assert (reply["ok"], reply["code"], reply["version"], reply["now"]) == (False, code, 1, NOW)
    assert reason in reply["error"]
    assert ask(status) == before
    assert before["pending"] == 0


def test_two_frames_are_refused(ask):
    assert ask(setting(GOOD), b"")["code"] == "malformed"


def test_changes_are_acknowledged_with_their_timestamps():
    with open_relay() as relay, RelayControl(relay.control_endpoint) as control:
        assert control.set({1: {"delay_ns": np.float32(12.5)}}) == NOW
        assert control.schedule([(7000, {2: {"muted": True}}), (9000, {1: {}})]) == [7000, 9000]
        relay.channel.feed(8000, LOOKAHEAD, None)
        status = control.status()
        assert (status["now"], status["pending"]) == (8000, 1)
        assert (status["trps"]["1"]["delay_ns"], status["trps"]["2"]["muted"]) == (12.5, True)
        assert control.cancel() == 1
        with pytest.raises(ScenarioError, match="7999 has passed"):
            control.set({1: {}}, at=7999)


def test_a_missing_relay_is_an_error_each_time():
    with RelayControl(f"tcp://127.0.0.1:{free_port()}", timeout_s=0.05) as control:
        for _ in range(2):
            with pytest.raises(ScenarioError, match="no relay answers"):
                control.status()
