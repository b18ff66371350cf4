"""The certificate of a geometric codebook. It shares no logic with the decoder.

The support is too large to list, so this checks a sample of it, in two ways. Epochs are made from
positions and errors and played through the tables: none may be lost or reach another cell. And a
plain walk over a grid looks for tuples of other cells with the colours of a decoded epoch.
"""

from __future__ import annotations

import math

import numpy as np

from oai_bridge.sites import M_PER_NS, Site
from oai_codec.arrays import Floats, Ints, Mask
from oai_codec.codebook import Certificate, ModularCodebook
from oai_codec.codebook.model import AMBIGUOUS

_EPOCHS = 6000
_FEWEST_EPOCHS = 300
_PLAYED_WORK = 2e9  # epochs times the area in square bins times TRPs
_WALKED_WORK = 3e7  # epochs times grid points
_GRID_POINTS = 200_000


def verify_geometric(site: Site, codebook: ModularCodebook, error_ns: float) -> Certificate:
    rng = np.random.default_rng(0)
    x0, y0, x1, y1 = site.area_m
    square_bins = (x1 - x0) * (y1 - y0) / site.quantizer.width_m.min() ** 2
    count = int(np.clip(_PLAYED_WORK / (square_bins * len(site.trps)), _FEWEST_EPOCHS, _EPOCHS))
    bins, heard = _hard_epochs(site, error_ns * M_PER_NS, count, rng)
    colors = codebook.encode(site.symbols(bins), heard)
    cells, ambiguous = site.decide(bins, heard), (decoded := codebook.resolve(colors)) == AMBIGUOUS
    wrong = int(((decoded != cells) & ~ambiguous).sum())

    grid = _grid_in_bins(site, min(_GRID_POINTS, max(4 * square_bins, 100)))
    error = error_ns * M_PER_NS / site.quantizer.width_m
    unflagged = 0
    searched = np.flatnonzero(decoded >= 0)[: min(300, int(_WALKED_WORK / grid.shape[1]))]
    for epoch in searched:
        others = _walk(site, grid, error, bins[epoch], heard[epoch], np.array(codebook.moduli))
        their_cells = site.decide(others, np.broadcast_to(heard[epoch], others.shape))
        unflagged += bool((their_cells != decoded[epoch]).any())
    return Certificate(count, 0, wrong, 0, 0, int(ambiguous.sum()), len(searched), unflagged)


def _hard_epochs(
    site: Site, error_m: float, count: int, rng: np.random.Generator
) -> tuple[Ints, Mask]:
    """Many lie on the area's edge, have the largest error at every TRP, or have silent TRPs."""
    low, high, trps = np.array(site.area_m[:2]), np.array(site.area_m[2:]), len(site.trps)
    points_m = low + (high - low) * rng.uniform(-0.05, 1.05, (count, 2)).clip(0, 1)
    errors = rng.uniform(-1, 1, (count, trps))
    errors[::2] = np.sign(errors[::2])
    ranges_m = site.distances_m(points_m) + site.bias_m + errors * error_m
    if site.is_tdoa:
        ranges_m += rng.uniform(-1e4, 1e4, (count, 1))
    silent = rng.integers(max(trps - site.fewest_trps, 0) // 2 + 1, size=(count, 1))
    heard = rng.permuted(np.arange(trps) >= silent * (np.arange(count)[:, None] % 3 == 0), axis=1)
    return site.quantizer.cut_distance(ranges_m), heard


def _grid_in_bins(site: Site, points: float) -> Floats:
    """(TRPs, points): the ranges of a grid over the area, as real bins."""
    x0, y0, x1, y1 = site.area_m
    columns = int(np.clip(math.sqrt(points * (x1 - x0) / (y1 - y0)), 2, points / 2))
    mesh = np.meshgrid(np.linspace(x0, x1, columns), np.linspace(y0, y1, int(points / columns)))
    ranges_m = site.distances_m(np.stack(mesh, axis=-1).reshape(-1, 2)) + site.bias_m
    return np.ascontiguousarray(((ranges_m - site.quantizer.origin_m) / site.quantizer.width_m).T)


def _walk(site: Site, grid: Floats, error: Floats, bins: Ints, heard: Mask, moduli: Ints) -> Ints:
    """Tuples with the colours of `bins` that grid points give. It takes the nearest such bins."""
    trps = np.flatnonzero(heard)
    trps = trps[np.argsort(-moduli[trps], kind="stable")]
    points = np.arange(grid.shape[1])
    common = bins[trps[0]] + 0.5 - grid[trps[0]] if site.is_tdoa else np.zeros(len(points))

    def nearest(trp: int, at: Ints) -> Floats:
        turns = np.rint((grid[trp, at] + common[at] - 0.5 - bins[trp]) / moduli[trp])
        return np.asarray(bins[trp] + moduli[trp] * turns)

    early, late = np.full(len(points), np.inf), np.full(len(points), -np.inf)
    for trp in trps.tolist():
        offset = nearest(trp, points) + 0.5 - grid[trp, points]
        early = np.minimum(early, offset + 0.5 + error[trp])
        late = np.maximum(late, offset - 0.5 - error[trp])
        fits = late < early if site.is_tdoa else (late < 0) & (early > 0)
        points, early, late = points[fits], early[fits], late[fits]
    found = np.zeros((len(points), len(bins)), np.int64)
    found[:, trps] = np.column_stack([nearest(trp, points) for trp in trps.tolist()])
    return np.unique(found[(site.quantizer.saturate(found) == found).all(axis=1)], axis=0)
