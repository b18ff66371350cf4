"""Each kind of gNB as one record of what it needs and what it must not get."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from oai_bridge.errors import BridgeError
from oai_codec.nrppa.model import Grammar
from oai_codec.procedures.messages import Message
from oai_codec.procedures.srs import SrsConfiguration
from oai_codec.procedures.trps import Triple
from oai_codec.rtoa import Rounding
from oai_tracer.versions import OAI_VERSIONS

TRP_INFORMATION, POSITIONING_INFORMATION = "TRPInformationRequest", "PositioningInformationRequest"
ACTIVATION, MEASUREMENT = "PositioningActivationRequest", "MeasurementRequest"
MAX_MEASUREMENT_ID = 65535  # OAI keeps it in 16 bits, and aborts on the 0 that 65536 becomes

_UE_ASSOCIATED = POSITIONING_INFORMATION, ACTIVATION


@dataclass(frozen=True, kw_only=True)
class GnbKind:
    """No kind gets a periodic request, an abort, a deactivation or an error indication."""

    name: str
    grammar: Grammar
    requests: tuple[str, ...]  # an activation, if listed, goes before every measurement
    needs_trp_information: bool  # before its first measurement
    trp_limits_m: Triple | None = None  # a TRP beyond these makes TRP information fatal
    srs_wanted: str  # what to say in a positioning information request
    srs_counts: tuple[int | None, ...]  # the items in the SRS configuration's lists; None: any
    step_k: int | None  # the granularity to ask for; None: the request has no quantities
    stamps_occasion: bool = False  # an answer's time stamp is known to be its SRS's slot
    quiet_s: float = 0.03  # how long the core's LMF has the gNB to itself after an answer
    settle_s: float = 0.0  # after NG Setup, while it is still starting
    rests: bool = False  # it forgets a request that comes right after an answer
    rounding: Rounding = "3gpp"
    failed_k1: int | None = None  # the valid-looking value of a TRP that heard nothing

    @property
    def needs_all_lists(self) -> bool:
        return all(self.srs_counts)

    def takes(self, configuration: SrsConfiguration) -> bool:
        counts = zip(self.srs_counts, configuration.counts, strict=True)
        periodic = bool(configuration.srs and configuration.srs.period)
        fitting = all(wanted in (None, count) for wanted, count in counts)
        return periodic and fitting and configuration.grammar == self.grammar

    def can_state(self, places_m: Iterable[Triple] | None) -> bool:
        """Whether TRP information is safe, given the gNB's configured places, if they are known."""
        if self.trp_limits_m is None:
            return True
        return places_m is not None and all(
            0 <= value <= limit
            for place in places_m
            for value, limit in zip(place, self.trp_limits_m, strict=True)
        )

    def check(self, message: Message, *, ue: bool, places_m: Iterable[Triple] | None) -> None:
        """Every message to the gNB passes here first."""
        measures = message.name == MEASUREMENT
        faults = {
            "it does not take this message": message.name not in self.requests,
            f"it needs the {self.grammar} grammar": message.grammar != self.grammar,
            "it is on the wrong NGAP transport": ue != (message.name in _UE_ASSOCIATED),
            "its TRPs may lie beyond what it can state": message.name == TRP_INFORMATION
            and not self.can_state(places_m),
            "it measures on demand only": measures and message.reporting != "onDemand",
            "it needs another SRS configuration": measures
            and not (message.srs and self.takes(message.srs)),
            "the measurement id is out of its range": measures
            and not 0 < (message.measurement_id or 0) <= MAX_MEASUREMENT_ID,
        }
        if causes := [cause for cause, applies in faults.items() if applies]:
            raise BridgeError(f"a {message.name} was not sent to {self.name}: {causes[0]}")


KINDS = (
    GnbKind(
        name="oai-nrppa",  # branch NRPPA_Procedures; the only one that was run
        grammar="legacy",
        requests=(TRP_INFORMATION, POSITIONING_INFORMATION, MEASUREMENT),
        needs_trp_information=False,
        trp_limits_m=(65.535, 65.535, 32.767),
        srs_wanted="aperiodic",  # as OAI's LMF asks; it answers with the periodic SRS all the same
        srs_counts=(1, 1, 1, 1),
        step_k=None,
        stamps_occasion=True,
        settle_s=1.0,
        rests=True,
        rounding="oai",
        failed_k1=OAI_VERSIONS["nrppa"].failed_k1,
    ),
    GnbKind(
        name="oai-develop",  # from mid 2026
        grammar="standard",
        requests=(TRP_INFORMATION, POSITIONING_INFORMATION, ACTIVATION, MEASUREMENT),
        needs_trp_information=True,
        srs_wanted="aperiodic",
        srs_counts=(1, None, 1, None),
        step_k=1,
        quiet_s=0.2,
        rounding="oai",
    ),
    GnbKind(
        name="ocudu",
        grammar="standard",
        requests=(TRP_INFORMATION, POSITIONING_INFORMATION, MEASUREMENT),
        needs_trp_information=True,
        srs_wanted="periodic",
        srs_counts=(1, None, 1, None),
        step_k=1,
        quiet_s=0.2,
    ),
)


def find_kind(name: str | None) -> GnbKind:
    for kind in KINDS:
        if name in (None, kind.name):
            return kind
    raise BridgeError(f"no kind of gNB is called '{name}'; use {', '.join(k.name for k in KINDS)}")
