"""From a scenario and its site to the ground truth of every epoch. Nothing here touches a radio."""

from __future__ import annotations

import math
from dataclasses import dataclass

from oai_scenarios.errors import ScenarioError
from oai_scenarios.faults import ClockDrift, Elsewhere, NlosBias, RadioFault, ReportFault, SilentTrp
from oai_scenarios.geometry import LIGHT_M_PER_NS, Geometry, TrpPlace
from oai_scenarios.scenario import Scenario

# OAI's SRS estimate is right up to 375 samples of 2048 per symbol, whatever the sample rate.
# Later arrivals alias, with a period of half a symbol, into values that look valid.
MEASURABLE_SYMBOL_SHARE = 375 / 2048


@dataclass(frozen=True, slots=True)
class Truth:
    """What the relay does in one epoch. Delays include drift and faults; None = muted."""

    epoch: int
    position_m: tuple[float, float]
    delay_ns: dict[int, float | None]  # by TRP id


def plan_epochs(
    scenario: Scenario, geometry: Geometry, subcarrier_spacing_hz: float = 30e3
) -> list[Truth]:
    """The truth of each epoch. Refuses a scenario that does not fit the site or the SRS."""
    try:
        if scenario.path is None:
            raise ScenarioError("a random-access scenario has no epochs to play")
        _check_targets(scenario, geometry)
        track = scenario.path.track(scenario.epochs, geometry, scenario.seed).tolist()
        truths = [
            Truth(
                epoch,
                (x, y),
                {
                    trp.id: _delay_ns(scenario, trp, epoch, (x, y, geometry.ue_height_m))
                    for trp in geometry.trps
                },
            )
            for epoch, (x, y) in enumerate(track)
        ]
        _check_measurable(truths, MEASURABLE_SYMBOL_SHARE * 1e9 / subcarrier_spacing_hz)
    except ScenarioError as error:
        raise ScenarioError(f"{scenario.file}: {error}") from None
    return truths


def _delay_ns(
    scenario: Scenario, trp: TrpPlace, epoch: int, ue_m: tuple[float, float, float]
) -> float | None:
    for fault in scenario.faults:
        if isinstance(fault, Elsewhere) and fault.active(epoch):
            ue_m = *fault.position_m, ue_m[2]
    delay_ns = math.dist(ue_m, trp.position_m) / LIGHT_M_PER_NS
    delay_ns += trp.clock_bias_ns + scenario.drift.at(epoch)
    for fault in scenario.faults:
        if isinstance(fault, RadioFault) and fault.trp == trp.id and fault.active(epoch):
            match fault:
                case SilentTrp():
                    return None
                case NlosBias():
                    delay_ns += fault.bias_ns
                case ClockDrift():
                    delay_ns += fault.ns_per_epoch * (epoch - fault.start + 1)
    return delay_ns


def _check_targets(scenario: Scenario, geometry: Geometry) -> None:
    for number, fault in enumerate(scenario.faults, 1):
        if isinstance(fault, RadioFault):
            key, target, known = "trp", fault.trp, [trp.id for trp in geometry.trps]
        elif isinstance(fault, ReportFault) and fault.gnb is not None:
            key, target, known = "gnb", fault.gnb, list(geometry.antennas)
        else:
            continue
        if target not in known:
            raise ScenarioError(
                f"fault[{number}].{key}: the site has no {target}; "
                f"choose one of {', '.join(map(str, known))}"
            )


def _check_measurable(truths: list[Truth], limit_ns: float) -> None:
    for truth in truths:
        for trp_id, delay_ns in truth.delay_ns.items():
            if delay_ns is not None and not abs(delay_ns) <= limit_ns:
                raise ScenarioError(
                    f"epoch {truth.epoch}, TRP {trp_id}: a delay of {delay_ns:.0f} ns is beyond "
                    f"the ±{limit_ns:.0f} ns ({limit_ns * LIGHT_M_PER_NS:.0f} m) that SRS can "
                    "measure and would alias into a plausible value; move the UE closer, or "
                    "lessen the drift or the fault"
                )
