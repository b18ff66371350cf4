"""The figures of a run."""

from __future__ import annotations

import dataclasses
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from oai_bridge.runs.histogram import Histogram
from oai_bridge.runs.outcomes import Outcomes
from oai_bridge.sides.decisions import NO_CAUSE, Cause, Status


@dataclass(frozen=True, kw_only=True)
class Summary:
    """What a replay or a scenario run found. docs/replay.md explains each field."""

    epochs: int
    decoded: int
    fallback: int
    flagged: int
    faulty: int
    wrong_unflagged: int
    causes: dict[str, int]
    position_error_m: dict[str, float] | None
    in_true_cell: float | None
    toa_error_ns: dict[str, float] | None
    bytes: dict[str, int]
    messages: dict[str, int]
    saved_bytes: dict[str, int]
    table_bytes: int
    site: str
    codebook_id: int
    rate_bits: float
    batch: int
    grammar: str
    inputs: list[str]
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        """The content of summary.json."""
        return dataclasses.asdict(self)


class Tally:
    def __init__(self) -> None:
        self._statuses = np.zeros(len(Status), np.int64)
        self._causes = np.zeros(len(Cause), np.int64)
        self._counts: Counter[str] = Counter()
        self._position_m, self._toa_ns = Histogram(), Histogram()

    def add(self, outcomes: Outcomes) -> None:
        self._statuses += np.bincount(outcomes.status, minlength=len(Status))
        self._causes += np.bincount(
            outcomes.cause[outcomes.cause != NO_CAUSE], minlength=len(Cause)
        )
        comparable = (outcomes.true_cell >= 0) & (outcomes.cell >= 0)
        self._counts.update(
            wrong=int(outcomes.wrong_unflagged.sum()),
            comparable=int(comparable.sum()),
            hits=int((comparable & (outcomes.cell == outcomes.true_cell)).sum()),
        )
        self._position_m.add(outcomes.error_m)
        self._toa_ns.add(outcomes.toa_error_ns)

    def fields(self) -> dict[str, Any]:
        """The Summary's fields that follow from the outcomes."""
        comparable = self._counts["comparable"]
        return {
            "epochs": int(self._statuses.sum()),
            **{status.name: int(self._statuses[status]) for status in Status},
            "wrong_unflagged": self._counts["wrong"],
            "causes": {c.name: int(self._causes[c]) for c in Cause if self._causes[c]},
            "position_error_m": self._position_m.percentiles(),
            "in_true_cell": self._counts["hits"] / comparable if comparable else None,
            "toa_error_ns": self._toa_ns.percentiles(),
        }
