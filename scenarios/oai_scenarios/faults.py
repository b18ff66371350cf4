"""The `[[fault]]` tables of a scenario. Faults are timed by epoch, so radio speed cannot matter.

Radio faults change the channel. Report faults are for the gNB side to act out.
"""

from __future__ import annotations

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from oai_tracer.settings import Settings


class _Timed(Settings):
    """Active from epoch `start` up to, but not including, `stop`; the first epoch is 0."""

    start: int = Field(default=0, ge=0)
    stop: int | None = None

    @model_validator(mode="after")
    def _stops_after_start(self) -> Self:
        if self.stop is not None and self.stop <= self.start:
            raise ValueError("stop must be greater than start; it names the first healthy epoch")
        return self

    def active(self, epoch: int) -> bool:
        return self.start <= epoch and (self.stop is None or epoch < self.stop)


class NlosBias(_Timed):
    """The direct path is blocked, and the signal arrives `bias_ns` late."""

    kind: Literal["nlos"]
    trp: int
    bias_ns: float = Field(gt=0)


class ClockDrift(_Timed):
    """One TRP's clock error grows in every epoch, and is gone at `stop`."""

    kind: Literal["clock_drift"]
    trp: int
    ns_per_epoch: float


class SilentTrp(_Timed):
    """The TRP receives only noise."""

    kind: Literal["silent"]
    trp: int


class Elsewhere(_Timed):
    """The signal comes from another place than the UE's, as when two UEs are mixed up."""

    kind: Literal["elsewhere"]
    position_m: tuple[float, float]


class ReportFault(_Timed):
    """A gNB's report is stale, lost, doubled, or made with a codebook the LMF side lacks."""

    kind: Literal["stale", "lost", "doubled", "codebook_mismatch"]
    gnb: int | None = None  # None: every gNB


class CodebookChange(Settings):
    """From epoch `start`, all parties use a codebook for another cell size."""

    kind: Literal["codebook_change"]
    start: int = Field(ge=1)
    cell_size_m: float = Field(gt=0)


RadioFault = NlosBias | ClockDrift | SilentTrp
Fault = Annotated[
    RadioFault | Elsewhere | ReportFault | CodebookChange, Field(discriminator="kind")
]


def describe_fault(fault: Fault) -> str:
    match fault:
        case NlosBias():
            return f"TRP {fault.trp} hears the UE {fault.bias_ns:g} ns late"
        case ClockDrift():
            return f"The clock of TRP {fault.trp} drifts by {fault.ns_per_epoch:g} ns an epoch"
        case SilentTrp():
            return f"TRP {fault.trp} hears nothing"
        case Elsewhere():
            return "The signal comes from ({:g}, {:g}) m".format(*fault.position_m)
        case CodebookChange():
            return f"The codebook changes to cells of {fault.cell_size_m:g} m"
    state = "made with another codebook" if fault.kind == "codebook_mismatch" else fault.kind
    return f"The reports of {'every gNB' if fault.gnb is None else f'gNB {fault.gnb}'} are {state}"
