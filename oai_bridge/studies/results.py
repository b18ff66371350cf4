"""What the studies share: their result, and the fate of reports at the decoder."""

from __future__ import annotations

import json
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from oai_bridge.outputs.figures import save_figure
from oai_bridge.sites import Site, load_site
from oai_codec.arrays import Ints
from oai_codec.atomic import write_atomic
from oai_codec.codebook import Codebook

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Row = dict[str, Any]
Table = tuple[list[str], list[list[object]]]  # header, rows


@dataclass(frozen=True)
class Study(ABC):
    """`settings` says what was run, and each of `rows` is one measurement."""

    name: ClassVar[str]
    settings: Row
    rows: list[Row]

    def to_dict(self) -> Row:
        return {"study": self.name, **self.settings, "rows": self.rows}

    @abstractmethod
    def table(self) -> Table: ...

    @abstractmethod
    def notes(self) -> str: ...

    @abstractmethod
    def figure(self) -> Figure: ...

    def save(self, folder: Path) -> None:
        """Write NAME.json, and the figure as NAME.svg, .pdf and .png."""
        folder.mkdir(parents=True, exist_ok=True)
        write_atomic(folder / f"{self.name}.json", json.dumps(self.to_dict(), indent=1) + "\n")
        figure = self.figure()
        for suffix in ("svg", "pdf", "png"):
            save_figure(figure, folder / f"{self.name}.{suffix}")


def outcomes(codebook: Codebook, colors: Ints, native_cells: Ints) -> Row:
    """Counts by status, and the rates of flags and wrong cells with their 95 % intervals."""
    cells, uncoded = codebook.decode(colors), (colors < 0).any(axis=1)
    counts = {
        "decoded": int((cells >= 0).sum()),
        "flagged": int(((cells < 0) & ~uncoded).sum()),
        "fallback": int(uncoded.sum()),
        "wrong_unflagged": int(((cells >= 0) & (cells != native_cells)).sum()),
    }
    row: Row = {"epochs": len(cells), **counts}
    for key in ("decoded", "flagged", "wrong_unflagged"):
        row[f"{key}_rate"] = counts[key] / len(cells)
        row[f"{key}_ci95"] = interval(counts[key], len(cells))
    return row


def interval(count: int, total: int) -> list[float]:
    """The exact (Clopper-Pearson) 95 % confidence interval of a proportion."""
    from scipy.special import betaincinv

    low = betaincinv(count, total - count + 1, 0.025) if count else 0.0
    high = betaincinv(count + 1, total - count, 0.975) if count < total else 1.0
    return [float(low), float(high)]


def percent(row: Row, key: str) -> str:
    """A rate with its interval, as in "1.70 (1.56-1.85)"."""
    rate, low, high = 100 * np.array([row[f"{key}_rate"], *row[f"{key}_ci95"]])
    digits = 1 - math.floor(math.log10(rate)) if 0 < rate < 0.01 else 2  # never 0.00 for a count
    return f"{rate:.{digits}f} ({low:.{digits}f}-{high:.{digits}f})"


def cells_label(cell_size_m: float | None) -> str:
    return "zones" if cell_size_m is None else f"{cell_size_m:g} m"


def cell_sizes(
    site: Site, asked_m: Sequence[float], of_paper_m: Sequence[float]
) -> list[float | None]:
    """Those asked for; else the paper's on its own site, and the site's on any other."""
    if not asked_m and site.digest != load_site("three-trp").digest:
        return [site.cell_size_m]
    return list(dict.fromkeys(asked_m or of_paper_m))
