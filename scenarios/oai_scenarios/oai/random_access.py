"""One real random access, from a distance that the relay puts between OAI's UE and gNB."""

from __future__ import annotations

import io
import time
from pathlib import Path

from oai_scenarios.errors import ScenarioError
from oai_scenarios.geometry import LIGHT_M_PER_NS
from oai_scenarios.oai.launcher import Launcher
from oai_scenarios.relay.base import Note, no_note
from oai_scenarios.relay.channel import Channel, TrpLink
from oai_scenarios.relay.rfsim import GnbPort, RfsimRelay
from oai_scenarios.scenario import Scenario
from oai_scenarios.sync import TProbe
from oai_tracer import ReadOptions, TParser

PREAMBLE_EVENT = "ENB_PHY_INITIATE_RA_PROCEDURE"
RESPONSE_EVENT = "GNB_MAC_DL_RAR_PDU_WITH_DATA"
RECORDING_NAME = "random_access.raw"
UE_ACCEPTANCE_S = 3.0


def perform_random_access(
    scenario: Scenario,
    *,
    oai_dir: Path,
    out_dir: Path,
    gnb_config: Path | None = None,
    note: Note = no_note,
) -> Path:
    """Run OAI until its gNB has answered a preamble; returns the T recording in `out_dir`."""
    if scenario.random_access is None:
        raise ScenarioError(f"{scenario.file}: has no [random_access] table")
    # The UE takes its timing from the downlink, so the gNB sees the whole round trip either way.
    round_trip_ns = 2 * scenario.random_access.distance_m / LIGHT_M_PER_NS
    recorded = io.BytesIO()
    with Launcher(oai_dir, gnb_config, out_dir, random_access=True, note=note) as oai:
        link = TrpLink(delay_ns=round_trip_ns, noise_rms=scenario.noise_rms)
        channel = Channel([link], oai.config.carrier.sample_rate_hz, scenario.seed)
        radio_address, t_address = oai.start_gnb(1, antennas=1)
        note(f"OAI {oai.version}")
        events = PREAMBLE_EVENT, RESPONSE_EVENT
        with (
            RfsimRelay(channel, [GnbPort(radio_address, 1)]) as relay,
            TProbe(t_address, ReadOptions(toa="refined"), events, recorded) as probe,
        ):
            parser, parsed = TParser(), 0

            def answered() -> bool:
                nonlocal parsed
                relay.check()
                probe.poll()
                fresh = recorded.getvalue()[parsed:]
                parsed += len(fresh)
                return any(len(part.where(RESPONSE_EVENT.__eq__)) for part in parser.feed(fresh))

            try:
                oai.wait_for(lambda: answered() or probe.enabled, "the T socket stayed silent")
                ue = oai.start_ue(relay.ue_address)
                oai.wait_for(answered, "the gNB has answered no preamble; is the UE too far away?")
            finally:
                (out_dir / RECORDING_NAME).write_bytes(recorded.getvalue())
            deadline = time.monotonic() + UE_ACCEPTANCE_S
            while not (done := ue.search("RA procedure succeeded")) and time.monotonic() < deadline:
                time.sleep(0.05)
            note("the UE took the response" if done else "the UE did not confirm the response")
    return out_dir / RECORDING_NAME
