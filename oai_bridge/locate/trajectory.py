"""The trajectory screen: whether a UE can have reached a cell, and whether its reports froze.

A cell passes if the UE can have come from one of its last few accepted cells. Refused cells form
a rival track, which takes over once it is the longer one; that mends a wrong start.
"""

from __future__ import annotations

import math
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from oai_bridge.sites import M_PER_NS, Site
from oai_codec.arrays import Floats, Ints, Mask

_TRACK = 3  # accepted cells kept; a rival needs one more
_MAX_UES = 1 << 14
_NOISE_BINS = 0.8  # how far apart two estimates of one place may well lie
_FROZEN_CHANCE = 1e-6
_FROZEN_HISTORY, _FROZEN_RUN = 20, 10  # the fewest changes seen before, and repeats in a row


class _Visit(NamedTuple):
    cell: int
    time_s: float


@dataclass
class _Ue:
    track: list[_Visit] = field(default_factory=list)
    rival: list[_Visit] = field(default_factory=list)
    report: int | None = None
    run: int = 0  # repeats of `report` so far
    changes: int = 0
    repeats: int = 0  # in the runs that have ended


class TrajectoryScreen:
    """For the cells of one site. Times are passed in, and may be a little out of order."""

    def __init__(self, site: Site, max_speed_m_per_s: float) -> None:
        noise_m = _NOISE_BINS * float(site.quantizer.width_m.max())
        noise_m = max(noise_m, site.settings.support.timing_error_ns * M_PER_NS / 2)
        size_m = site.cell_size_m or 0.0
        self._slack_m, self._stray_m = max(noise_m - size_m, 0.0), max(noise_m, size_m)
        self._speed, self._gap_m = max_speed_m_per_s, _gap_function(site)
        self._ues: OrderedDict[int, _Ue] = OrderedDict()

    def check(self, rnti: Ints, time_s: Floats, cell: Ints, report: Ints) -> tuple[Mask, Mask]:
        """Which epochs are unreachable, and which frozen. Equal reports have an equal `report`."""
        verdicts = np.zeros((len(cell), 2), np.bool_)
        rows = zip(rnti.tolist(), time_s.tolist(), cell.tolist(), report.tolist(), strict=True)
        for row, (number, seconds, place, value) in enumerate(rows):
            ue = self._ues[number] = self._ues.pop(number) if number in self._ues else _Ue()
            if len(self._ues) > _MAX_UES:
                self._ues.popitem(last=False)
            # A frozen report says nothing of the UE, so the track grows old meanwhile.
            if _is_frozen(ue, value):
                verdicts[row, 1] = True
            elif not self._follow(ue, _Visit(place, seconds)):
                verdicts[row, 0] = True
        return verdicts[:, 0], verdicts[:, 1]

    def _follow(self, ue: _Ue, visit: _Visit) -> bool:
        if self._reaches(ue.track, visit):
            ue.track, ue.rival = [*ue.track[1 - _TRACK :], visit], []
            return True
        ue.rival = [*ue.rival, visit] if self._reaches(ue.rival, visit) else [visit]
        if len(ue.rival) <= len(ue.track):
            return False
        ue.track, ue.rival = ue.rival[-_TRACK:], []
        return True

    def _reaches(self, track: list[_Visit], visit: _Visit) -> bool:
        """One cell of the track may be noise, so the others must not be much farther."""
        if not track or track[-1].cell == visit.cell:
            return True
        short_m = sorted(
            self._gap_m(old.cell, visit.cell) - self._speed * abs(visit.time_s - old.time_s)
            for old in track
        )
        return short_m[0] <= self._slack_m and short_m[len(track) // 2] <= self._stray_m


def _is_frozen(ue: _Ue, report: int) -> bool:
    """A run of equal reports that this UE's earlier noise makes all but impossible."""
    if report != ue.report:
        ue.repeats += min(ue.run, _FROZEN_RUN)
        ue.report, ue.run, ue.changes = report, 0, ue.changes + 1
        return False
    ue.run += 1
    chance = (ue.repeats + 1) / (ue.repeats + ue.changes + 2)
    return (
        ue.changes >= _FROZEN_HISTORY and ue.run >= _FROZEN_RUN and chance**ue.run < _FROZEN_CHANCE
    )


def _gap_function(site: Site) -> Callable[[int, int], float]:
    """The shortest way between two cells; 0 for neighbours."""
    if size_m := site.cell_size_m:
        columns = int(site.cell_xy(site.cell_count - 1)[0]) + 1

        def on_grid(a: int, b: int) -> float:
            across, up = abs(a % columns - b % columns), abs(a // columns - b // columns)
            return size_m * math.hypot(max(across - 1, 0), max(up - 1, 0))

        return on_grid
    import shapely

    area, zones = shapely.box(*site.area_m), [shapely.Polygon(z.polygon_m) for z in site.zones]
    rest = area.difference(shapely.union_all(zones))
    shapes = np.array([*zones, area if rest.is_empty else rest])
    gaps_m: list[list[float]] = shapely.distance(shapes[:, None], shapes).tolist()
    return lambda a, b: gaps_m[a][b]
