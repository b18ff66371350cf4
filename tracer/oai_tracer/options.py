"""What a user can say about an input that its content does not."""

from __future__ import annotations

import difflib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from oai_tracer.errors import InputError
from oai_tracer.units import BASE_SPACING_HZ, UNITS
from oai_tracer.versions import OAI_VERSIONS

COLUMN_ROLES = ("toa", "trp", "epoch", "frame", "slot", "rnti", "time", "x", "y")


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read an input. The defaults suit everything that OAI writes."""

    format: str | None = None  # found from the content when None
    toa: str = "oai"  # "oai": OAI's own value where the input has it; "refined": our estimator
    sample_rate_hz: float | None = None  # overrides the input
    fallback_sample_rate_hz: float | None = None  # used where the input gives none
    numerology: int | None = None  # mu; 1 (30 kHz) is assumed where the input does not show it
    oai_version: str | None = None  # a key of OAI_VERSIONS
    rnti: int | None = None  # keep only this UE
    columns: Mapping[str, str] = field(default_factory=dict)  # role -> table columns
    unit: str | None = None  # of a table's times of arrival
    decimal: str | None = None  # a table's decimal mark, where its numbers leave that open
    sheet: str | None = None  # of a workbook; the first that is not empty when None

    def __post_init__(self) -> None:
        check_choice("--toa", self.toa, ("oai", "refined"))
        check_choice("--oai-version", self.oai_version, OAI_VERSIONS)
        check_choice("--unit", self.unit, UNITS)
        check_choice("--decimal", self.decimal, (".", ","))
        for role in self.columns:
            check_choice("--column", role, COLUMN_ROLES)
        if self.numerology not in (None, *range(7)):
            raise InputError(f"--numerology {self.numerology}: NR has 0 (15 kHz) to 6 (960 kHz)")
        for rate in self.sample_rate_hz, self.fallback_sample_rate_hz:
            if rate is not None and not 1e5 <= rate <= 1e12:
                raise InputError(f"a sample rate of {rate:g}: give it in hertz, such as 61.44e6")

    @property
    def spacing_hz(self) -> float:
        """The subcarrier spacing that was stated, or else the usual 30 kHz."""
        return BASE_SPACING_HZ * 2.0 ** (1 if self.numerology is None else self.numerology)


def check_choice(option: str, value: str | None, choices: Collection[str]) -> None:
    """Refuse a value that is not among `choices`, naming the nearest."""
    if value is not None and value not in choices:
        near = difflib.get_close_matches(value, choices, n=1)
        hint = f"did you mean '{near[0]}'? " if near else ""
        raise InputError(
            f"{option}: unknown value '{value}'; {hint}choose from {' '.join(choices)}"
        )
