"""A scenario of one random access, whose timing advance is looked up in the codebook."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Callable
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import Any

from oai_bridge import DATA_DIR
from oai_bridge.codebooks import codebook_site
from oai_bridge.errors import BridgeError
from oai_bridge.sites import Source
from oai_bridge.ta_check import CAVEAT, check_accesses, choose_codebook
from oai_codec.atomic import write_atomic
from oai_scenarios import Scenario, perform_random_access

_RECORDED_DISTANCE_M = 1210.1
_HALF_STEP_M = 19.5  # of the timing advance at 30 kHz


@dataclass(frozen=True, kw_only=True)
class AccessSummary:
    scenario: str
    radio: str  # "oai", or "recording" for the shipped one
    oai_version: str | None
    ta: int
    distance_m: float
    bin: int
    color: int
    completed: bool | None  # None where the recording does not show it
    note: str
    unmet: list[str]

    def to_dict(self) -> dict[str, Any]:
        """The content of summary.json."""
        return dataclasses.asdict(self)


def run_random_access(
    plan: Scenario,
    oai_dir: Path | None,
    gnb_config: Path | None,
    codebook: Source | None,
    out_dir: Path | None,
    note: Callable[[str], None],
) -> AccessSummary:
    assert plan.random_access
    book = choose_codebook(plan.site, None if codebook is None else Path(codebook))
    trp_ids = codebook_site(book).trp_ids
    trp_id = trp_ids[0] if plan.random_access.trp is None else plan.random_access.trp
    if trp_id not in trp_ids:
        raise BridgeError(f"{plan.file}: random_access.trp must be one of {list(trp_ids)}")
    if oai_dir:
        run = perform_random_access(
            plan, oai_dir=oai_dir, gnb_config=gnb_config, out_dir=out_dir, note=note
        )
        recording, numerology, version, remark = run.recording, run.numerology, run.version, CAVEAT
    elif gnb_config or abs(plan.random_access.distance_m - _RECORDED_DISTANCE_M) > _HALF_STEP_M:
        raise BridgeError(
            f"{plan.file}: without OAI there is only one recording, of an access from "
            f"{_RECORDED_DISTANCE_M} m; add --oai DIR"
        )
    else:
        recording, numerology, version = (DATA_DIR / "ta_31.raw").read_bytes(), 1, None
        remark = f"No radio ran: this replays the shipped ta_31.raw. {CAVEAT}"
    accesses = check_accesses(
        BytesIO(recording), numerology=numerology, codebook=book, trp_id=trp_id
    )
    access = max(accesses, key=lambda access: bool(access.completed))
    summary = AccessSummary(
        scenario=plan.name,
        radio="oai" if oai_dir else "recording",
        oai_version=version,
        ta=access.ta,
        distance_m=access.distance_m,
        bin=access.bin,
        color=access.color,
        completed=access.completed,
        note=remark,
        unmet=[],
    )
    summary = dataclasses.replace(summary, unmet=plan.unmet(summary.to_dict()))
    if out_dir:
        out_dir.mkdir(parents=True, exist_ok=True)
        write_atomic(out_dir / "summary.json", json.dumps(summary.to_dict(), indent=2) + "\n")
    return summary
