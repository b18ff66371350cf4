import io
import lzma
import socket
import struct
import threading
import time
from contextlib import contextmanager

import pytest

from oai_tracer import InputError, InputWarning, ReadOptions, TClient, TDisconnectedError, TWriter
from oai_tracer.events import FREQUENCY_EVENT, PHY_DEBUG_EVENT, TOA_EVENT
from tests.tracer.builders import read, toa_recording


@contextmanager
def connected(**arguments):
    """A client, and the server's end of its connection."""
    with (
        socket.create_server(("127.0.0.1", 0)) as server,
        TClient("127.0.0.1", server.getsockname()[1], **arguments) as client,
        server.accept()[0] as peer,
    ):
        peer.settimeout(10)
        yield client, peer


def poll_until(client, done):
    epochs, deadline = [], time.monotonic() + 20
    while not done(epochs):
        assert time.monotonic() < deadline
        epochs += [epoch for block in client.poll(0.05) for epoch in block]
    return epochs


def drain(client):
    epochs = []
    for _ in range(2000):
        try:
            epochs += [epoch for block in client.poll(0.05) for epoch in block]
        except TDisconnectedError:
            return epochs
    raise AssertionError("the client never saw the end")


def send_and_leave(peer, data):
    peer.sendall(data)
    peer.shutdown(socket.SHUT_WR)


def test_handshake_prompt_epochs_timeout_and_disconnect():
    recording, tee = toa_recording([(7, 8, [1, 2]), (7, 16, [3, 4])]), io.BytesIO()
    preamble = TWriter().preamble()
    with connected(tee=tee) as (client, peer):
        assert client.poll(0.01) == []
        peer.sendall(preamble)
        poll_until(client, lambda _: client.enabled)
        assert peer.recv(99) == struct.pack("<B4i", 1, 3, 0, 0, 1)
        peer.sendall(recording[len(preamble) : -5])
        assert [epoch.toa_ns for epoch in poll_until(client, len)] == [(1, 2)]
        peer.shutdown(socket.SHUT_WR)
        assert drain(client) == []
        with pytest.warns(InputWarning, match="middle of the record"):
            client.close()
    assert tee.getvalue() == recording[:-48]


def test_a_server_that_waits_for_a_command_gets_one():
    with connected() as (client, peer):
        started = time.monotonic()
        poll_until(client, lambda _: time.monotonic() > started + 1.2)
        assert client.poll(0) == []
        assert peer.recv(9) == b"\x02"


def test_nobody_listening():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(TDisconnectedError, match="--T_stdout"):
            TClient("127.0.0.1", reserved.getsockname()[1])


@pytest.mark.parametrize(
    ("greeting", "cause"),
    [(b"SSH-2.0-something else entirely\r\n", "not a T tracer"), (TWriter().preamble(), "NOPE")],
)
def test_a_wrong_peer_or_event_is_refused(greeting, cause):
    with connected(events=["NOPE"]) as (client, peer):
        peer.sendall(greeting)
        with pytest.raises(InputError, match=cause):
            drain(client)


@pytest.mark.filterwarnings("ignore::oai_tracer.InputWarning")
@pytest.mark.parametrize(
    ("version", "toa", "enabled"),
    [
        ("develop_2026w11", "oai", {TOA_EVENT}),
        ("develop_2026w11", "refined", {TOA_EVENT, FREQUENCY_EVENT}),
        ("nrppa_2025", "oai", {PHY_DEBUG_EVENT, FREQUENCY_EVENT}),
    ],
)
def test_a_real_connection_replayed(shared_data, version, toa, enabled):
    folder, tee = shared_data / "oai" / version / "t_socket", io.BytesIO()
    data = lzma.decompress((folder / "gnb_to_tracer.bin.xz").read_bytes())
    theirs = (folder / "tracer_to_gnb.bin").read_bytes()
    with connected(options=ReadOptions(toa=toa), tee=tee) as (client, peer):
        sender = threading.Thread(target=send_and_leave, args=(peer, data))
        sender.start()
        epochs = drain(client)
        sender.join()
        ours = peer.makefile("rb").read(len(theirs))
    assert set(client.enabled) == enabled
    assert (ours[:5], sum(ours[5:])) == (theirs[:5], len(enabled))
    assert epochs == read(data, toa=toa)[0]
    assert len(epochs) == 3
    assert tee.getvalue() == data
