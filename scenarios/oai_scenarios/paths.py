"""The `[path]` table of a scenario: where the UE is in each epoch."""

from __future__ import annotations

import codecs
import csv
import math
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from oai_scenarios.errors import ScenarioError
from oai_scenarios.geometry import Geometry
from oai_tracer.settings import Settings

Point = tuple[float, float]
Track = NDArray[np.float64]  # (epochs, 2), metres

TURN_SIGMA_RAD = 0.3  # per step; a walker keeps its heading for a dozen steps
PLACEMENT_TRIES = 1000


class FixedPath(Settings):
    kind: Literal["fixed"]
    position_m: Point

    def track(self, epochs: int, geometry: Geometry, seed: int) -> Track:
        return np.tile(np.array(self.position_m), (epochs, 1))


class WaypointPath(Settings):
    """Constant speed from the first point in the first epoch to the last in the last."""

    kind: Literal["waypoints"]
    points_m: tuple[Point, ...] = Field(min_length=2)

    def track(self, epochs: int, geometry: Geometry, seed: int) -> Track:
        points = np.array(self.points_m)
        along_m = np.concatenate([[0], np.hypot(*np.diff(points, axis=0).T).cumsum()])
        wanted_m = np.linspace(0, along_m[-1], epochs)
        return np.column_stack([np.interp(wanted_m, along_m, axis) for axis in points.T])


class RandomWalk(Settings):
    """Steps of equal length with a slowly turning heading, kept inside the service area."""

    kind: Literal["walk"]
    step_m: float = Field(default=1.5, gt=0)
    start_m: Point | None = None

    def track(self, epochs: int, geometry: Geometry, seed: int) -> Track:
        random = np.random.default_rng(seed)
        low, high = geometry.bounds_m[:2], geometry.bounds_m[2:]
        starts = [self.start_m] if self.start_m else random.uniform(low, high, (PLACEMENT_TRIES, 2))
        track = [(float(x), float(y)) for x, y in starts if geometry.covers(x, y)][:1]
        if not track:
            raise ScenarioError("path.start_m: give a point inside the site's service area")
        heading = random.uniform(0, math.tau)
        while len(track) < epochs:
            heading += random.normal(0, TURN_SIGMA_RAD)
            for _ in range(PLACEMENT_TRIES):
                x = track[-1][0] + self.step_m * math.cos(heading)
                y = track[-1][1] + self.step_m * math.sin(heading)
                if geometry.covers(x, y):
                    break
                heading = random.uniform(0, math.tau)
            else:
                raise ScenarioError(f"path.step_m: {self.step_m:g} m does not fit; shorten it")
            track.append((x, y))
        return np.array(track)


class CsvPath(Settings):
    """One row per epoch, under a header that names `x_m` and `y_m`."""

    kind: Literal["csv"]
    file: Path

    def track(self, epochs: int, geometry: Geometry, seed: int) -> Track:
        points = _read_points(self.file)
        if len(points) != epochs:
            raise ScenarioError(
                f"{self.file} has {len(points)} positions but the scenario {epochs} epochs; "
                "give one row per epoch"
            )
        return np.array(points)


UePath = Annotated[FixedPath | WaypointPath | RandomWalk | CsvPath, Field(discriminator="kind")]


def _read_points(path: Path) -> list[Point]:
    data = path.read_bytes()
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # Only the numbers matter, so a legacy code page in another column does no harm.
    lines = data.decode("utf-16" if wide else "utf-8-sig", errors="replace").splitlines()
    header_line, delimiter, columns = _find_header(lines, path)
    points = []
    for number, line in enumerate(lines[header_line:], header_line + 1):
        if not line.strip(",;| \t") or line.lstrip().startswith("#"):
            continue
        # A spreadsheet that separates with semicolons does so because its decimal mark is a comma.
        numeric = line.replace(",", ".") if delimiter == ";" else line
        cells = _cells(numeric.replace("\N{MINUS SIGN}", "-"), delimiter)
        try:
            x, y = (float(cells[column]) for column in columns)
        except (ValueError, IndexError):
            x = y = math.nan
        too_wide = any(cells[len(_cells(lines[header_line - 1], delimiter)) :])
        if too_wide or not math.isfinite(x + y):
            raise ScenarioError(
                f"{path}, line {number}: expected the header's columns, with x_m and y_m "
                f"written like 12.5 (found {line[:60]!r})"
            )
        points.append((x, y))
    return points


def _find_header(lines: list[str], path: Path) -> tuple[int, str, tuple[int, int]]:
    for number, line in enumerate(lines[:20], 1):
        for delimiter in ",;\t|":
            names = [cell.lower() for cell in _cells(line, delimiter)]
            for x, y in (("x_m", "y_m"), ("x", "y")):
                if x in names and y in names:
                    return number, delimiter, (names.index(x), names.index(y))
    raise ScenarioError(f"{path}: no header found; start the file with the line x_m,y_m")


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []
    return [cell.strip() for cell in row]
