"""The JSON line that a live LMF side prints for each epoch."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from oai_bridge.link.messages import site_wire
from oai_bridge.lmf.catalog import Catalog
from oai_bridge.lmf.decisions import NO_CAUSE, Cause, Decisions, Status, left_out_ids
from oai_codec.arrays import Floats


def decision_lines(
    catalog: Catalog, decisions: Decisions, latency_ms: Floats
) -> Iterator[dict[str, Any]]:
    frames, slots = site_wire(catalog.site).stamp(decisions.time_slots)
    for row, rnti in enumerate(decisions.rnti.tolist()):
        cell, cause = int(decisions.cell[row]), int(decisions.cause[row])
        codebook_id, latency = int(decisions.codebook_id[row]), float(latency_ms[row])
        site = catalog.site_of(codebook_id)
        x, y = site.cell_xy([cell])[0].tolist()
        position_m = decisions.position_m[row]
        line = {
            "frame": int(frames[row]),
            "slot": int(slots[row]),
            "rnti": rnti,
            "status": Status(decisions.status[row]).name,
            "cause": None if cause == NO_CAUSE else Cause(cause).name,
            "cell_x": None if x < 0 else x,
            "cell_y": None if y < 0 else y,
            "cell": site.cell_name(cell) or None,
            "codebook_id": None if codebook_id < 0 else codebook_id,
            "latency_ms": _rounded(latency, 3),
            "estimate_x_m": _rounded(position_m[0], 3),
            "estimate_y_m": _rounded(position_m[1], 3),
            "left_out_trps": left_out_ids(site.trp_ids, int(decisions.left_out[row])),
        }
        best_m = site.cell_center_m(cell) if np.isnan(position_m[0]) else position_m
        if (degrees := site.to_wgs84(best_m[None])) is not None:
            line |= {
                "latitude": _rounded(degrees[0, 0], 8),
                "longitude": _rounded(degrees[0, 1], 8),
            }
        yield line


def _rounded(value: float, digits: int) -> float | None:
    return round(float(value), digits) if math.isfinite(value) else None
