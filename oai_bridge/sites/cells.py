"""How a position becomes a service cell: a square grid, or named zones."""

from __future__ import annotations

import math

import numpy as np

from oai_bridge.estimators.least_squares import Bounds
from oai_bridge.sites.schema import Zone
from oai_codec.arrays import Floats, Ints

NO_ZONE = "(no zone)"


class Grid:
    """Cell = row * columns + column, from the lower left. The far edge belongs to the last."""

    def __init__(self, area_m: Bounds, size_m: float) -> None:
        self._low, self._high, self._size_m = np.array(area_m[:2]), np.array(area_m[2:]), size_m
        spans = ((self._high - self._low) / size_m).tolist()
        self._columns, self._rows = (max(1, math.ceil(round(span, 9))) for span in spans)
        self.count = self._columns * self._rows

    def at(self, position_m: Floats) -> Ints:
        xy = np.floor((position_m - self._low) / self._size_m).astype(np.int64)
        x, y = np.minimum(xy, [self._columns - 1, self._rows - 1]).T
        return np.asarray(y * self._columns + x)

    def xy(self, cells: Ints) -> Ints:
        return np.stack([cells % self._columns, cells // self._columns], axis=-1)

    def center_m(self, cells: Ints) -> Floats:
        low = self._low + self.xy(cells) * self._size_m
        return np.asarray((low + np.minimum(low + self._size_m, self._high)) / 2)

    def name(self, cell: int) -> str:
        return f"{cell % self._columns},{cell // self._columns}"


class Zones:
    """Cell = the first zone that holds the position, edges included; the last cell is the rest."""

    def __init__(self, area_m: Bounds, zones: tuple[Zone, ...]) -> None:
        import shapely

        self._polygons = [shapely.Polygon(zone.polygon_m) for zone in zones]
        self._names = [*(zone.name for zone in zones), NO_ZONE]
        area = shapely.box(*area_m)
        rest = area.difference(shapely.union_all(self._polygons))
        shapes = [*self._polygons, area if rest.is_empty else rest]
        inner = [s.centroid if s.contains(s.centroid) else s.point_on_surface() for s in shapes]
        self._centers_m: Floats = shapely.get_coordinates(inner)
        self.count = len(shapes)

    def at(self, position_m: Floats) -> Ints:
        import shapely

        cells = np.full(len(position_m), len(self._polygons))
        for cell, polygon in reversed(list(enumerate(self._polygons))):
            cells[shapely.intersects_xy(polygon, position_m)] = cell
        return cells

    def xy(self, cells: Ints) -> Ints:
        return np.full((*cells.shape, 2), -1)

    def center_m(self, cells: Ints) -> Floats:
        return self._centers_m[cells]

    def name(self, cell: int) -> str:
        return self._names[cell]
