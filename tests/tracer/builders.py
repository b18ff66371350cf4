"""Inputs built for the tests, and a reader that returns the warnings beside the epochs."""

import io
import warnings

import numpy as np
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether
from scapy.utils import PcapWriter

from oai_bridge.inputs import read_epochs
from oai_tracer import InputError, InputWarning, ReadOptions, TWriter
from oai_tracer.events import TOA_EVENT

SAMPLE_NS = 1e9 / 61.44e6
# With both addresses given, scapy looks nothing up on the network.
ETHER = Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02")
HOSTS = IP(src="127.0.0.1", dst="127.0.0.2")
P7 = UDP(sport=50010, dport=50011)


class Pipe(io.RawIOBase):
    """Gives its bytes in pieces of the given sizes, as a pipe or a socket may."""

    def __init__(self, data, sizes):
        self._file, self._sizes, self._reads = io.BytesIO(data), sizes, 0

    def readable(self):
        return True

    def readinto(self, buffer):
        self._reads += 1
        data = self._file.read(min(len(buffer), self._sizes[self._reads % len(self._sizes)]))
        buffer[: len(data)] = data
        return len(data)


def read(source, sizes=None, **options):
    """The epochs of a path, bytes or text, and the warnings' texts."""
    if isinstance(source, str):
        source = source.encode()
    if isinstance(source, bytes):
        source = io.BufferedReader(Pipe(source, sizes)) if sizes else io.BytesIO(source)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        epochs = list(read_epochs(source, ReadOptions(**options)))
    assert all(warning.category is InputWarning for warning in caught), caught[0]
    return epochs, [str(warning.message) for warning in caught]


def read_or_refuse(source, **options):
    try:
        return read(source, **options)
    except InputError as error:
        return [], [str(error)]


def toas(source, **options):
    return [epoch.toa_ns for epoch in read(source, **options)[0]]


def toa_recording(rows):
    """From rows of (rnti, frame, times of arrival)."""
    writer = TWriter()
    return writer.preamble() + b"".join(
        writer.event(TOA_EVENT, rnti=rnti, frame=frame, subframe=8, toa_ns=np.array(toa, "<i2"))
        for rnti, frame, toa in rows
    )


def channel(paths, size=2048, used=1248, noise=0.0, seed=0):
    """A frequency response with DC in the middle, from paths of (delay in samples, gain)."""
    k = np.arange(size) - size // 2
    response = sum(gain * np.exp(-2j * np.pi * k * delay / size) for delay, gain in paths)
    response = response + np.random.default_rng(seed).normal(0, noise, (size, 2)) @ [1, 1j]
    return np.where(np.abs(k + 0.5) < used / 2, response, 0)


def c16(values):
    return np.round(np.column_stack([values.real, values.imag])).astype("<i2").tobytes()


def pcap(packets, linktype=1):
    file = io.BytesIO()
    writer = PcapWriter(file, linktype=linktype)
    writer.write_header(None)
    for packet in packets:
        writer.write_packet(bytes(packet), sec=1, usec=500)
    return file.getvalue()
