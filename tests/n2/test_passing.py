"""An N2 source between a gNB and a core, on real sockets."""

import dataclasses
import random
import time
from contextlib import ExitStack, closing

import pytest

from oai_bridge.live.n2.settings import N2Settings
from oai_bridge.live.n2.source import N2Source
from oai_bridge.live.sctp import Listener, has_kernel_sctp
from oai_bridge.sites import load_site
from oai_codec.procedures import n2
from tests.n2.peers import PLMN, End, captured, free_address, set_up, until


class Bench:
    def __init__(self, stack, hold_s=0):
        self.stack, self.notes = stack, []
        self.listener = stack.enter_context(closing(Listener(free_address())))
        self.settings = N2Settings(address=free_address(), amf=self.listener.address, hold_s=hold_s)
        self.start()
        self.gnb, self.core = map(self.own, set_up(self.source.address, self.listener))

    def start(self, **changes):
        settings = dataclasses.replace(self.settings, **changes)
        self.source = self.own(N2Source(load_site("square-50"), 1, settings, self.notes.append))

    def own(self, opened):
        return self.stack.enter_context(closing(opened))

    def says(self, text):
        until(lambda: self.source.poll() or text in str(self.notes), text)


@pytest.fixture
def bench():
    with ExitStack() as stack:
        yield Bench(stack)


def test_a_whole_real_capture_passes_byte_for_byte(bench, shared_data):
    for row in captured(shared_data, "registered_ue", "ngap")[2:]:
        sender, receiver = (bench.gnb, bench.core) if row.uplink else (bench.core, bench.gnb)
        sender.send(row.data, row.stream)
        while b"oaib" in (frame := receiver.receive())[2]:  # the agent's own requests
            pass
        assert frame == (row.stream, 60, row.data)


def test_anything_passes_in_order_on_its_stream_to_a_slow_reader(bench):
    dice = random.Random(0)
    heads = [b"\0\x04", b"\xff", b"", b"\0\x14", b" \x1d", b"\0\x2f", b"\0\x32", b"\0\x08oaib"]
    sizes = [1, 7, 300, 9000] * 150 + [150_000]
    frames = [
        (dice.randrange(4), dice.choice([60, 0]), dice.choice(heads) + dice.randbytes(size))
        for size in sizes
    ]
    for sender, receiver in (bench.gnb, bench.core), (bench.core, bench.gnb):
        arrived = []
        for frame in frames:  # more than the sockets hold, before anything is read
            sender.association.send(frame)
        while len(arrived) < len(frames):
            sender.association.flush()
            arrived.append(receiver.receive())
        assert sorted(arrived, key=lambda f: f[0]) == sorted(frames, key=lambda f: f[0])
    assert bench.source.poll() == []


def test_a_core_that_restarts_gets_the_setup_again_and_the_gnb_notices_nothing(bench):
    bench.core.close()
    bench.listener.close()
    bench.says("no core at")
    bench.gnb.send(b"lost")
    until(lambda: bench.source.counts["dropped_ngap"] == 1, "a count")
    listener = bench.own(Listener(bench.listener.address))
    for answer in n2.SETUP_FAILURE + b"\0\0", None:
        core = bench.own(End.accept(listener))
        request = core.receive()[2]
        assert request == n2.setup_request(PLMN, 0xE00, "test")
        core.send(answer or n2.setup_response(request, "core"))
    bench.gnb.send(b"up", 1)
    core.send(b"down", 1)
    assert (core.receive(), bench.gnb.receive()) == ((1, 60, b"up"), (1, 60, b"down"))


def test_a_gnb_that_restarts_is_taken_but_a_second_one_is_not(bench):
    stranger = bench.own(End.dial(bench.source.address))
    stranger.send(n2.setup_request(PLMN, 0xE01, "other"))
    bench.says("a second gNB was turned away")
    bench.gnb.send(b"still here")
    assert bench.core.receive()[2] == b"still here"
    gnb, core = map(bench.own, set_up(bench.source.address, bench.listener))  # the old one hangs
    with pytest.raises(ConnectionError):
        bench.core.receive()
    gnb.close()
    with pytest.raises(ConnectionError):
        core.receive()


@pytest.mark.skipif(has_kernel_sctp(), reason="this kernel has SCTP")
@pytest.mark.parametrize("command", ["agent --srs offset=9", "lmf --layout standard"])
def test_a_kernel_without_sctp_is_named(cli, command, tmp_path):
    link = "--lmf" if command.startswith("agent") else "--listen"
    options = "--site", "square-50", "--n2", "127.0.0.1:0", link, f"ipc://{tmp_path}/link"
    done = cli(*command.split(), *options)
    assert (done.returncode, "modprobe sctp" in done.stderr) == (2, True)


def test_the_next_agent_takes_over_the_associations():
    with ExitStack() as stack:
        bench = Bench(stack, hold_s=30)

        def restart(**changes):
            bench.source.close()
            time.sleep(1)  # what a new process needs to start
            bench.start(**changes)

        bench.source.close()
        bench.gnb.send(b"\0\x2emeanwhile", 1)
        restart()
        assert bench.core.receive() == (1, 60, b"\0\x2emeanwhile")
        bench.core.send(b"\0\x04back", 1)
        assert bench.gnb.receive() == (1, 60, b"\0\x04back")

        other = bench.own(Listener(free_address()))
        restart(amf=other.address)
        assert bench.own(End.accept(other)).receive()[2] == n2.setup_request(PLMN, 0xE00, "test")
        with pytest.raises(ConnectionError):
            bench.core.receive()


def test_the_next_agent_keeps_the_gnb_although_the_core_went_meanwhile():
    with ExitStack() as stack:
        bench = Bench(stack, hold_s=30)
        bench.source.close()
        bench.core.close()
        time.sleep(1)
        bench.start()
        core = bench.own(End.accept(bench.listener))
        core.send(n2.setup_response(core.receive()[2], "core"))
        core.send(b"down", 1)
        assert bench.gnb.receive() == (1, 60, b"down")
