"""The SRS of TS 38.211 clause 6.4.1.4 as OAI configures it, and its least-squares estimate.

One port, comb 2, cyclic shift 0, 104 of 106 PRB, no hopping.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from oai_scenarios.carrier import Carrier
from oai_scenarios.relay.wire import Samples

CARRIER = Carrier()
PERIOD_SLOTS = 40  # 20 ms; OAI's 160 would make every run four times as long
SLOT = 8
SYMBOL = 12
SEQUENCE_ID = 40
CARRIER_SUBCARRIERS = 106 * 12
LENGTH = 104 * 12 // 2
ZADOFF_CHU_LENGTH = 619  # the largest prime below LENGTH, clause 5.2.2.1
PREFIX, FIRST_PREFIX = 144, 176  # clause 5.3.1, in samples
TA_OFFSET = 800  # N_TA_offset of TS 38.133 table 7.1.2-2: uplink slots start this much early
RMS = 300  # int16 counts, near what OAI's UE sends

FFT_SIZE = CARRIER.fft_size
_SUBCARRIERS = 2 * np.arange(LENGTH) - CARRIER_SUBCARRIERS // 2
_BODY_START = FIRST_PREFIX + SYMBOL * (FFT_SIZE + PREFIX)
# The receiver's window opens in mid-prefix, so that early arrivals are as safe as late ones.
WINDOW_START = _BODY_START - PREFIX // 2


def _sequence() -> NDArray[np.complex128]:
    """The low-PAPR base sequence of clause 5.2.2.1, for group SEQUENCE_ID mod 30 and v = 0."""
    root = int(ZADOFF_CHU_LENGTH * (SEQUENCE_ID % 30 + 1) / 31 + 0.5)
    m = np.arange(LENGTH) % ZADOFF_CHU_LENGTH
    return np.exp(-1j * np.pi * root * m * (m + 1) / ZADOFF_CHU_LENGTH)


_REFERENCE = _sequence() * np.exp(-2j * np.pi * _SUBCARRIERS * (PREFIX // 2) / FFT_SIZE)


def slot_start(slot_count: int) -> int:
    """The timestamp at which an uplink slot starts, at the UE and at the gNB alike."""
    return slot_count * CARRIER.slot_samples - TA_OFFSET


def next_occasion(timestamp: int) -> int:
    """The first SRS slot that starts at or after `timestamp`, counted from 0."""
    periods = -((slot_start(SLOT) - timestamp) // (PERIOD_SLOTS * CARRIER.slot_samples))
    return SLOT + periods * PERIOD_SLOTS


def sounding_slot() -> Samples:
    """One slot of samples that holds the SRS symbol and its cyclic prefix."""
    grid = np.zeros(FFT_SIZE, complex)
    grid[_SUBCARRIERS] = _sequence()
    body = np.fft.ifft(grid) * FFT_SIZE * RMS / np.sqrt(LENGTH)
    slot = np.zeros(CARRIER.slot_samples, complex)
    slot[_BODY_START - PREFIX : _BODY_START + FFT_SIZE] = np.concatenate([body[-PREFIX:], body])
    return np.rint(slot.view(np.float64)).astype(np.int16).reshape(1, -1, 2)


def estimate_channel(window: NDArray[np.complex64]) -> NDArray[np.complex128]:
    """The channel per antenna and subcarrier, DC in the middle, from the samples in the window."""
    estimate = np.zeros(window.shape, complex)
    received = np.fft.fft(window, norm="ortho")[:, _SUBCARRIERS]
    estimate[:, _SUBCARRIERS + FFT_SIZE // 2] = received * _REFERENCE.conj()
    return estimate
