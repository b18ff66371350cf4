"""Signals, an ideal delay, and the wire formats written apart from the code under test."""

import socket
import struct
import time

import numpy as np

RATE_HZ = 61.44e6
SAMPLE_NS = 1e9 / RATE_HZ


def noise_burst(length, seed=0, rms=2000):
    """Band-limited like NR, with smooth ends and whole-number values."""
    random = np.random.default_rng(seed)
    spectrum = random.normal(size=length) + 1j * random.normal(size=length)
    signal = np.fft.ifft(spectrum * (np.abs(np.fft.fftfreq(length)) < 0.4))
    return np.round(signal / signal.std() * rms * np.hanning(length)).astype(np.complex64)


def delayed(signal, samples):
    """A delay as a phase ramp; the signal needs silence at both ends."""
    ramp = np.exp(-2j * np.pi * np.fft.fftfreq(len(signal)) * samples)
    return np.fft.ifft(np.fft.fft(signal) * ramp)


def extra_bytes(name, antennas):
    return {
        "A": b"",
        "B": struct.pack("<Q", 1),
        "C": b"\0\0" * antennas,
        "D": b"\0" * 4 * antennas,
    }[name]


def pack(name, timestamp, rows):
    rows = np.atleast_2d(rows)
    order = rows.T if name == "A" else rows
    payload = np.stack([order.real, order.imag], -1).astype("<i2").tobytes()
    head = struct.pack("<IIQII", rows.shape[1], len(rows), timestamp, 0, 0)
    return head + extra_bytes(name, len(rows)) + payload


def unpack(name, data):
    """The (timestamp, rows) of each block."""
    blocks = []
    while data:
        size, antennas, timestamp, *_ = struct.unpack_from("<IIQII", data)
        start = 24 + len(extra_bytes(name, antennas))
        assert data[24:start] == extra_bytes(name, antennas)
        values = np.frombuffer(data, "<i2", 2 * size * antennas, start).astype(float).view(complex)
        rows = values.reshape(size, antennas).T if name == "A" else values.reshape(antennas, size)
        blocks.append((timestamp, rows))
        data = data[start + 4 * size * antennas :]
    return blocks


def timeline(blocks, start, length):
    """What a simulator reads from blocks: zeros in the gaps, and never a block in the past."""
    rows, reached = np.zeros((len(blocks[0][1]), length), complex), start
    for timestamp, block in blocks:
        assert timestamp >= reached
        reached = timestamp + block.shape[1]
        rows[:, timestamp - start : reached - start] = block
    return rows


def receive(peer, count=None):
    """`count` bytes, or all until the peer closes."""
    data = bytearray()
    while len(data) != count and (more := peer.recv(count - len(data) if count else 1 << 20)):
        data += more
    return bytes(data)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def eventually(condition, timeout_s=30):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.01)
    return result
