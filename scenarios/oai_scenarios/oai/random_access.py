"""One real random access, from a distance that the relay puts between OAI's UE and gNB."""

from __future__ import annotations

import io
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

from oai_scenarios.errors import ScenarioError
from oai_scenarios.geometry import LIGHT_M_PER_NS
from oai_scenarios.oai.launcher import Launcher
from oai_scenarios.relay.base import Note, no_note
from oai_scenarios.relay.channel import Channel, TrpLink
from oai_scenarios.relay.rfsim import GnbPort, RfsimRelay
from oai_scenarios.scenario import Scenario
from oai_scenarios.sync import TProbe
from oai_tracer import InputWarning, ReadOptions, TParser
from oai_tracer.accesses import read_accesses
from oai_tracer.events import RA_EVENT

RESPONSE_EVENT = "GNB_MAC_DL_RAR_PDU_WITH_DATA"
EVENTS = RA_EVENT, RESPONSE_EVENT, "LEGACY_NR_MAC_INFO"  # the last shows whether it completed
COMPLETION_S = 3.0  # a 2025 gNB often fails on Msg3; the timing advance is known by then


@dataclass(frozen=True, slots=True)
class AccessRun:
    recording: bytes  # of the gNB's T socket
    version: str
    numerology: int


class _Recording(io.BytesIO):
    """A T client's tee that notices the gNB's random access response."""

    def __init__(self) -> None:
        super().__init__()
        self.answered = False
        self._parser = TParser()

    def write(self, data: bytes) -> int:  # type: ignore[override]
        parts = self._parser.feed(data)
        self.answered |= any(len(part.where(RESPONSE_EVENT.__eq__)) for part in parts)
        return super().write(data)

    def completed(self) -> bool:
        with warnings.catch_warnings(action="ignore", category=InputWarning):  # it ends mid-event
            return any(access.completed for access in read_accesses(io.BytesIO(self.getvalue())))


def perform_random_access(
    scenario: Scenario,
    *,
    oai_dir: Path,
    gnb_config: Path | None = None,
    out_dir: Path | None = None,
    note: Note = no_note,
) -> AccessRun:
    """Run OAI until its gNB has answered a preamble. `out_dir` gets the logs and the recording."""
    if scenario.random_access is None:
        raise ScenarioError(f"{scenario.file}: has no [random_access] table")
    # The UE takes its timing from the downlink, so the gNB sees the whole round trip either way.
    round_trip_ns = 2 * scenario.random_access.distance_m / LIGHT_M_PER_NS
    oai = Launcher(oai_dir, gnb_config, out_dir, random_access=True, note=note)
    carrier, recording = oai.config.carrier, _Recording()
    link = TrpLink(delay_ns=round_trip_ns, noise_rms=scenario.noise_rms)
    channel = Channel([link], carrier.sample_rate_hz, scenario.seed)
    with oai:
        radio_address, t_address = oai.start_gnb(1, antennas=1)
        with (
            RfsimRelay(channel, [GnbPort(radio_address, 1)]) as relay,
            # "refined" spares a 2025 gNB its debug log.
            TProbe(t_address, ReadOptions(toa="refined"), EVENTS, recording) as probe,
        ):

            def answered() -> bool:
                relay.check()
                probe.poll()
                return recording.answered

            try:
                oai.wait_for(lambda: answered() or probe.enabled, "the T socket stayed silent")
                oai.start_ue(relay.ue_address)
                oai.wait_for(answered, "the gNB has answered no preamble; is the UE too far away?")
                deadline = time.monotonic() + COMPLETION_S
                while answered() and not recording.completed() and time.monotonic() < deadline:
                    oai.check()
            finally:
                if out_dir:
                    (out_dir / "gnb1.raw").write_bytes(recording.getvalue())
        return AccessRun(recording.getvalue(), oai.version, carrier.numerology)
