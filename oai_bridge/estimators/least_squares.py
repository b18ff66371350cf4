"""The position that fits all heard TRPs best."""

from __future__ import annotations

import functools
from collections.abc import Iterable

import numpy as np

from oai_codec.arrays import Floats, Mask

Bounds = tuple[float, float, float, float]  # x0, y0, x1, y1

_START_POINTS = 10  # per axis
_ITERATIONS = 30
_SETTLED_M = 1e-5
_CHUNK = 2048  # keeps the work in the cache


def least_squares(
    ranges_m: Floats, heard: Mask, anchors_m: Floats, area_m: Bounds, common_term: bool
) -> Floats:
    """The point of the area that fits the heard ranges best, less a common term for UL-TDOA.

    `anchors_m` holds x, y and the height above the UE. A coarse grid finds the basin, and
    Levenberg-Marquardt steps that stay inside the area find its lowest point.
    """
    positions_m = np.empty((len(ranges_m), 2))
    for start in range(0, len(ranges_m), _CHUNK):
        part = slice(start, start + _CHUNK)
        fit = _Fit(ranges_m[part], heard[part], anchors_m, common_term)
        positions_m[part] = fit.descend(fit.best_start(area_m), area_m).T
    return np.round(positions_m, 4)  # symmetry puts some estimates on a cell's edge


def _total(terms: Iterable[Floats]) -> Floats:
    return functools.reduce(np.add, terms)


class _Fit:
    """Arrays are (TRPs, tuples), and points (2, tuples)."""

    def __init__(self, ranges_m: Floats, heard: Mask, anchors_m: Floats, common_term: bool) -> None:
        self.ranges = np.ascontiguousarray(np.where(heard, ranges_m, 0.0).T)
        self.weights = np.ascontiguousarray(heard.T, dtype=np.float64)
        self.share = common_term / np.maximum(_total(self.weights), 1)
        self.x, self.y, self.z = anchors_m.T[:, :, None]

    def best_start(self, area_m: Bounds) -> Floats:
        x0, y0, x1, y1 = area_m
        steps = (np.arange(_START_POINTS) + 0.5) / _START_POINTS
        points = np.stack(np.meshgrid(x0 + steps * (x1 - x0), y0 + steps * (y1 - y0))).reshape(
            2, -1
        )
        total, squares = np.zeros((2, points.shape[1], self.ranges.shape[1]))
        for own, weight, distance in zip(
            self.ranges, self.weights, self._distances(points), strict=True
        ):
            residual = own - distance[:, None] * weight
            total += residual
            squares += residual * residual
        return points[:, (squares - total * total * self.share).argmin(axis=0)]

    def descend(self, point: Floats, area_m: Bounds) -> Floats:
        """A tuple leaves the fit once its own step is small."""
        low, high = np.array(area_m).reshape(2, 2, 1)
        damping = np.full(point.shape[1], 1e-3)
        distance, residual, cost = self._misfit(point)
        final, moving = point.copy(), np.arange(point.shape[1])
        for _ in range(_ITERATIONS):
            slope_x = self._centered((point[0] - self.x) / distance)
            slope_y = self._centered((point[1] - self.y) / distance)
            pull = np.stack([_total(slope_x * residual), _total(slope_y * residual)])
            free = ~(((point <= low) & (pull < 0)) | ((point >= high) & (pull > 0)))
            gx, gy = pull * free
            xx, yy = _total(slope_x * slope_x) + damping, _total(slope_y * slope_y) + damping
            xy = _total(slope_x * slope_y) * (free[0] & free[1])
            step = np.stack([yy * gx - xy * gy, xx * gy - xy * gx]) / (xx * yy - xy * xy)
            trial = np.clip(point + step, low, high)
            misfit = self._misfit(trial)
            better = misfit[2] < cost
            point, distance, residual, cost = (
                np.where(better, new, old)
                for new, old in zip(
                    (trial, *misfit), (point, distance, residual, cost), strict=True
                )
            )
            damping = np.where(better, np.maximum(damping / 3, 1e-6), damping * 8)
            final[:, moving] = point
            on = np.flatnonzero(np.maximum(*np.abs(step)) > _SETTLED_M)
            if not len(on):
                break
            moving, state = moving[on], (point, distance, residual, cost, damping)
            point, distance, residual, cost, damping = (a.take(on, -1) for a in state)
            self.ranges, self.weights, self.share = (
                a.take(on, -1) for a in (self.ranges, self.weights, self.share)
            )
        return final

    def _distances(self, points: Floats) -> Floats:
        dx, dy = points[0] - self.x, points[1] - self.y
        return np.asarray(np.sqrt(dx * dx + dy * dy + (self.z * self.z + 1e-12)))

    def _misfit(self, point: Floats) -> tuple[Floats, Floats, Floats]:
        distance = self._distances(point)
        residual = self._centered(self.ranges - distance)
        return distance, residual, _total(residual * residual)

    def _centered(self, values: Floats) -> Floats:
        values = values * self.weights
        return values - _total(values) * self.share * self.weights
