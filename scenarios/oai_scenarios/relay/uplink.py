"""The channel's output as the blocks that one gNB's simulator is to receive. No I/O here.

Silence is a jump in the timestamps, closed by a block of one zero sample. The simulator still mixes
those zeros between its antennas, which takes five times as long as all the rest of OAI, unless the
last header that it read names one antenna. It reads a header only when it lacks samples for its
current slot. So where the slot length is known, silent slots are sent with one antenna, and the
count changes only at slot edges, where no block of the other count is still to be used.
"""

from __future__ import annotations

import numpy as np

from oai_scenarios.relay.channel import Burst
from oai_scenarios.relay.wire import WireFormat, mixing_matrix

INT16_MAX = 32767


class Uplink:
    """`rows` are the gNB's antennas among the channel's TRPs."""

    def __init__(self, wire: WireFormat, mixing: str, rows: range, slot_samples: int | None):
        self._wire = wire
        self._rows = slice(rows.start, rows.stop)
        self._unmix = np.linalg.inv(mixing_matrix(mixing, len(rows)))
        self._slot = slot_samples or 1
        self._silent_antennas = 1 if slot_samples else len(rows)
        self._sent = 0

    def encode(self, bursts: list[Burst], until: int) -> tuple[bytes, int]:
        """The blocks for every slot that ends by `until`, and how many values were clipped."""
        blocks, clipped = [], 0
        for burst in bursts:
            wanted = burst.samples[self._rows].view(np.float32)
            # Not `@`: the threads of BLAS would spin on the cores that OAI needs.
            values = np.rint(np.einsum("ij,jk->ik", self._unmix, wanted))
            if max(values.max(), -values.min()) > INT16_MAX:
                clipped += int(np.count_nonzero(np.abs(values) > INT16_MAX))
                values = values.clip(-INT16_MAX, INT16_MAX)
            samples = values.astype(np.int16).reshape(len(values), -1, 2)
            blocks += [self._silence_until(burst.start), self._wire.encode(burst.start, samples)]
            self._sent = burst.stop
        return b"".join([*blocks, self._silence_until(until)]), clipped

    def _silence_until(self, timestamp: int) -> bytes:
        blocks, edge = b"", timestamp - timestamp % self._slot
        if self._sent < edge and self._sent % self._slot:  # the rest of a slot that has signal
            self._sent += -self._sent % self._slot
            blocks = self._wire.silence(self._sent, len(self._unmix))
        if self._sent < edge:
            self._sent = edge
            blocks += self._wire.silence(edge, self._silent_antennas)
        return blocks
