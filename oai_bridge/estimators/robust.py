"""The position that the TRPs in line of sight agree on. Importing this loads Numba.

A link is direct (Gaussian error), late (a reflection) or early (a fault, which is much rarer).
Each three TRPs propose the points that fit them exactly. The best proposals are refitted on the
links that agree with them, and the likeliest division of the links wins.

All the loops are in this file, since Numba's cache does not notice changes in another.
"""

from __future__ import annotations

import functools
import itertools
import math
import zlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from oai_bridge.estimators.least_squares import Bounds
from oai_codec.arrays import Floats, Ints, Mask

Function = TypeVar("Function", bound=Callable[..., Any])
Point = tuple[float, float, float]  # x, y and the common term
Model = tuple[float, float, bool]  # noise_m, trust, common_term

_LATE_M = 500.0  # one over the density of a late link: one link in seven, spread over 80 m
_EARLY_M = 50_000.0  # the same for an early one
_DETOUR_M = 60.0  # the deviation of the extra path of a late link
_MOST_TRIPLES = 64  # all of them for up to eight TRPs
_REFITS = 12
_ROUNDS = 4  # of fitting and choosing links, for each proposal
_STEPS = 20
_SETTLED_M = 1e-3
_LN_2 = 0.6931471805599453


def robust(
    ranges_m: Floats,
    heard: Mask,
    anchors_m: Floats,
    area_m: Bounds,
    common_term: bool,
    noise_m: float,
    trust: float,
) -> tuple[Floats, Mask]:
    """Positions, and the links that each rests on. The first five are as for `least_squares`.

    `noise_m` is the deviation of a direct link. Each tuple's own residuals correct it, and it
    counts as `trust` residuals against them.
    """
    positions_m, used = np.full((len(heard), 2), np.nan), np.zeros(heard.shape, dtype=bool)
    x0, y0, x1, y1 = map(float, area_m)
    counts = heard.sum(axis=1)
    for count in np.unique(counts[counts >= 3]).tolist():
        rows = np.flatnonzero(counts == count)[:, None]
        columns = np.nonzero(heard[rows[:, 0]])[1].reshape(-1, count)
        positions_m[rows[:, 0]], used[rows, columns] = _locate_all(
            np.ascontiguousarray(ranges_m[rows, columns], dtype=np.float64),
            np.ascontiguousarray(columns),
            np.ascontiguousarray(anchors_m, dtype=np.float64),
            _triples(count),
            (x0, y0, x1, y1),
            (float(noise_m), float(trust), bool(common_term)),
        )
    return np.round(positions_m, 4), used  # symmetry puts some estimates on a cell's edge


@functools.cache
def _triples(count: int) -> Ints:
    """A checksum shuffles them, since a random generator may change between releases."""
    every = itertools.combinations(range(count), 3)
    shuffled = sorted(every, key=lambda t: zlib.crc32(bytes(t)) * 0x9E3779B1 % 2**32)
    return np.array(shuffled[:_MOST_TRIPLES], dtype=np.int64)


def _compiled(function: Function) -> Function:
    """Without fastmath, so that no operation is fused or reordered."""
    try:
        return cast(Function, numba.njit(nogil=True, error_model="numpy", cache=True)(function))
    except RuntimeError:  # no folder is writable for the cache
        return cast(Function, numba.njit(nogil=True, error_model="numpy")(function))


@_compiled
def _locate_all(
    ranges_m: Floats, columns: Ints, anchors_m: Floats, triples: Ints, area: Bounds, model: Model
) -> tuple[Floats, Mask]:
    epochs, count = ranges_m.shape
    positions_m, used = np.empty((epochs, 2)), np.ones((epochs, count), dtype=np.bool_)
    links = np.empty((count, 4))  # x, y, height and range of each heard TRP
    for epoch in range(epochs):
        for i in range(count):
            for axis in range(3):
                links[i, axis] = anchors_m[columns[epoch, i], axis]
            links[i, 3] = ranges_m[epoch, i]
        x, y, _ = _locate(links, triples, area, model, used[epoch])
        positions_m[epoch, 0], positions_m[epoch, 1] = x, y
    return positions_m, used


@_compiled
def _locate(links: Floats, triples: Ints, area: Bounds, model: Model, best_used: Mask) -> Point:
    noise_m, trust, common_term = model
    count, unknowns = len(links), 2 + common_term
    late_m, early_m = _limits_m(noise_m)
    points, scores = np.empty((2 * len(triples), 3)), np.empty(2 * len(triples))
    plain, least = 0, np.inf  # the proposal that suits all links best
    for p in range(len(points)):
        point = _propose(links, triples[p // 2], p % 2, area, common_term)
        points[p, 0], points[p, 1], points[p, 2] = point
        score = total = squares = 0.0
        for i in range(count):
            r = _residual(links, i, point)
            capped = min(r, late_m) if r > 0 else min(-r, early_m)
            score, total, squares = score + capped * capped, total + r, squares + r * r
        scores[p], squares = score, squares - common_term * total * total / count
        if squares < least:
            plain, least = p, squares

    best, best_cost = (points[plain, 0], points[plain, 1], points[plain, 2]), np.inf
    used = np.ones(count, dtype=np.bool_)
    for refit in range(1 + min(_REFITS, len(points))):
        p = plain if refit == 0 else int(np.argmin(scores))
        point = (points[p, 0], points[p, 1], points[p, 2])
        if refit:
            scores[p] = np.inf
            _choose(links, point, late_m, early_m, used)
        for _ in range(_ROUNDS):
            spare = int(used.sum()) - unknowns
            if used.sum() < 3:
                break
            point, squares, sharpness = _fit(links, used, point, area, noise_m, common_term)
            # Minus the log likelihood, with the position and the noise level as unknowns.
            variance = (trust * noise_m * noise_m + squares) / (trust + spare)
            cost = _log(sharpness) + (trust + spare) * _log(variance / (noise_m * noise_m))
            cost += spare * _log(2 * math.pi * math.e * noise_m * noise_m)
            for i in range(count):
                if not used[i]:
                    cost += _outlier_cost(_residual(links, i, point))
            if cost < best_cost:
                best, best_cost = point, cost
                for i in range(count):
                    best_used[i] = used[i]
            now_late_m, now_early_m = _limits_m(math.sqrt(variance))
            if not _choose(links, point, now_late_m, now_early_m, used):
                break
    return best


@_compiled
def _outlier_cost(residual_m: float) -> float:
    """Long detours are rarer than short ones, and at last no likelier than a fault."""
    fault = 2 * _log(_EARLY_M)
    late = 2 * _log(_LATE_M) + (residual_m / _DETOUR_M) * (residual_m / _DETOUR_M)
    return min(late, fault) if residual_m > 0 else fault


@_compiled
def _limits_m(noise_m: float) -> tuple[float, float]:
    """The residuals beyond which a link is likelier late, or early, than direct."""
    peak_m = noise_m * math.sqrt(2 * math.pi)
    late, early = max(_log(_LATE_M / peak_m), 2.0), max(_log(_EARLY_M / peak_m), 2.0)
    return noise_m * math.sqrt(2 * late), noise_m * math.sqrt(2 * early)


@_compiled
def _choose(links: Floats, point: Point, late_m: float, early_m: float, used: Mask) -> bool:
    """Mark the links that agree with `point`, and say whether that changed any."""
    changed = False
    for i in range(len(links)):
        agrees = -early_m < _residual(links, i, point) < late_m
        changed, used[i] = changed or agrees != used[i], agrees
    return changed


@_compiled
def _propose(links: Floats, triple: Ints, root: int, area: Bounds, common_term: bool) -> Point:
    """One of the two points that fit three TRPs, moved into the area.

    Seen from the first TRP, each other one puts (x, y, distance) on a plane. The planes meet in
    a line, which cuts the first TRP's own hyperboloid twice. For ranges the distance is known,
    and that takes the third TRP's place.
    """
    first = triple[0]
    ax, ay, ad, a = _plane(links, first, triple[1])
    bx, by, bd, b = (
        _plane(links, first, triple[2]) if common_term else (0.0, 0.0, 1.0, links[first, 3])
    )
    nx, ny, nd = ay * bd - ad * by, ad * bx - ax * bd, ax * by - ay * bx  # along the line
    mx, my, md = a * bx - b * ax, a * by - b * ay, a * bd - b * ad
    norm = nx * nx + ny * ny + nd * nd
    x, y, d = (my * nd - md * ny) / norm, (md * nx - mx * nd) / norm, (mx * ny - my * nx) / norm
    q2, q1 = nx * nx + ny * ny - nd * nd, x * nx + y * ny - d * nd
    q0 = x * x + y * y + links[first, 2] * links[first, 2] - d * d
    t = (-q1 + (2 * root - 1) * math.sqrt(max(q1 * q1 - q2 * q0, 0.0))) / q2
    x, y = links[first, 0] + x + t * nx, links[first, 1] + y + t * ny
    if not math.isfinite(x + y):  # as for two TRPs on one mast
        x, y = (area[0] + area[2]) / 2, (area[1] + area[3]) / 2
    x, y, common = min(max(x, area[0]), area[2]), min(max(y, area[1]), area[3]), 0.0
    if common_term:
        for i in triple:
            common += _residual(links, i, (x, y, 0.0)) / 3
    return x, y, common


@_compiled
def _plane(links: Floats, first: int, i: int) -> tuple[float, float, float, float]:
    x, y = links[i, 0] - links[first, 0], links[i, 1] - links[first, 1]
    more = links[i, 3] - links[first, 3]
    heights = links[i, 2] * links[i, 2] - links[first, 2] * links[first, 2]
    return x, y, more, (x * x + y * y + heights - more * more) / 2


@_compiled
def _fit(
    links: Floats, used: Mask, point: Point, area: Bounds, noise_m: float, common_term: bool
) -> tuple[Point, float, float]:
    """Levenberg-Marquardt steps inside the area, on the used links.

    Gives the point, its sum of squares, and the determinant that says how sharp the minimum is.
    """
    # A line of TRPs, often along a wall, is a ridge with no slope. So start a little aside.
    aside_m, damping = noise_m / 10, 1e-3
    x = max(min(point[0] + aside_m, area[2] - aside_m), area[0])
    y = max(min(point[1] + 0.7 * aside_m, area[3] - aside_m), area[1])
    now = _sums(links, used, x, y, common_term)
    for _ in range(_STEPS):
        squares, _, gx, gy, xx, xy, yy = now
        if (x <= area[0] and gx < 0) or (x >= area[2] and gx > 0):
            gx = xy = 0.0
        if (y <= area[1] and gy < 0) or (y >= area[3] and gy > 0):
            gy = xy = 0.0
        xx, yy = xx + damping, yy + damping
        dx, dy = (
            (yy * gx - xy * gy) / (xx * yy - xy * xy),
            (xx * gy - xy * gx) / (xx * yy - xy * xy),
        )
        if max(abs(dx), abs(dy)) < _SETTLED_M:
            break
        new_x, new_y = min(max(x + dx, area[0]), area[2]), min(max(y + dy, area[1]), area[3])
        trial = _sums(links, used, new_x, new_y, common_term)
        if trial[0] < squares:
            x, y, now, damping = new_x, new_y, trial, max(damping / 3, 1e-6)
        else:
            damping *= 8
    squares, common, _, _, xx, xy, yy = now
    # However flat the minimum, it is no wider than the area.
    across_x, across_y = noise_m / (area[2] - area[0]), noise_m / (area[3] - area[1])
    sharpness = (xx + 12 * across_x * across_x) * (yy + 12 * across_y * across_y) - xy * xy
    return (x, y, common), squares, sharpness * (used.sum() if common_term else 1)


@_compiled
def _sums(
    links: Floats, used: Mask, x: float, y: float, common_term: bool
) -> tuple[float, float, float, float, float, float, float]:
    """The squares, the common term, and the normal equations with that term taken out."""
    n = r1 = u1 = v1 = rr = ur = vr = uu = uv = vv = 0.0
    for i in range(len(links)):
        if used[i]:
            distance = _distance(links, i, x, y)
            r, u, v = (
                links[i, 3] - distance,
                (x - links[i, 0]) / distance,
                (y - links[i, 1]) / distance,
            )
            n, r1, u1, v1 = n + 1, r1 + r, u1 + u, v1 + v
            rr, ur, vr = rr + r * r, ur + u * r, vr + v * r
            uu, uv, vv = uu + u * u, uv + u * v, vv + v * v
    share = common_term / n
    r, u, v = r1 * share, u1 * share, v1 * share
    squares = max(rr - r1 * r, 0.0)
    return squares, r, ur - u1 * r, vr - v1 * r, uu - u1 * u, uv - u1 * v, vv - v1 * v


@_compiled
def _distance(links: Floats, i: int, x: float, y: float) -> float:
    dx, dy = x - links[i, 0], y - links[i, 1]
    return math.sqrt(dx * dx + dy * dy + links[i, 2] * links[i, 2] + 1e-12)


@_compiled
def _residual(links: Floats, i: int, point: Point) -> float:
    return float(links[i, 3] - _distance(links, i, point[0], point[1]) - point[2])


@_compiled
def _log(value: float) -> float:
    """To six digits. The C library's last bit differs between machines."""
    mantissa, exponent = math.frexp(max(value, 1e-300))
    s = (mantissa - math.sqrt(0.5)) / (mantissa + math.sqrt(0.5))
    return 2 * s * (1 + s * s * (1 / 3 + s * s * (1 / 5 + s * s / 7))) + (exponent - 0.5) * _LN_2
