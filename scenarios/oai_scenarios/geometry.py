"""What a scenario needs to know of its site. The caller builds it, so any site format will do."""

from __future__ import annotations

import itertools
import operator
from collections.abc import Callable
from dataclasses import dataclass

LIGHT_M_PER_NS = 0.299792458


@dataclass(frozen=True, slots=True)
class TrpPlace:
    """One TRP: where it stands, and which receive antenna of which gNB it is."""

    id: int
    position_m: tuple[float, float, float]
    gnb: int
    antenna: int
    clock_bias_ns: float = 0.0  # added to every time of arrival at this TRP


@dataclass(frozen=True, slots=True)
class Geometry:
    """The TRPs, and the area in which the UE moves."""

    trps: tuple[TrpPlace, ...]
    bounds_m: tuple[float, float, float, float]  # x min, y min, x max, y max
    ue_height_m: float = 0.0
    contains: Callable[[float, float], bool] | None = None  # for areas that are not rectangles

    @property
    def antennas(self) -> dict[int, int]:
        """Receive antennas per gNB id, in rising order of id."""
        by_antenna = sorted(self.trps, key=lambda trp: (trp.gnb, trp.antenna))
        return {trp.gnb: trp.antenna + 1 for trp in by_antenna}

    def stated_trps(self, gnb: int, antennas: int) -> dict[int, tuple[float, float, float]]:
        """A gNB's TRPs as its configuration lists them: one per antenna, and none below 0."""
        lows = [min(0.0, *axis) for axis in zip(*(t.position_m for t in self.trps), strict=True)]
        own = {trp.antenna: trp for trp in self.trps if trp.gnb == gnb}
        spare_ids = (n for n in itertools.count(1) if all(n != trp.id for trp in self.trps))
        stated = {}
        for trp in map(own.get, range(antennas)):
            x, y, z = map(operator.sub, trp.position_m if trp else lows, lows)
            stated[trp.id if trp else next(spare_ids)] = x, y, z
        return stated

    def covers(self, x_m: float, y_m: float) -> bool:
        left, bottom, right, top = self.bounds_m
        in_bounds = left <= x_m <= right and bottom <= y_m <= top
        return in_bounds and (self.contains is None or self.contains(x_m, y_m))
