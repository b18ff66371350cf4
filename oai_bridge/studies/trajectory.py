"""The trajectory screen behind the paper's static one: detections against false alarms."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from oai_bridge.codebooks import codebook_site
from oai_bridge.locate.trajectory import TrajectoryScreen
from oai_bridge.sites import M_PER_NS, Site
from oai_bridge.studies.results import Row, interval
from oai_codec.arrays import Floats, Mask
from oai_codec.codebook import Codebook

PERIOD_S = 0.08
SPEED_FACTORS = 1, 4, 16  # the stated maximum speed, over the true one
_WALK_EPOCHS = 500
_STEP_BINS = 0.3


def trajectory_rows(
    codebook: Codebook, trp: int, bias_m: float, epochs: int, rng: np.random.Generator
) -> Iterator[Row]:
    """A row per fault and stated speed. Rates are of the faulty epochs; for "none", of all."""
    site = codebook_site(codebook)
    step_m = _STEP_BINS * float(site.quantizer.width_m.max())
    healthy_m = _walks(site, max(epochs // _WALK_EPOCHS, 1), step_m, rng)
    count = np.arange(len(healthy_m))
    ue, time_s = count // _WALK_EPOCHS, np.multiply(count, PERIOD_S)
    for fault, hit, ranges_m in _faults(healthy_m, trp, bias_m, rng):
        bins = site.quantizer.cut_distance(ranges_m)
        colors = codebook.encode(site.symbols(bins))
        cells = codebook.decode(colors)
        static = (cells < 0) & (colors >= 0).all(axis=1)
        cells = np.where(cells < 0, site.decide(bins), cells)  # as after a native report
        report = np.unique(colors, axis=0, return_inverse=True)[1].ravel()
        for factor in SPEED_FACTORS:
            speed = factor * step_m / PERIOD_S
            screened = np.any(
                TrajectoryScreen(site, speed).check(ue, time_s, cells, report), axis=0
            )
            row: Row = {"fault": fault, "max_speed_m_per_s": speed, "epochs": int(hit.sum())}
            for key, marks in (
                ("static", static),
                ("screened", screened),
                ("either", static | screened),
            ):
                row[f"{key}_rate"] = float(marks[hit].mean())
                row[f"{key}_ci95"] = interval(int(marks[hit].sum()), row["epochs"])
            yield row


def _walks(site: Site, ues: int, step_m: float, rng: np.random.Generator) -> Floats:
    """The ranges of one walk after the other, with noise of a third of the site's timing error."""
    low, size = np.array(site.area_m[:2]), np.subtract(site.area_m[2:], site.area_m[:2])
    heading = rng.uniform(0, 2 * np.pi, (ues, 1)) + rng.normal(0, 0.1, (ues, _WALK_EPOCHS)).cumsum(
        1
    )
    steps_m = step_m * np.stack([np.cos(heading), np.sin(heading)], axis=-1)
    free_m = rng.uniform(0, size, (ues, 1, 2)) + steps_m.cumsum(axis=1)
    places_m = low + size - np.abs(free_m % (2 * size) - size)  # reflected at the walls
    ranges_m = site.distances_m(places_m.reshape(-1, 2)) + site.bias_m
    common_m = site.is_tdoa * rng.normal(0, step_m, (len(ranges_m), 1)).cumsum(axis=0)
    noise_m = site.settings.support.timing_error_ns * M_PER_NS / 3
    return np.asarray(ranges_m + common_m + rng.normal(0, noise_m, ranges_m.shape))


def _faults(
    healthy_m: Floats, trp: int, bias_m: float, rng: np.random.Generator
) -> Iterator[tuple[str, Mask, Floats]]:
    """Each fault's name, the epochs that it hits, and the ranges that are then reported."""
    count = np.arange(len(healthy_m))
    within, tenth = count % _WALK_EPOCHS, count % 10 == 9
    elsewhere = count - within + rng.integers(_WALK_EPOCHS, size=len(count))
    frozen = within >= 0.8 * _WALK_EPOCHS
    yield "none", count >= 0, healthy_m
    yield "elsewhere", tenth, healthy_m[np.where(tenth, elsewhere, count)]
    yield "bias", tenth, healthy_m + bias_m * np.outer(tenth, np.arange(healthy_m.shape[1]) == trp)
    yield "frozen", frozen, healthy_m[np.maximum.accumulate(count * ~frozen)]
