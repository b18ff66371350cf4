import json
import lzma
import socket
import struct
import threading

import numpy as np
import pytest

from oai_scenarios import ScenarioError
from oai_scenarios.relay.stream import BlockReader
from oai_scenarios.relay.wire import FORMATS, choose_format, fitting_formats
from tests.scenarios.signals import noise_burst, pack

RECORDED = {"nrppa_2025": "A", "develop_2026w11": "B"}


def opening(name, antennas):
    stray = np.full((antennas, 1), 21845 - 9000j)
    return pack(name, 5000, stray), pack(name, 5000, np.tile(noise_burst(64), (antennas, 1)))


def names(formats):
    return formats and "".join(wire.name for wire in formats)


@pytest.mark.parametrize("antennas", [1, 2, 4, 8])
@pytest.mark.parametrize("name", FORMATS)
def test_detection_from_every_prefix_waits_or_is_right(name, antennas):
    greeting, second = opening(name, antennas)
    # Four 16-bit beam ids can look exactly like a beam map.
    expected = "BC" if (name, antennas) == ("B", 4) else name
    stream = greeting + second
    verdicts = {names(fitting_formats(stream[:n], complete=False)) for n in range(len(stream))}
    assert verdicts == {None, expected}
    assert names(fitting_formats(greeting, complete=True)) == expected


def test_the_option_settles_a_tie_and_must_fit_the_bytes():
    tie = fitting_formats(b"".join(opening("B", 4)), complete=False)
    assert choose_format(tie, FORMATS["C"], "gNB") is FORMATS["C"]
    with pytest.raises(ScenarioError, match="fit wire format B or C; name it with --format"):
        choose_format(tie, None, "gNB")
    with pytest.raises(ScenarioError, match="speaks wire format B or C, not A"):
        choose_format(tie, FORMATS["A"], "gNB")
    with pytest.raises(ScenarioError, match="none of the rfsimulator formats"):
        choose_format(fitting_formats(b"HTTP/1.1 400 Bad Request\r\n", False), None, "gNB")


@pytest.mark.parametrize("name", FORMATS)
def test_encoding_matches_the_description(name):
    rows = np.array([noise_burst(50, seed) for seed in range(3)])
    samples = np.stack([rows.real, rows.imag], -1).astype(np.int16)
    assert FORMATS[name].encode(1 << 40, samples) == pack(name, 1 << 40, rows)


def read_all(name, data):
    ours, theirs = socket.socketpair()
    with ours, theirs:
        sender = threading.Thread(target=lambda: (theirs.sendall(data), theirs.close()))
        sender.start()
        reader = BlockReader(ours, FORMATS[name], "peer")
        try:
            while True:
                block = reader.read()
                yield block.header, block.samples.astype(np.int64)
        except EOFError:
            sender.join()


def test_each_beam_of_format_b_carries_its_own_samples():
    data = struct.pack("<IIQQQ4h", 1, 1, 7, 0, 0b101, 1, 2, 3, 4) + pack("B", 8, [5j])
    assert [s.tolist() for _, s in read_all("B", data)] == [[[[1, 2]], [[3, 4]]], [[[0, 5]]]]


@pytest.mark.parametrize(("folder", "name"), RECORDED.items())
def test_recorded_bytes(shared_data, folder, name):
    root = shared_data / "oai" / folder
    expected = json.loads((root / "expected.json").read_text())
    files = sorted((root / "rfsim_wire").glob("*.bin.xz"))
    assert len(files) == 6
    for file in files:
        data = lzma.decompress(file.read_bytes())
        if "gnb_to_ue_start" in file.name:
            assert names(fitting_formats(data, complete=False)) == name
        assert [
            {
                "size": header.size,
                "nbAnt": header.antennas,
                "timestamp": header.timestamp,
                "sum_iq_squared_per_antenna": (samples**2).sum(axis=(1, 2)).tolist(),
            }
            for header, samples in read_all(name, data)
        ] == expected[f"rfsim_wire/{file.name}"]["blocks"]
