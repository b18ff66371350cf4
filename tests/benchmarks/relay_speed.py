"""How fast real OAI with four receive antennas runs through the relay, against without it.

    OAI_BRIDGE_OAI_DIR=~/openairinterface5g python -m tests.benchmarks.relay_speed

Speed is radio time over wall time, read from the gNB's own SRS events in both cases.
"""

import sys
import time
from contextlib import ExitStack
from itertools import pairwise
from statistics import median

from oai_scenarios.oai.launcher import Launcher
from oai_scenarios.relay.channel import Channel, TrpLink
from oai_scenarios.relay.rfsim import GnbPort, RfsimRelay
from oai_scenarios.sync import TProbe
from oai_tracer import ReadOptions
from tests.scenarios.playing import OAI_BUILDS, OAI_VARIABLE

DELAYS_NS = [120.3, 285.0, 354.6, 242.8]
ROUNDS, SECONDS, TARGET = 5, 4, 0.5


def measure(build, relayed):
    """Radio seconds per wall second, this process's share of a core, and OAI's version."""
    with ExitStack() as stack:
        oai = stack.enter_context(Launcher(build))
        rate_hz = oai.config.carrier.sample_rate_hz
        server, t_address = oai.start_gnb(1, len(DELAYS_NS))
        if relayed:
            channel = Channel([TrpLink(delay_ns=ns, noise_rms=10.0) for ns in DELAYS_NS], rate_hz)
            relay = RfsimRelay(
                channel,
                [GnbPort(server, len(DELAYS_NS))],
                slot_samples=oai.config.carrier.even_slot_samples,
            )
            server = stack.enter_context(relay).ue_address
        ue = oai.start_ue(server)
        # A 2025 gNB has its own ToA only in its debug log, which would slow both runs.
        toa = "oai" if oai.listed_simulator else "refined"
        probe = stack.enter_context(TProbe(t_address, ReadOptions(toa=toa, sample_rate_hz=rate_hz)))
        oai.wait_for(lambda: ue.search("UE synchronized|In synch"), "the UE found no cell")
        oai.wait_for(lambda: any(e.toa_ns[0] is not None for e in probe.poll()), "no SRS came")
        epochs, start, cpu_start = [], time.monotonic(), time.process_time()
        while (elapsed := time.monotonic() - start) < SECONDS:
            oai.check()
            epochs += probe.poll()
        load = (time.process_time() - cpu_start) / elapsed
        frames = sum((b.frame - a.frame) % 1024 for a, b in pairwise(epochs))
        return frames / 100 / (epochs[-1].time_s - epochs[0].time_s), load, oai.version


def main():
    if not OAI_BUILDS:
        sys.exit(f"set {OAI_VARIABLE} to a built OAI tree")
    for build in OAI_BUILDS:
        rounds = [(measure(build, False), measure(build, True)) for _ in range(ROUNDS)]
        ratios = [relayed[0] / direct[0] for direct, relayed in rounds]
        direct, relayed = zip(*rounds, strict=True)
        print(f"OAI {direct[0][2]}, median of {ROUNDS} rounds of {SECONDS} s")
        for name, runs in ("direct", direct), ("relayed", relayed):
            speed, load = (median(run[column] for run in runs) for column in (0, 1))
            print(f"  {name:8}{speed:.3f} x real time; Python used {load:.0%} of a core")
        spread = f"{min(ratios):.2f} to {max(ratios):.2f}"
        print(f"  ratio   {median(ratios):.2f} ({spread}); target at least {TARGET}")


if __name__ == "__main__":
    main()
