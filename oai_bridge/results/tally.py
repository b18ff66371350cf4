"""The counts of a run: the same for a replay, a live LMF side and a scenario."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np

from oai_bridge.lmf.decisions import NO_CAUSE, SCREEN_CAUSES, Cause, Decisions, Status
from oai_bridge.results.histogram import Histogram
from oai_bridge.results.outcomes import Outcomes


class Tally:
    def __init__(self) -> None:
        self.latency_ms = Histogram()
        self._statuses = np.zeros(len(Status), np.int64)
        self._causes = np.zeros(len(Cause), np.int64)
        self._counts: Counter[str] = Counter()
        self._position_m, self._estimate_m, self._toa_ns = Histogram(), Histogram(), Histogram()

    def add(self, decisions: Decisions) -> None:
        """Outcomes add their comparison with native reports and the truth."""
        self._statuses += np.bincount(decisions.status, minlength=len(Status))
        causes = decisions.cause[decisions.cause != NO_CAUSE]
        self._causes += np.bincount(causes, minlength=len(Cause))
        if isinstance(decisions, Outcomes):
            self._compare(decisions)

    def _compare(self, outcomes: Outcomes) -> None:
        comparable = (outcomes.true_cell >= 0) & (outcomes.cell >= 0)
        self._counts.update(
            wrong=int(outcomes.wrong_unflagged.sum()),
            outside=int(outcomes.truth_outside.sum()),
            comparable=int(comparable.sum()),
            hits=int((comparable & (outcomes.cell == outcomes.true_cell)).sum()),
        )
        self._position_m.add(outcomes.error_m)
        self._estimate_m.add(outcomes.estimate_error_m)
        self._toa_ns.add(np.abs(outcomes.toa_error_ns))

    def statuses(self) -> dict[str, Any]:
        return {
            "epochs": int(self._statuses.sum()),
            **{status.name: int(self._statuses[status]) for status in Status},
            "causes": {c.name: int(self._causes[c]) for c in Cause if self._causes[c]},
            "screened": int(self._causes[list(SCREEN_CAUSES)].sum()),
        }

    def errors(self) -> dict[str, Any]:
        comparable = self._counts["comparable"]
        return {
            "wrong_unflagged": self._counts["wrong"],
            "position_error_m": self._position_m.percentiles(),
            "estimate_error_m": self._estimate_m.percentiles(),
            "truth_outside_area": self._counts["outside"],
            "in_true_cell": self._counts["hits"] / comparable if comparable else None,
            "toa_error_ns": self._toa_ns.percentiles(),
        }

    def latency(self) -> dict[str, float] | None:
        """A negative `min` shows that the hosts' clocks differ."""
        found = self.latency_ms.percentiles()
        return found and {"min": round(self.latency_ms.smallest, 3), **found}
