"""The figures of a run."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

from oai_codec.layouts import DEFAULT_LAYOUT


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
    screened: int = 0
    estimate_error_m: dict[str, float] | None = None
    truth_outside_area: int = 0
    position_error_m: dict[str, float] | None
    in_true_cell: float | None
    toa_error_ns: dict[str, float] | None
    bytes: dict[str, int]
    messages: dict[str, int]
    saved_bytes: dict[str, int]
    wait_ms: dict[str, float] | None = None
    codebook_gain_bytes: dict[str, int] = dataclasses.field(default_factory=dict)
    cheapest: str = ""
    advice: str = ""
    audit: dict[str, Any] | None = None
    table_bytes: int
    site: str
    codebook_id: int | None
    rate_bits: float | None
    layout: str = DEFAULT_LAYOUT.name
    batch: int
    group_ms: float | None = None
    grammar: str
    diagnosis: list[str] = dataclasses.field(default_factory=list)
    suspect_trps: list[int] = dataclasses.field(default_factory=list)
    inputs: list[str]
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        """The content of summary.json."""
        return dataclasses.asdict(self)
