"""`open_radio`: brings up the emulated radio or real OAI around a relay, or attaches to them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from oai_scenarios.carrier import Carrier
from oai_scenarios.emulated.gnb import EmulatedGnb
from oai_scenarios.emulated.ue import EmulatedUe
from oai_scenarios.errors import ScenarioError
from oai_scenarios.geometry import Geometry
from oai_scenarios.oai.config import GnbConfig, N2Peer
from oai_scenarios.oai.launcher import LOOPBACK, Launcher
from oai_scenarios.plan import plan_epochs
from oai_scenarios.radio import Radio, Rig
from oai_scenarios.relay.base import Note, no_note
from oai_scenarios.relay.channel import Channel, TrpLink
from oai_scenarios.relay.control import DEFAULT_ENDPOINT, RelayControl
from oai_scenarios.relay.rfsim import GnbPort, RfsimRelay
from oai_scenarios.relay.stream import Address
from oai_scenarios.scenario import Scenario
from oai_scenarios.via_n2 import ViaN2

RELAY_LOOKUP_S = 2.0


@dataclass(frozen=True, slots=True)
class Attach:
    """Where running processes listen; one address per gNB, in rising order of gNB id.

    If no relay answers on `control`, the run brings its own, between `ue_port` and the gNBs.
    """

    t_addresses: Sequence[Address] = ((LOOPBACK, 2021),)
    gnb_addresses: Sequence[Address] = ((LOOPBACK, 4043),)
    ue_port: int = 4044
    control: str = DEFAULT_ENDPOINT


@contextmanager
def open_radio(
    scenario: Scenario,
    geometry: Geometry,
    *,
    oai_dir: Path | None = None,
    gnb_config: Path | None = None,
    attach: Attach | bool | None = None,
    out_dir: Path | None = None,
    note: Note = no_note,
    n2: ViaN2 | None = None,
) -> Iterator[Radio]:
    """Yield a radio in sync, and stop all that was started when the block ends in any way.

    It is emulated unless `oai_dir` names an OAI build or `attach` running processes. With `n2`
    the gNBs are measured by NRPPa, not on their T sockets.
    """
    if attach and n2:
        raise ScenarioError("--via n2 starts its gNBs itself, so it cannot go with --attach")
    if attach and oai_dir:
        raise ScenarioError("--oai starts OAI and --attach uses a running one; give only one")
    if gnb_config and not (attach or oai_dir):
        raise ScenarioError("--gnb-config is for real OAI; add --oai DIR or --attach")
    launcher = Launcher(oai_dir, gnb_config, out_dir, note=note) if oai_dir else None
    config = launcher.config if launcher else gnb_config and GnbConfig.load(gnb_config)
    carrier = config.carrier if config else Carrier()
    truths = plan_epochs(scenario, geometry, carrier.subcarrier_spacing_hz)
    with ExitStack() as parts:
        builder = _Builder(parts, geometry, carrier, scenario.seed, note, n2)
        if launcher:
            rig = builder.launched(launcher)
        elif attach:
            rig = builder.attached(Attach() if attach is True else attach)
        else:
            rig = builder.emulated()
        if n2:
            rig = replace(rig, checks=[n2.check, *rig.checks], n2_probe=n2.probe)
        radio = parts.enter_context(closing(Radio(scenario, geometry, truths, rig)))
        if rig.kind == "oai":
            note("waiting for the UE to synchronize")
        radio.synchronize()
        yield radio


@dataclass(frozen=True, slots=True)
class _Builder:
    parts: ExitStack
    geometry: Geometry
    carrier: Carrier
    seed: int
    note: Note
    n2: ViaN2 | None

    @property
    def antennas(self) -> dict[int, int]:
        return self.geometry.antennas

    def emulated(self) -> Rig:
        gnbs: list[EmulatedGnb] = []
        for gnb, count in self.antennas.items():
            nrppa = self.n2.emulate(gnb, self.geometry.stated_trps(gnb, count)) if self.n2 else None
            gnbs.append(self.parts.enter_context(EmulatedGnb(count, paced=not gnbs, nrppa=nrppa)))
        relay = self._relay([gnb.address for gnb in gnbs], list(self.antennas.values()))
        ue = self.parts.enter_context(EmulatedUe(relay.ue_address))
        checks = [part.check for part in (*gnbs, relay, ue)]
        t_addresses = self._by_gnb([gnb.t_address for gnb in gnbs], "T sockets")
        return Rig("emulated", self.carrier, relay.control_endpoint, t_addresses, checks)

    def launched(self, oai: Launcher) -> Rig:
        self.parts.enter_context(oai)
        peers = [
            self._n2_peer(oai, *gnb)
            for gnb in zip(self.antennas, self._oai_antennas(), strict=True)
        ]
        started = map(oai.start_gnb, self.antennas, self._oai_antennas(), peers)
        radio_addresses, t_addresses = zip(*started, strict=True)
        relay = self._relay(
            radio_addresses, self._oai_antennas(), slot_samples=self.carrier.even_slot_samples
        )
        oai.start_ue(relay.ue_address)
        return Rig(
            "oai",
            self.carrier,
            relay.control_endpoint,
            self._by_gnb(t_addresses, "T sockets"),
            [relay.check, oai.check],
            oai.version,
            oai.diagnosis,
        )

    def attached(self, attach: Attach) -> Rig:
        t_addresses = self._by_gnb(attach.t_addresses, "T sockets")
        with RelayControl(attach.control, RELAY_LOOKUP_S) as control:
            try:
                rate_hz = control.status()["sample_rate_hz"]
            except ScenarioError:
                rate_hz = None
        if rate_hz:
            fft_size = round(rate_hz / self.carrier.subcarrier_spacing_hz)
            return Rig("oai", replace(self.carrier, fft_size=fft_size), attach.control, t_addresses)
        self.note(f"no relay on {attach.control}; starting one for a UE on port {attach.ue_port}")
        gnbs = self._by_gnb(attach.gnb_addresses, "simulator addresses")
        relay = self._relay(list(gnbs.values()), self._oai_antennas(), attach.ue_port)
        return Rig("oai", self.carrier, relay.control_endpoint, t_addresses, [relay.check])

    def _n2_peer(self, oai: Launcher, gnb: int, antennas: int) -> N2Peer | None:
        if not self.n2:
            return None
        trps = self.geometry.stated_trps(gnb, antennas)
        host, environment = self.n2.listen(gnb, trps, oai.config)
        return N2Peer(host, trps, environment)

    def _oai_antennas(self) -> list[int]:
        """OAI runs with a power of two."""
        return [1 << (count - 1).bit_length() for count in self.antennas.values()]

    def _by_gnb(self, addresses: Sequence[Address], what: str) -> dict[int, Address]:
        if len(addresses) != len(self.antennas):
            raise ScenarioError(
                f"the site has {len(self.antennas)} gNBs, but {len(addresses)} {what} are given; "
                "give one for each"
            )
        return dict(zip(self.antennas, addresses, strict=True))

    def _relay(
        self,
        gnbs: Sequence[Address],
        antennas: list[int],
        ue_port: int = 0,
        slot_samples: int | None = None,
    ) -> RfsimRelay:
        channel = Channel([TrpLink()] * sum(antennas), self.carrier.sample_rate_hz, self.seed)
        ports = list(map(GnbPort, gnbs, antennas))
        return self.parts.enter_context(
            RfsimRelay(channel, ports, (LOOPBACK, ue_port), slot_samples=slot_samples)
        )
