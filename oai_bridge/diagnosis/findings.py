"""A finding, and the stretch of epochs that it holds for."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from oai_bridge.diagnosis.sample import Watched
from oai_codec.arrays import Floats, Ints, Mask

FEWEST_EPOCHS = 10  # of a fault that does not last the whole run
GROSS = 2.5  # times the smallest fault
_MOSTLY, _LONG = 0.7, 0.25  # shares of the epochs


@dataclass(frozen=True)
class Finding:
    kind: str
    trp_ids: tuple[int, ...]  # only TRPs that the evidence singles out
    text: str  # the cause and its cure


def finding_fields(findings: list[Finding]) -> dict[str, Any]:
    """The keys of a summary."""
    return {
        "diagnosis": [finding.text for finding in findings],
        "suspect_trps": sorted({trp_id for finding in findings for trp_id in finding.trp_ids}),
    }


def stretch(marked: Mask, counted: Mask, share: float = _MOSTLY) -> Ints | None:
    """The counted rows of the strongest run with over `share` marked, if it is long enough."""
    rows = np.flatnonzero(counted)
    total = np.append(0, (marked[rows] - share).cumsum())
    end = int((total - np.minimum.accumulate(total)).argmax())
    start = int(total[: end + 1].argmin())
    whole = end - start == len(rows) > 1
    strong = total[end] - total[start] >= (1 - share) * FEWEST_EPOCHS - 1e-9
    return rows[start:end] if whole or strong else None


def lasting(size_m: Floats, fault_m: float) -> Ints | None:
    """The stretch of a fault. Multipath comes and goes, so a small one must last for long."""
    counted = np.isfinite(size_m)
    if (rows := stretch(size_m > fault_m, counted)) is None:
        return None
    gross = stretch(size_m > GROSS * fault_m, counted) is not None
    return rows if gross or len(rows) > _LONG * counted.sum() else None


def period(epochs: Watched, rows: Ints, counted: Mask) -> str:
    """Such as "since epoch 50 (4.0 s)". A few epochs at either end of the run do not count."""
    spare = max(len(rows) // 20, 1)
    from_start, to_end = counted[: rows[0]].sum() < spare, counted[rows[-1] + 1 :].sum() < spare
    if to_end:
        return "throughout" if from_start else f"since {epochs.when(rows[0])}"
    start = "" if from_start else f"from {epochs.when(rows[0])} "
    return f"{start}until {epochs.when(rows[-1])}"


def listed(items: Iterable[object], word: str = "and") -> str:
    *others, last = map(str, items)
    return f"{', '.join(others)} {word} {last}" if others else last
