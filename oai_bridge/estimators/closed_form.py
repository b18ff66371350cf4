"""The paper's estimator."""

from __future__ import annotations

import numpy as np

from oai_codec.arrays import Floats


def closed_form(ranges_m: Floats, anchors_m: Floats) -> Floats:
    """The paper's estimator, for any three anchors: subtract the first circle from the others."""
    (a, b), (c, d) = sides = anchors_m[1:, :2] - anchors_m[0, :2]
    squares = ranges_m * ranges_m - anchors_m[:, 2] ** 2
    u, v = (squares[:, :1] - squares[:, 1:] + (sides * sides).sum(axis=1)).T
    determinant = 2 * (a * d - b * c)
    offsets = np.column_stack([u * d - v * b, v * a - u * c]) / determinant
    return np.asarray(anchors_m[0, :2] + offsets)
