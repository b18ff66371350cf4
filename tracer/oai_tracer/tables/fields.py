"""The cells of a row that say when and where: frame, slot, UE, time and true position."""

from __future__ import annotations

import math
from collections.abc import Mapping

from oai_tracer.epochs import FRAMES_PER_CYCLE, MAX_SLOT, Epoch
from oai_tracer.tables.cells import Table
from oai_tracer.tables.columns import find_columns, unit_of

_SECONDS_PER_UNIT = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_METRES_PER_UNIT = {"cm": 1e-2, "mm": 1e-3}


class Fields:
    def __init__(self, table: Table, mapping: Mapping[str, str]) -> None:
        self.table = table
        self.columns = find_columns(table.source, table.header, table.width, mapping)
        self.at = {role: indexes[0] for role, indexes in self.columns.items()}
        self._time_unit_s = _SECONDS_PER_UNIT.get(self._unit("time"))
        self._axes = [
            (self.at[axis], _METRES_PER_UNIT.get(self._unit(axis), 1.0))
            for axis in "xy"
            if self.at.keys() >= {"x", "y"}
        ]

    def name(self, index: int) -> str:
        return self.table.header[index] if self.table.header else f"column {index + 1}"

    def epoch(self, row: list[str], count: int) -> Epoch:
        """An epoch without times of arrival; `count` stands in for a frame. Raises ValueError."""
        at, table = self.at, self.table
        frame = table.integer(row[at["frame"]]) if "frame" in at else count
        slot = table.integer(row[at["slot"]]) if "slot" in at else 0
        rnti = table.integer(row[at["rnti"]]) if "rnti" in at else 0
        if slot > MAX_SLOT or rnti > 0xFFFF:
            raise ValueError(f"slot {slot} or RNTI {rnti} is out of range")
        time_s = table.seconds(row[at["time"]], self._time_unit_s) if "time" in at else None
        x, y = [table.number(row[i]) * scale for i, scale in self._axes] or [math.nan] * 2
        truth_m = None if math.isnan(x + y) else (x, y)
        return Epoch(frame % FRAMES_PER_CYCLE, slot, rnti, (), time_s, truth_m)

    def _unit(self, role: str) -> str:
        return (role in self.at and unit_of(self.name(self.at[role]))) or ""
