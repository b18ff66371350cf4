"""What a user can say about an input that its content does not."""

from __future__ import annotations

import difflib
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from oai_tracer.errors import InputError
from oai_tracer.units import BASE_SPACING_HZ, UNITS
from oai_tracer.versions import OAI_VERSIONS

TIME_UNITS_S = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "days": 86_400.0}
COLUMN_ROLES = (
    "toa",
    "trp",
    "gnb",
    "epoch",
    "frame",
    "slot",
    "rnti",
    "time",
    "x",
    "y",
    "lat",
    "lon",
)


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
    fallback_numerology: int | None = None  # the site's, used where the input gives none
    ue: str | None = None  # keep only the UE of this name
    ue_ids: str | None = None  # how a table writes its UEs: "hex", "decimal" or "names"
    not_heard: tuple[float, ...] = ()  # values that mean it: in a table's unit, else in ns
    time_unit: str | None = None  # of a table's time stamps; a key of TIME_UNITS_S
    date_order: str | None = None  # "dmy" or "mdy", for dates such as 03/04/2025
    gnb_ids: Mapping[str, int] = field(default_factory=dict)  # a gNB's address or name -> its id
    to_metres: Callable[[Any], Any] | None = None  # rows of (latitude, longitude) -> of (x, y)

    def __post_init__(self) -> None:
        check_choice("--toa", self.toa, ("oai", "refined"))
        check_choice("--oai-version", self.oai_version, OAI_VERSIONS)
        check_choice("--unit", self.unit, UNITS)
        check_choice("--decimal", self.decimal, (".", ","))
        check_choice("--ue-ids", self.ue_ids, ("hex", "decimal", "names"))
        check_choice("--time-unit", self.time_unit, TIME_UNITS_S)
        check_choice("--date-order", self.date_order, ("dmy", "mdy"))
        for role in self.columns:
            check_choice("--column", role, COLUMN_ROLES)
        if self.numerology not in (None, *range(7)):
            raise InputError(f"--numerology {self.numerology}: NR has 0 (15 kHz) to 6 (960 kHz)")
        for rate in self.sample_rate_hz, self.fallback_sample_rate_hz:
            if rate is not None and not 1e5 <= rate <= 1e12:
                raise InputError(f"a sample rate of {rate:g}: give it in hertz, such as 61.44e6")

    @property
    def spacing_hz(self) -> float:
        """The subcarrier spacing that was stated, else the site's, else the usual 30 kHz."""
        known = (mu for mu in (self.numerology, self.fallback_numerology) if mu is not None)
        return BASE_SPACING_HZ * 2.0 ** next(known, 1)


def check_choice(option: str, value: str | None, choices: Collection[str]) -> None:
    """Refuse a value that is not among `choices`, naming the nearest."""
    if value is not None and value not in choices:
        near = difflib.get_close_matches(value, choices, n=1)
        hint = f"did you mean '{near[0]}'? " if near else ""
        raise InputError(
            f"{option}: unknown value '{value}'; {hint}choose from {' '.join(choices)}"
        )
