"""The figures of `oai-bridge bytes`."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, kw_only=True)
class ByteAccount:
    """What `count_bytes` found. docs/bytes.md explains each field."""

    bytes: dict[str, int]
    epochs_per_message: dict[str, int]
    layers: dict[str, dict[str, int]]
    field_bits: dict[str, dict[str, int]]
    bytes_per_epoch: dict[str, float]
    ip_bytes_per_epoch: dict[str, float]
    saved_bytes_per_epoch: dict[str, float]
    other_bytes_per_epoch: dict[str, float]
    re_report_bytes: int
    table_bytes: int | None
    wait_ms: dict[str, float]
    break_even: dict[str, dict[str, float | None]]
    sweeps: dict[str, list[dict[str, Any]]]
    site: str
    codebook_id: int
    sizes: list[int]
    sizes_assumed: bool
    native_bins: int
    trps: int
    gnbs: int
    k: int
    coarsest_k: int
    batch: int
    grammar: str
    period_ms: float
    fallback_rate: float
    flag_rate: float
    codebook_gain_bytes_per_epoch: dict[str, float] = dataclasses.field(default_factory=dict)
    ack_bytes_per_epoch: dict[str, float] = dataclasses.field(default_factory=dict)
    cheapest: str = ""
    advice: str = ""

    def to_dict(self) -> dict[str, Any]:
        """The content of bytes.json."""
        return dataclasses.asdict(self)
