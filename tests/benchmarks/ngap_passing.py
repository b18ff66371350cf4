"""What passing an NGAP message costs the agent, against a bare Python forwarder in the same run.

    python -m tests.benchmarks.ngap_passing [NAME.ngap.txt]

Each forwarder is a process of its own, which is sent one message at a time. With a file of
captured NGAP, its registration and its NRPPa are measured too.
"""

import multiprocessing
import os
import select
import statistics
import sys
import time
from pathlib import Path

from oai_bridge.live.n2.settings import N2Settings
from oai_bridge.live.n2.source import N2Source
from oai_bridge.live.sctp import Listener, has_kernel_sctp
from oai_bridge.sites import load_site
from tests.n2.peers import End, free_address, set_up

MESSAGES, ROUNDS = 2000, 9
NAS = [(True, 1, b"\x00\x2e" + bytes(70)), (False, 1, b"\x00\x04" + bytes(70))]


def bare(address, amf, control):
    """select, receive and send, on blocking sockets. Stream and protocol go along untouched."""
    listener = Listener(address)
    control.send("ready")
    gnb, core = End.accept(listener), End.dial(amf)
    ends = {gnb.association._socket: core.association._socket}
    ends |= {b: a for a, b in ends.items()}
    buffer, kernel = memoryview(bytearray(1 << 16)), has_kernel_sctp()
    readers = [*ends, control]
    while True:
        for ready in select.select(readers, (), ())[0]:
            if ready is control:
                control.send(control.recv() and time.process_time())
            elif kernel:
                size, [(level, _, info)], _, _ = ready.recvmsg_into([buffer], 64)
                extra = level, 2, info[:2] + bytes(2) + info[8:12] + bytes(8)
                ends[ready].sendmsg([buffer[:size]], [extra])
            elif not buffer[: (size := ready.recv_into(buffer))][0]:
                ends[ready].send(buffer[:size])


def agent(address, amf, control):
    N2Source(load_site("square-50"), 1, N2Settings(address=address, amf=amf, hold_s=0.1), print)
    control.send("ready")
    while control.recv():
        control.send(time.process_time())


class Forwarder:
    def __init__(self, work):
        listener, address = Listener(free_address()), free_address()
        self.control, theirs = multiprocessing.Pipe()
        arguments = address, listener.address, theirs
        self.process = multiprocessing.Process(target=work, args=arguments, daemon=True)
        self.process.start()
        self.control.recv()
        self.gnb, self.core = set_up(address, listener)

    def cpu_s(self):
        self.control.send(True)
        return self.control.recv()

    def measure(self, messages):
        """The forwarder's CPU time and the median delay, in microseconds per message."""
        delays, start = [], self.cpu_s()
        for number in range(MESSAGES):
            uplink, stream, data = messages[number % len(messages)]
            sender, receiver = (self.gnb, self.core) if uplink else (self.core, self.gnb)
            sent = time.perf_counter()
            sender.send(data, stream)
            while receiver.receive()[2] != data:  # the agent's own requests
                pass
            delays.append(time.perf_counter() - sent)
        return 1e6 * (self.cpu_s() - start) / MESSAGES, 1e6 * statistics.median(delays)


def main():
    # Waking another core takes several times as long as passing does, and varies as much.
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    mixes = {"NAS transport": NAS}
    for file in sys.argv[1:]:
        words = [line.split() for line in Path(file).read_text().splitlines()[2:]]
        rows = [(w[1] == "gnb>amf", int(w[2]), bytes.fromhex(w[3]), "NRPPa" in w[4]) for w in words]
        mixes["registration"] = [row[:3] for row in rows if not row[3]]
        mixes["the core's NRPPa"] = [row[:3] for row in rows if row[3]]
        mixes["the whole capture"] = [row[:3] for row in rows]
    forwarders = Forwarder(bare), Forwarder(agent)
    print("kernel SCTP" if has_kernel_sctp() else "Unix stand-in", "- bare, agent, ratio; in µs")
    for name, messages in mixes.items():
        rounds = [[own.measure(messages) for own in forwarders] for _ in range(ROUNDS)]
        for kind, label in enumerate(("CPU", "delay")):
            figures = [
                (theirs[kind], ours[kind], ours[kind] / theirs[kind]) for theirs, ours in rounds
            ]
            medians = map(statistics.median, zip(*figures, strict=True))
            print(f"{name:20}{label:6}", *(f"{value:8.2f}" for value in medians))
    for own in forwarders:
        own.process.kill()


if __name__ == "__main__":
    main()
