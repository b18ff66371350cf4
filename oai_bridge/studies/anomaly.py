"""What the paper's feasibility test makes of a fault at one TRP, and the trajectory screen."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from oai_bridge.codebooks import build_codebook, codebook_site
from oai_bridge.errors import BridgeError
from oai_bridge.outputs.figures import literal, new_figure
from oai_bridge.sites import Site
from oai_bridge.studies.results import Row, Study, Table, cell_sizes, cells_label, outcomes, percent
from oai_bridge.studies.trajectory import trajectory_rows
from oai_codec.arrays import Floats
from oai_codec.codebook import Codebook
from oai_codec.codebook.build import Method, Progress

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PAPER_CELL_SIZES_M = (5, 100, 500)
PAPER_POSITIONS = 30_000
MAX_POSITIONS = 2_000_000
_BIASES_BINS = (0.5, 1, 2, 4, 8)


def anomaly_study(
    site: Site,
    method: Method = "paper",
    cell_sizes_m: Sequence[float] = (),
    biases_m: Sequence[float] = (),
    positions: int = PAPER_POSITIONS,
    trp_id: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    **build: Any,
) -> AnomalyStudy:
    """Faults at one TRP, on the same noiseless random positions throughout."""
    trp_id = site.trp_ids[0] if trp_id is None else trp_id
    if trp_id not in site.trp_ids:
        raise BridgeError(f"site {site.name} has no TRP {trp_id}; it has {list(site.trp_ids)}")
    if not 1 <= positions <= MAX_POSITIONS or not all(abs(bias) <= 1e5 for bias in biases_m):
        raise BridgeError(f"use 1 to {MAX_POSITIONS:,} positions, and biases within 100 km")
    trp = site.trp_ids.index(trp_id)
    bin_m = float(f"{site.quantizer.width_m[trp]:.2g}")
    biases_m = sorted(set(biases_m) - {0}) if biases_m else [n * bin_m for n in _BIASES_BINS]
    sizes = cell_sizes(site, cell_sizes_m, PAPER_CELL_SIZES_M)
    cases = list(_faults(site, trp, positions, biases_m, bin_m, np.random.default_rng(seed)))
    rows, walked = [], []
    walks = trp, max(biases_m, key=abs, default=bin_m), min(positions, PAPER_POSITIONS)
    for done, size in enumerate(sizes):
        codebook = build_codebook(site, method, cell_size_m=size, seed=seed, **build)
        # The version before: the same site with cells twice as large.
        other_m = 2 * size if size else math.dist(site.area_m[:2], site.area_m[2:]) / 8
        older = build_codebook(site, method, cell_size_m=other_m, seed=seed, **build)
        head = {"cell_size_m": size, "rate_bits": codebook.rate_bits}
        rows += [head | row for row in _screen(codebook, older, trp, cases)]
        walked += [head | r for r in trajectory_rows(codebook, *walks, np.random.default_rng(seed))]
        if progress:
            progress(done + 1, len(sizes))
    settings = {"site": site.name, "method": method, "positions": positions, "trp_id": trp_id}
    return AnomalyStudy(settings | {"seed": seed, "trajectory_bias_m": walks[1]}, rows, walked)


def _faults(
    site: Site,
    trp: int,
    count: int,
    biases_m: Sequence[float],
    bin_m: float,
    rng: np.random.Generator,
) -> Iterator[tuple[str, float | None, Floats]]:
    """Each fault's name and size in metres, and the ranges that the TRPs then report."""
    low, high = site.area_m[:2], site.area_m[2:]
    here_m, elsewhere_m = rng.uniform(low, high, (2, count, 2))
    common_m, other_common_m = rng.uniform(0, 1000 * bin_m, (2, count, 1)) * site.is_tdoa
    heading = rng.uniform(0, 2 * np.pi, count)
    healthy_m = site.distances_m(here_m) + site.bias_m + common_m
    faulty = np.arange(len(site.trps)) == trp

    def stale(position_m: Floats, term_m: Floats) -> Floats:
        return np.where(faulty, site.distances_m(position_m) + site.bias_m + term_m, healthy_m)

    yield "none", 0.0, healthy_m
    for bias_m in biases_m:
        yield "bias", bias_m, healthy_m + bias_m * faulty
    for moved_m in (bin_m, 4 * bin_m):
        before_m = here_m + moved_m * np.column_stack([np.cos(heading), np.sin(heading)])
        yield "stale", moved_m, stale(np.clip(before_m, low, high), common_m)
    yield "stale", None, stale(elsewhere_m, other_common_m)
    yield "version", None, healthy_m


def _screen(
    codebook: Codebook, older: Codebook, trp: int, cases: list[tuple[str, float | None, Floats]]
) -> Iterator[Row]:
    site = codebook_site(codebook)
    healthy_cells = site.decide(site.quantizer.cut_distance(cases[0][2]))
    for fault, size_m, ranges_m in cases:
        bins = site.quantizer.cut_distance(ranges_m)
        colors = codebook.encode(site.symbols(bins))
        if fault == "version":
            colors[:, trp] = older.encode(codebook_site(older).symbols(bins))[:, trp]
        moved = outcomes(codebook, colors, healthy_cells)["wrong_unflagged_rate"]
        row = outcomes(codebook, colors, site.decide(bins))
        yield {"fault": fault, "size_m": size_m, **row, "moved_unflagged_rate": moved}


@dataclass(frozen=True)
class AnomalyStudy(Study):
    name = "anomaly"
    trajectory: list[Row]

    def to_dict(self) -> Row:
        return super().to_dict() | {"trajectory": self.trajectory}

    def trajectory_table(self) -> Table:
        header = ["on walks", "cells", "max speed, m/s", "static, %", "trajectory, %", "either, %"]
        return header, [
            [
                row["fault"],
                cells_label(row["cell_size_m"]),
                f"{row['max_speed_m_per_s']:.0f}",
                f"{100 * row['static_rate']:.2f}",
                percent(row, "screened"),
                f"{100 * row['either_rate']:.2f}",
            ]
            for row in self.trajectory
        ]

    def trajectory_notes(self) -> str:
        return (
            "The lowest speed is the true one. 'none' gives the false alarms; the others give\n"
            "the share of the faulty epochs that are flagged. In every tenth epoch, 'elsewhere'\n"
            "reports another place of the walk, and 'bias' adds "
            f"{self.settings['trajectory_bias_m']:g} m at the TRP.\n"
            "'frozen' repeats one report for the last fifth of each walk."
        )

    def table(self) -> Table:
        return ["fault", "cells", "flagged, %", "wrong unflagged, %", "moved unflagged, %"], [
            [
                _fault_label(row),
                cells_label(row["cell_size_m"]),
                percent(row, "flagged"),
                percent(row, "wrong_unflagged"),
                f"{100 * row['moved_unflagged_rate']:.2f}",
            ]
            for row in self.rows
        ]

    def notes(self) -> str:
        return (
            f"{self.settings['positions']:,} positions, fault at TRP {self.settings['trp_id']}; "
            "95 % intervals in brackets. Flagged is the false-alarm rate\n"
            "without a fault, and the detection rate with one. Wrong: not the cell that the same "
            "native reports\ngive. Moved: not the cell that fault-free reports give. The version "
            "mismatch bypasses the id check."
        )

    def figure(self) -> Figure:
        figure = new_figure(11.5, 3.6)
        *static, walked = figure.subplots(1, 3)
        self._draw_walks(walked)
        panels = zip(static, ("flagged", "wrong_unflagged"), strict=True)
        for axes, key in panels:
            for size in dict.fromkeys(row["cell_size_m"] for row in self.rows):
                rows = [row for row in self.rows if row["cell_size_m"] == size]
                rows = [row for row in rows if row["fault"] in ("none", "bias")]
                biases_m, rates, low, high = np.array(
                    sorted((r["size_m"], r[f"{key}_rate"], *r[f"{key}_ci95"]) for r in rows)
                ).T
                axes.plot(biases_m, 100 * rates, marker="o", label=cells_label(size))
                axes.fill_between(biases_m, 100 * low, 100 * high, alpha=0.3)
            axes.set_xlabel(f"Bias at TRP {self.settings['trp_id']} (m)")
            axes.set(ylabel=f"{key.replace('_', ', ').capitalize()} (%)", ylim=(0, None))
            axes.grid(alpha=0.3)
        figure.axes[0].legend(title="Service cell")
        figure.suptitle(literal(f"{self.settings['site']}, method {self.settings['method']}"))
        return figure

    def _draw_walks(self, axes: Axes) -> None:
        """A point for each stated speed."""
        for size in dict.fromkeys(row["cell_size_m"] for row in self.trajectory):
            own = [row for row in self.trajectory if row["cell_size_m"] == size]
            rates = (
                [100 * row["screened_rate"] for row in own if row["fault"] == fault]
                for fault in ("none", "elsewhere")
            )
            axes.plot(*rates, marker="o", clip_on=False)
        axes.set(xlabel="Trajectory screen: false alarms (%)", ylim=(0, 100), xlim=(0, None))
        axes.set_ylabel("Reports from elsewhere, flagged (%)")
        axes.grid(alpha=0.3)


def _fault_label(row: Row) -> str:
    if row["fault"] == "stale":
        return "stale, unrelated" if row["size_m"] is None else f"stale by {row['size_m']:g} m"
    return {"none": "none", "version": "version mismatch"}.get(
        row["fault"]
    ) or f"bias {row['size_m']:g} m"
