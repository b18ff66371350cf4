"""The `[expect]` table of a scenario: bounds on the keys of a run's summary."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Self

from pydantic import model_validator

from oai_tracer.settings import Settings


class Bound(Settings):
    """`{ min = 1, max = 5 }`, either of the two, or a bare number for exactly that value."""

    min: float | None = None
    max: float | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_number(cls, value: object) -> object:
        if isinstance(value, bool) or not isinstance(value, int | float | dict | Bound):
            raise ValueError("write a number, or a table such as { min = 1, max = 5 }")
        return {"min": value, "max": value} if isinstance(value, int | float) else value

    @model_validator(mode="after")
    def _can_be_met(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("give min, max or both")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min is greater than max")
        return self

    def holds(self, value: float) -> bool:
        return (self.min is None or value >= self.min) and (self.max is None or value <= self.max)

    def __str__(self) -> str:
        if self.min is None:
            return f"at most {self.max:g}"
        if self.max is None:
            return f"at least {self.min:g}"
        return f"{self.min:g}" if self.min == self.max else f"{self.min:g} to {self.max:g}"


class Bounds(Settings):
    epochs: Bound | None = None
    measured: Bound | None = None
    decoded: Bound | None = None
    fallback: Bound | None = None
    flagged: Bound | None = None
    faulty: Bound | None = None
    screened: Bound | None = None
    wrong_unflagged: Bound | None = None
    max_toa_error_ns: Bound | None = None
    codebooks_used: Bound | None = None
    ta: Bound | None = None
    bin: Bound | None = None
    color: Bound | None = None


class Expectations(Bounds):
    """Bounds for every radio; those in `[expect.oai]` replace them on real OAI."""

    oai: Bounds = Bounds()

    def unmet(self, summary: Mapping[str, Any]) -> list[str]:
        overrides = self.oai if summary.get("radio") == "oai" else Bounds()
        failures = []
        for key in Bounds.model_fields:
            bound: Bound | None = getattr(overrides, key) or getattr(self, key)
            value = summary.get(key)
            if bound and (value is None or not bound.holds(value)):
                found = "was not measured" if value is None else f"is {value:g}"
                failures.append(f"{key} {found}, expected {bound}")
        return failures
