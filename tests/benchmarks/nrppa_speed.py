"""NRPPa coding beside pycrate and asn1tools, a million-epoch replay, and --help.

python -m tests.benchmarks.nrppa_speed
"""

import json
import os
import subprocess
import sys
import tempfile
import timeit
from pathlib import Path

import numpy as np

from oai_bridge.sites import load_site
from oai_codec import nrppa
from oai_codec.layouts.reading import read_reports
from oai_codec.layouts.standard import encode_standard
from oai_codec.layouts.wire import Rows, Wire
from oai_codec.nrppa.reference import decode_reference, encode_reference
from tests.bridge.links import flight_ns
from tests.bridge.recordings import WRITER, toa_event
from tests.codec import peer

BULK = 16_384
MILLION = 1_000_000
COMMAND = str(Path(sys.executable).with_name("oai-bridge"))


def microseconds(work, number, messages=1):
    return 1e6 * min(timeit.repeat(work, number=number, repeat=5)) / number / messages


def coding():
    values = 492610, 492512, 492700
    ours = nrppa.Report(
        tuple(
            nrppa.TrpItem(i + 1, (nrppa.Result(nrppa.Rtoa(1, value), 100, 8),))
            for i, value in enumerate(values)
        )
    )
    theirs = peer.report({i + 1: [peer.result(peer.rtoa(1, v))] for i, v in enumerate(values)})
    data, ones = peer.write(theirs), np.ones(BULK, np.int64)
    rows = Rows(
        trp_ids=(1, 2, 3),
        transaction=0 * ones,
        measurement_id=ones,
        time_slots=2008 * ones,
        rtoa=np.tile(values, (BULK, 1)),
    )
    ((_, bulk),) = encode_standard(Wire(), rows)
    assert {data} == {nrppa.encode_pdu(ours), encode_reference(ours, 65000), *bulk}

    cases = {
        "pycrate": (lambda: peer.write(theirs), lambda: peer.read(data), 300, 1),
        "asn1tools": (
            lambda: encode_reference(ours, 65000),
            lambda: decode_reference(data, 65000),
            300,
            1,
        ),
        "single (target 5x)": (
            lambda: nrppa.encode_pdu(ours),
            lambda: nrppa.decode_pdu(data),
            3000,
            1,
        ),
        "bulk (target 50x)": (
            lambda: list(encode_standard(Wire(), rows)),
            lambda: read_reports(Wire(), bulk, None),
            5,
            BULK,
        ),
    }
    times = {name: [microseconds(w, *case[2:]) for w in case[:2]] for name, case in cases.items()}
    print("three TRPs, standard layout: microseconds a report, and speed against pycrate")
    for name, (encode, decode) in times.items():
        ratios = np.divide(times["pycrate"], (encode, decode))
        print(
            f"  {name:19} encode {encode:7.2f} ({ratios[0]:5.1f}x)"
            f"  decode {decode:7.2f} ({ratios[1]:5.1f}x)"
        )
    return sum(times["pycrate"])


def write_walks(path, epochs):
    """Random positions in square-100; one epoch in 200 is late at one TRP, and is flagged."""
    toa = flight_ns(load_site("square-100"), 128_000)
    toa[::200, 0] += 90
    events = [toa_event(times, 8 * i, 1.8e9 + 0.08 * i) for i, times in enumerate(toa)]
    with path.open("wb") as file:
        file.write(WRITER.preamble())
        for start in range(0, epochs, len(events)):
            file.write(b"".join(events[: epochs - start]))


def measure(*arguments):
    """Seconds, peak MB and output of a command, which a small parent starts for a clean peak."""
    parent = (
        "import resource, subprocess, sys, time; t = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True);"
        "print(time.perf_counter() - t, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", parent, COMMAND, *map(str, arguments)]
    *output, last = subprocess.check_output(command, text=True).splitlines()
    seconds, peak_kb = map(float, last.split())
    return seconds, peak_kb / 1024, "\n".join(output)


def replays(pycrate_us):
    print("replay, all layouts encoded, `packed` decoded (target: a million in 20 s, flat memory)")
    with tempfile.TemporaryDirectory() as folder:
        os.environ["XDG_CACHE_HOME"] = folder
        measure("demo")
        for epochs, batches in (MILLION, (1, 64)), (4 * MILLION, (1,)):
            write_walks(Path(folder, "walks.raw"), epochs)
            for batch in batches:
                options = "--site", "square-100", "--batch", batch, "--json"
                seconds, peak_mb, output = measure("replay", Path(folder, "walks.raw"), *options)
                summary = json.loads(output)
                assert summary["epochs"] == epochs
                print(
                    f"  {epochs:9,} epochs, batch {batch:2}: {seconds:5.1f} s, {peak_mb:4.0f} MB, "
                    f"{summary['flagged']:,} flagged; an epoch takes "
                    f"1/{pycrate_us * epochs / seconds / 1e6:.0f} of pycrate's encode and decode"
                )


if __name__ == "__main__":
    replays(coding())
    print(f"--help: {min(measure('--help')[0] for _ in range(5)):.2f} s (target 0.3)")
