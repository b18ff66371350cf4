from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from oai_scenarios.relay.channel import LOOKAHEAD, Channel, ExtraPath, TrpLink, find_burst
from tests.scenarios.signals import RATE_HZ, SAMPLE_NS, delayed, noise_burst

START, LENGTH = 10**10, 8192
SIGNAL = np.zeros(LENGTH, np.complex64)
SIGNAL[1000:3000], SIGNAL[3100:5100] = noise_burst(2000, 1), noise_burst(2000, 2)
TOLERANCE = 1.0  # counts, of a signal of 2000: the rounding noise outside the band is not delayed


def link(delay_samples=0.0, **more):
    return TrpLink(delay_ns=delay_samples * SAMPLE_NS, **more)


def run(channel, spans=((0, LENGTH),), signal=SIGNAL):
    output = np.zeros((channel.trps, LENGTH), complex)
    reached = START
    for low, high in spans:
        at = START + low
        for burst in channel.feed(at, high - low, find_burst(at, signal[low:high])):
            assert reached <= burst.start < burst.stop <= channel.now
            output[:, burst.start - START : burst.stop - START] = burst.samples
            reached = burst.stop
    assert channel.now == START + LENGTH - LOOKAHEAD
    return output


@settings(max_examples=40)
@given(
    st.lists(st.floats(-479, 1500), min_size=1, max_size=4),
    st.sets(st.integers(1, LENGTH - 1), max_size=8),
)
def test_delays_equal_a_phase_ramp_however_the_stream_is_cut(delays, cuts):
    edges = [0, *sorted(cuts), LENGTH]
    output = run(Channel(list(map(link, delays)), RATE_HZ), pairwise(edges))
    for row, delay in zip(output, delays, strict=True):
        assert np.abs(row - delayed(SIGNAL, delay)).max() < TOLERANCE


def test_gain_echo_and_muting():
    echo = ExtraPath(excess_ns=20.25 * SAMPLE_NS, gain_db=-6, phase_deg=90)
    links = [link(3.5, gain_db=-20), link(1, paths=[echo]), link(5, muted=True)]
    weak, echoing, muted = run(Channel(links, RATE_HZ))
    assert np.abs(weak - 0.1 * delayed(SIGNAL, 3.5)).max() < TOLERANCE
    expected = delayed(SIGNAL, 1) + 0.501187j * delayed(SIGNAL, 21.25)
    assert np.abs(echoing - expected).max() < TOLERANCE
    assert not muted.any()


def test_noise_is_per_trp_seeded_and_absent_from_silence():
    links = [link(muted=True, noise_rms=30), link(muted=True, noise_rms=30), link(muted=True)]
    first, second, clean = output = run(Channel(links, RATE_HZ, seed=5))
    assert first[1100:5000].real.std() == pytest.approx(30, rel=0.05)
    assert abs(np.corrcoef(first.real, second.real)[0, 1]) < 0.06
    assert not clean.any()
    assert not first[5200:].any()
    assert np.array_equal(output, run(Channel(links, RATE_HZ, seed=5)))


def test_a_change_holds_from_exactly_its_timestamp():
    channel = Channel([link(2.5), link(7)], RATE_HZ)
    channel.schedule([(START + 4000, {1: link(-9.75)}), (START + 2000, {1: link(40.25)})])
    changed, untouched = run(channel, [(0, 2300), (2300, LENGTH)])
    parts = [delayed(SIGNAL, 2.5)[:2000], delayed(SIGNAL, 40.25)[2000:4000]]
    expected = np.concatenate([*parts, delayed(SIGNAL, -9.75)[4000:]])
    assert np.abs(changed - expected).max() < TOLERANCE
    assert np.abs(untouched - delayed(SIGNAL, 7)).max() < TOLERANCE


def test_a_gap_is_silence_and_an_overlap_is_trimmed():
    channel = Channel([link(100)], RATE_HZ)
    (output,) = run(channel, [(0, 2000), (1936, 3000), (100, 200), (5100, LENGTH)])
    sent = SIGNAL * (np.arange(LENGTH) < 3000)
    assert np.abs(output - np.roll(sent, 100)).max() < TOLERANCE
    assert (channel.counts["gap_samples"], channel.counts["overlap_samples"]) == (2100, 164)


def test_a_huge_gap_needs_no_memory():
    channel = Channel([link(1)], RATE_HZ)
    channel.feed(0, LENGTH, find_burst(0, SIGNAL))
    assert channel.feed(1 << 60, 1, None) == []
    assert channel.now == (1 << 60) + 1 - LOOKAHEAD
