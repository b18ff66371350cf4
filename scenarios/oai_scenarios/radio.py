"""A running radio, whatever is behind the relay: it plays a scenario and knows its ground truth."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

from oai_scenarios.carrier import FRAMES_PER_S, Carrier
from oai_scenarios.errors import ScenarioError
from oai_scenarios.faults import SilentTrp
from oai_scenarios.geometry import Geometry
from oai_scenarios.plan import Truth
from oai_scenarios.relay.channel import LateChangeError
from oai_scenarios.relay.control import Links, RelayControl
from oai_scenarios.relay.stream import Address
from oai_scenarios.scenario import Scenario
from oai_scenarios.sync import Probe, SrsTiming, SyncWatch, TProbe, probe_delay_ns
from oai_tracer import ReadOptions
from oai_tracer.events import TOA_EVENT

SYNC_TIMEOUT_S = 90.0
STALL_TIMEOUT_S = 20.0
LEAD_FRAMES = 3 * FRAMES_PER_S // 10
CHANGES_PER_REQUEST = 500

_STALLS = {
    "waiting_for_ue": "no UE is connected to the relay",
    "waiting_for_gnb": "the relay cannot reach a gNB's simulator, or gets no greeting from it",
    "running": "radio time stands still: a process hangs, or the two sides differ in wire format",
}


@dataclass(frozen=True, slots=True)
class Rig:
    """The parts that are running, as far as steering them needs to know."""

    kind: str
    carrier: Carrier
    control_endpoint: str
    t_addresses: dict[int, Address]  # by gNB id, in the relay's order
    checks: Sequence[Callable[[], None]] = ()
    version: str | None = None
    diagnosis: Callable[[], str] = field(default=str)
    n2_probe: Callable[[int], Probe] | None = None  # by gNB id; None: read the T sockets


class Radio:
    """Made by `open_radio`, with the UE in sync and each gNB's T socket free for one client."""

    def __init__(self, scenario: Scenario, geometry: Geometry, truths: list[Truth], rig: Rig):
        self.kind, self.version, self.t_addresses = rig.kind, rig.version, rig.t_addresses
        self.sample_rate_hz = rig.carrier.sample_rate_hz
        self.subcarrier_spacing_hz = rig.carrier.subcarrier_spacing_hz
        self.truths = truths
        # The value for `ReadOptions.toa`. NRPPa carries only the gNB's own estimate.
        self.toa = scenario.oai_toa if rig.kind == "oai" and not rig.n2_probe else "oai"
        self._scenario, self._geometry, self._rig = scenario, geometry, rig
        self._carrier = rig.carrier
        self._control: RelayControl | None = RelayControl(rig.control_endpoint)
        self._status: dict[str, Any] = {}
        self._first_trps: dict[int, int] = {}  # the relay's number for each gNB's antenna 0
        self._timing = SrsTiming(1, 0)
        self._first_slot: int | None = None
        self._last_advance = (0, time.monotonic())

    def synchronize(self) -> None:
        """Wait until every gNB measures delays that we know."""
        self._number_trps()
        self._relay.cancel()
        antennas = self._geometry.antennas
        self._relay.set(
            {
                self._first_trps[gnb] + antenna: self._link(probe_delay_ns(antenna))
                for gnb, count in antennas.items()
                for antenna in range(count)
            }
        )
        deadline = time.monotonic() + SYNC_TIMEOUT_S
        with ExitStack() as probes:
            watches = [self._watch(gnb, probes) for gnb in antennas]
            while waiting := [watch for watch in watches if not watch.timing]:
                self._check_parts()
                stopped = self._stalled() or self._status["state"] != "running"
                if time.monotonic() > deadline:
                    cause = _STALLS[self._status["state"]] if stopped else waiting[0].trouble
                    raise self._failure(f"no sync after {SYNC_TIMEOUT_S:g} s: {cause}")
                for watch in watches:
                    watch.poll()
            # OAI 2026 gives a silent antenna a valid-looking time; our estimator does not.
            outage = any(isinstance(fault, SilentTrp) for fault in self._scenario.faults)
            if outage and self.kind == "oai" and TOA_EVENT in watches[0].probe.enabled:
                self.toa = "refined"
        timing, *others = {watch.timing for watch in watches if watch.timing}
        if others:
            raise self._failure("the gNBs expect SRS in different slots; configure them alike")
        self._timing = timing

    def start(self) -> None:
        """Hand the relay every epoch's delays. Each holds from half a period before its SRS."""
        period, lead = self._timing.period, LEAD_FRAMES * self._carrier.slots_per_frame
        while self._first_slot is None:
            first = self._now() // self._carrier.slot_samples + lead + period
            first -= (first - self._timing.offset) % period
            try:
                self._schedule(first, self.truths[:CHANGES_PER_REQUEST])
                self._first_slot = first
            except LateChangeError:
                lead *= 2
        for done in range(CHANGES_PER_REQUEST, len(self.truths), CHANGES_PER_REQUEST):
            self._schedule(self._first_slot, self.truths[done : done + CHANGES_PER_REQUEST])

    def occasion(self, epoch: int) -> tuple[int, int]:
        """The frame and slot of an epoch."""
        if self._first_slot is None:
            raise RuntimeError("epochs have no frames before start()")
        return self._carrier.frame_and_slot(self._first_slot + epoch * self._timing.period)

    def truth(self, frame: int, slot: int) -> Truth | None:
        """The truth of an occasion of the last 1024 frames; None outside the scenario."""
        if self._first_slot is None:
            return None
        slots = self._carrier.slot_count(frame, slot, self._now()) - self._first_slot
        epoch, beside = divmod(slots, self._timing.period)
        return self.truths[epoch] if not beside and 0 <= epoch < len(self.truths) else None

    @property
    def finished(self) -> bool:
        """Whether radio time is a full period past the last epoch."""
        if self._first_slot is None:
            return False
        end_slot = self._first_slot + len(self.truths) * self._timing.period
        return self._now() >= end_slot * self._carrier.slot_samples

    def check(self) -> None:
        """Raise ScenarioError, with the likely cause, after a crash or a stall."""
        self._check_parts()
        if self._stalled():
            raise self._failure(_STALLS[self._status["state"]])

    def close(self) -> None:
        control, self._control = self._control, None
        if control:
            control.close()

    @property
    def _relay(self) -> RelayControl:
        if not self._control:
            raise RuntimeError("the radio is closed")
        return self._control

    def _watch(self, gnb: int, probes: ExitStack) -> SyncWatch:
        if self._rig.n2_probe:
            used = sorted(trp.antenna for trp in self._geometry.trps if trp.gnb == gnb)
            return SyncWatch(self._rig.n2_probe(gnb), self._carrier, used, self._now)
        options = ReadOptions(sample_rate_hz=self.sample_rate_hz)
        probe = probes.enter_context(TProbe(self.t_addresses[gnb], options))
        return SyncWatch(probe, self._carrier, range(self._geometry.antennas[gnb]), self._now)

    def _now(self) -> int:
        if control := self._control:
            self._status = control.status()
        return int(self._status["now"])

    def _check_parts(self) -> None:
        for check in self._rig.checks:
            check()

    def _stalled(self) -> bool:
        if (now := self._now()) != self._last_advance[0]:
            self._last_advance = now, time.monotonic()
        return time.monotonic() - self._last_advance[1] > STALL_TIMEOUT_S

    def _failure(self, cause: str) -> ScenarioError:
        return ScenarioError("; ".join(filter(None, [cause, self._rig.diagnosis()])))

    def _number_trps(self) -> None:
        self._now()
        offered, needed = self._status["antennas"], self._geometry.antennas
        if len(offered) != len(needed) or any(map(int.__lt__, offered, needed.values())):
            raise ScenarioError(
                f"the relay serves gNBs with {offered} antennas, but the site needs "
                f"{list(needed.values())}; correct the relay's --gnb and --antennas"
            )
        self._first_trps = {gnb: 1 + sum(offered[:index]) for index, gnb in enumerate(needed)}

    def _link(self, delay_ns: float | None) -> dict[str, object]:
        noise = {"noise_rms": self._scenario.noise_rms}
        return {"muted": True, **noise} if delay_ns is None else {"delay_ns": delay_ns, **noise}

    def _links(self, truth: Truth) -> Links:
        return {
            self._first_trps[trp.gnb] + trp.antenna: self._link(truth.delay_ns[trp.id])
            for trp in self._geometry.trps
        }

    def _schedule(self, first_slot: int, truths: Sequence[Truth]) -> None:
        period, slot_samples = self._timing.period, self._carrier.slot_samples
        first_change = (first_slot - period // 2) * slot_samples
        self._relay.schedule(
            (first_change + truth.epoch * period * slot_samples, self._links(truth))
            for truth in truths
        )
