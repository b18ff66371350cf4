from itertools import pairwise

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from oai_scenarios.relay.channel import Burst
from oai_scenarios.relay.uplink import Uplink
from oai_scenarios.relay.wire import FORMATS
from tests.scenarios.signals import unpack

SLOT, SLOTS = 16, 12


def read_like_oai(blocks):
    """Per slot, the antenna count in force and the samples, by the rules of OAI's simulator.

    It takes a header or a payload only while it lacks samples. A header alone moves its clock.
    """
    steps = iter([(block, is_payload) for block in blocks for is_payload in (False, True)])
    queue, reached, antennas = [], 0, None
    for start in range(0, SLOTS * SLOT, SLOT):
        while reached < start + SLOT:
            (timestamp, rows), is_payload = next(steps)
            assert timestamp >= reached
            antennas, reached = len(rows), timestamp + is_payload * rows.shape[1]
            queue += [(timestamp, rows)] * is_payload
        samples = np.zeros((4, SLOTS * SLOT), complex)
        for timestamp, rows in queue:
            if start - rows.shape[1] < timestamp < start + SLOT:
                assert len(rows) == antennas, "OAI would read this block with the wrong layout"
                samples[:, timestamp : timestamp + rows.shape[1]] = rows
        yield antennas, samples[:, start : start + SLOT]


@given(st.sets(st.integers(1, SLOTS * SLOT - 1), max_size=12), st.randoms())
def test_silent_slots_have_one_antenna_and_no_signal_is_lost(cuts, random):
    edges = [0, *sorted(cuts), SLOTS * SLOT]
    uplink, data = Uplink(FORMATS["B"], "none", range(4), SLOT), b""
    sent = np.zeros((4, SLOTS * SLOT), np.complex64)
    for start, stop in pairwise(edges):
        bursts = []
        if random.random() < 0.4:
            sent[:, start:stop] = np.arange(1, 5)[:, None] + 1j * np.arange(start, stop)
            bursts = [Burst(start, sent[:, start:stop])]
        data += uplink.encode(bursts, stop)[0]
    slots = zip(read_like_oai(unpack("B", data)), np.split(sent, SLOTS, axis=1), strict=True)
    for (antennas, samples), expected in slots:
        assert np.array_equal(samples, expected)
        assert antennas == (4 if expected.any() else 1)
