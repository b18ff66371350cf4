"""Speed and memory of reading T recordings: python -m tests.benchmarks.read

Each size is read in a process of its own, from a file in which every ToA event has another
event beside it. The best of three passes counts.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from oai_bridge.inputs import read_blocks
from oai_tracer import TWriter
from oai_tracer.events import TOA_EVENT
from oai_tracer.t.writer import SRS_FORMATS

EPOCHS = 1_000_000
PIECE_EPOCHS = 10_000


def write(path, epochs):
    writer = TWriter({**SRS_FORMATS, "GNB_PHY_MIB": "int,frame : buffer,data"})
    toas = np.random.default_rng(0).integers(-200, 600, (PIECE_EPOCHS, 4)).astype("<i2")
    piece = b"".join(
        writer.event(TOA_EVENT, n, rnti=n % 3, frame=8 * n % 1024, subframe=8, toa_ns=toa)
        + writer.event("GNB_PHY_MIB", n, data=b"abc")
        for n, toa in enumerate(toas)
    )
    with path.open("wb") as file:
        file.write(writer.preamble())
        file.writelines([piece] * (epochs // PIECE_EPOCHS))


def measure(path, epochs):
    seconds = []
    for _ in range(3):
        started = time.perf_counter()
        assert sum(map(len, read_blocks(path))) == epochs
        seconds.append(time.perf_counter() - started)
    return min(seconds), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6


def main():
    results = []
    with tempfile.TemporaryDirectory() as folder:
        for epochs in EPOCHS, 10 * EPOCHS:
            path = Path(folder) / "toa.raw"
            write(path, epochs)
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                results.append(pool.apply(measure, (path, epochs)))
    (seconds, peak_mb), (long_seconds, long_peak_mb) = results
    rate, ratio = EPOCHS / seconds, long_seconds / seconds
    print(f"a million epochs: {rate:,.0f} a second (target: 300,000 or more)")
    print(f"peak memory:      {peak_mb:.0f} MB (target: under 300)")
    print(f"ten times that:   {ratio:.1f} times as long (target: at most 12)")
    print(f"peak memory then: {long_peak_mb:.0f} MB (target: the same)")
    return rate >= 300_000 and peak_mb < 300 and ratio <= 12 and long_peak_mb < 1.1 * peak_mb


if __name__ == "__main__":
    sys.exit(not main())
