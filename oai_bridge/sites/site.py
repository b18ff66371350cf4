"""A site at work: from times of arrival to bins, symbols and the service cell."""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from oai_bridge.errors import BridgeError
from oai_bridge.estimators.least_squares import Bounds
from oai_bridge.sites.cells import Grid, Zones
from oai_bridge.sites.estimators import ESTIMATORS
from oai_bridge.sites.fixes import Fixes, FixMemo
from oai_bridge.sites.quantizer import M_PER_NS, Quantizer
from oai_bridge.sites.schema import SiteFile
from oai_codec.arrays import Floats, Ints, Mask
from oai_codec.rtoa import ns_to_rtoa
from oai_tracer.settings import validate_settings


class Site:
    """TRPs, area, quantizer, service function and support model. Treat it as read-only.

    Arrays of measurements are (epochs, TRPs), with the TRPs in the order of `trps`.
    """

    def __init__(self, settings: SiteFile) -> None:
        self.settings = settings
        self.name, self.trps = settings.name, settings.trps
        self.trp_ids = tuple(trp.id for trp in self.trps)
        self.ue_height_m, self.numerology = settings.ue_height_m, settings.numerology
        self.sample_rate_hz = settings.sample_rate_hz
        self.k, self.rounding = settings.quantizer.k, settings.quantizer.rounding
        self.is_tdoa = settings.quantizer.measurement == "ul-tdoa"
        self.modulus = settings.quantizer.modulus
        self.cell_size_m, self.zones = settings.service.cell_size_m, settings.service.zones
        (x0, x1), (y0, y1) = settings.area.x_m, settings.area.y_m
        self.area_m: Bounds = (x0, y0, x1, y1)
        self.quantizer = Quantizer.of(settings)
        self.bias_m: Floats = np.array([trp.clock_bias_ns for trp in self.trps]) * M_PER_NS
        self.has_coordinates = all(trp.position_m for trp in self.trps)
        self.gnbs: dict[int, list[int]] = {}  # the places of each gNB's TRPs in `trps`
        for column, trp in enumerate(self.trps):
            self.gnbs.setdefault(trp.gnb, []).append(column)
        self.estimator = ESTIMATORS[settings.service.estimator]
        self._memo = FixMemo(len(self.trps))

    def __repr__(self) -> str:
        return f"Site({self.name!r}, {len(self.trps)} TRPs)"

    @classmethod
    def from_table(cls, table: Mapping[str, Any], source: str = "site") -> Site:
        """A site from the keys of a site file; errors start with `source`."""
        return cls(validate_settings(table, SiteFile, source))

    def to_table(self) -> dict[str, Any]:
        """The keys of a site file that gives this site."""
        table = self.settings.model_dump(mode="json", exclude_defaults=True)
        return {"version": self.settings.version, **table}

    def with_settings(self, **changes: Any) -> Site:
        """A copy with other keys, as in `with_settings(support={"guard_bins": 1})`."""
        table = self.to_table()
        for key, value in changes.items():
            table[key] = {**table.get(key, {}), **value} if isinstance(value, dict) else value
        return Site.from_table(table, f"site {self.name}")

    def with_cell_size(self, cell_size_m: float) -> Site:
        """A copy whose service cells are squares of this size."""
        return self.with_settings(service={"cell_size_m": cell_size_m, "zones": []})

    @cached_property
    def digest(self) -> str:
        """SHA-256 of all that a codebook depends on. Keys at their default do not count."""
        table = self.to_table()
        for key in ("version", "name", "numerology", "sample_rate_hz", "origin"):
            table.pop(key, None)
        table["service"].pop("max_speed_m_per_s", None)
        if table.get("support", {}).pop("audit", None) and not table["support"]:
            del table["support"]
        for trp in table["trps"]:
            del trp["antenna"]
            trp.pop("gnb", None)
        if self.is_tdoa:
            table.setdefault("quantizer", {}).pop("bin_ns", None)
            table["quantizer"]["bin_steps"] = self.quantizer.divisor // 2
        return hashlib.sha256(json.dumps(table, sort_keys=True).encode()).hexdigest()

    def gnb_trp_ids(self, gnb: int) -> tuple[int, ...]:
        return tuple(self.trp_ids[column] for column in self.gnbs.get(gnb, ()))

    @cached_property
    def anchors_m(self) -> Floats:
        """Per TRP: x, y and the height above the UE."""
        if not self.has_coordinates:
            raise BridgeError(f"site {self.name}: this needs a position_m for every TRP")
        return np.subtract([trp.position_m or () for trp in self.trps], [0, 0, self.ue_height_m])

    def distances_m(self, position_m: ArrayLike) -> Floats:
        """From UE positions (x, y) to each TRP, without clock biases."""
        x, y = np.ascontiguousarray(np.asarray(position_m, dtype=np.float64).T)
        trp_x, trp_y, dz = self.anchors_m.T[:, :, None]
        return np.asarray(np.sqrt((x - trp_x) ** 2 + (y - trp_y) ** 2 + dz * dz).T)

    def to_rtoa(self, toa_ns: ArrayLike) -> Ints:
        """UL-RTOA values of times of arrival; -1 for NaN, a TRP that heard nothing."""
        times = np.asarray(toa_ns, dtype=np.float64)
        silent = np.isnan(times)
        return np.where(silent, -1, ns_to_rtoa(np.where(silent, 0, times), self.k, self.rounding))

    def bins(self, rtoa: ArrayLike) -> Ints:
        """Native bins of UL-RTOA values."""
        return self.quantizer.cut(self._rows(rtoa))

    @property
    def alphabet(self) -> int:
        """The length of each TRP's table."""
        size = self.quantizer.bins or self.modulus
        if size is None:
            raise BridgeError(
                f"site {self.name}: its codebook chooses the modulus; use codebook_site(codebook)"
            )
        return size

    def symbols(self, bins: ArrayLike) -> Ints:
        """Indices into a codebook's tables; -1 outside the alphabet."""
        values = np.asarray(bins, dtype=np.int64)
        if self.is_tdoa:
            return values % self.alphabet
        return np.where((values >= 0) & (values < self.alphabet), values, -1)

    @cached_property
    def native_window(self) -> tuple[int, int]:
        """The lowest bin and the number of bins that a sender without a codebook expects."""
        if not self.is_tdoa:
            return 0, self.alphabet
        x0, y0, x1, y1 = self.area_m
        if self.has_coordinates:
            farthest_m = self.distances_m([(x0, y0), (x0, y1), (x1, y0), (x1, y1)]).max()
        else:
            farthest_m = math.hypot(x1 - x0, y1 - y0)
        flight = math.ceil(farthest_m / self.quantizer.width_m[0])
        return -flight, 3 * flight

    def locate(self, bins: ArrayLike, heard: ArrayLike | None = None) -> Fixes:
        """The position, the TRPs that it rests on, and the cell of each native tuple."""
        records, at = self._look_up(bins, heard)
        return Fixes(*(records[field].take(at, axis=0) for field in ("position_m", "used", "cell")))

    def decide(self, bins: ArrayLike, heard: ArrayLike | None = None) -> Ints:
        """The service function: the cell of each native tuple, -1 where too few TRPs heard."""
        records, at = self._look_up(bins, heard)
        return np.ascontiguousarray(records["cell"])[at]

    def estimate_m(self, bins: Ints, heard: Mask) -> Floats:
        """The position that the estimator gives for native tuples; NaN where too few heard."""
        return self.locate(bins, heard).position_m

    def ranges_m(self, bins: Ints) -> Floats:
        """The bins' centres as distances, less clock biases. UL-TDOA keeps its common term."""
        return self.quantizer.center_m(bins) - self.bias_m

    def _look_up(self, bins: ArrayLike, heard: ArrayLike | None) -> tuple[NDArray[Any], Ints]:
        rows = self._rows(bins)
        use = np.ones(rows.shape, dtype=bool) if heard is None else np.asarray(heard, dtype=bool)
        if self.is_tdoa:
            rows = rows - np.where(use, rows, 2**62).min(axis=1, keepdims=True)
        return self._memo.look_up(rows, use, self._fix)

    def _fix(self, bins: Ints, heard: Mask) -> Fixes:
        position_m, used = self.estimator.estimate(self, bins, heard)
        enough = heard.sum(axis=1, keepdims=True) >= self.fewest_trps
        position_m = np.where(enough, position_m, np.nan)
        return Fixes(position_m, used & enough, self.cell_at(position_m))

    def to_wgs84(self, position_m: ArrayLike) -> Floats | None:
        """Latitude and longitude of positions (x, y), in degrees; None for a site in metres."""
        origin = self.settings.origin
        return None if origin is None else origin.to_degrees(position_m)

    @property
    def fewest_trps(self) -> int:
        """How many TRPs must hear the UE for a decision."""
        return min(3, len(self.trps))

    @property
    def cell_count(self) -> int:
        return self._cells.count

    def cell_at(self, position_m: ArrayLike) -> Ints:
        """The cell of each position, moved into the area first; -1 for NaN."""
        points = np.asarray(position_m, dtype=np.float64).reshape(-1, 2)
        inside = np.clip(np.nan_to_num(points), self.area_m[:2], self.area_m[2:])
        return np.where(np.isnan(points).any(axis=1), -1, self._cells.at(inside))

    def cell_xy(self, cell: ArrayLike) -> Ints:
        """Column and row of each cell, from the lower left; -1 for a zone or no cell."""
        cells = np.asarray(cell, dtype=np.int64)
        return np.where(cells[..., None] < 0, -1, self._cells.xy(cells))

    def cell_center_m(self, cell: ArrayLike) -> Floats:
        """The centre of each cell (a point inside, for a zone around its centre); NaN for -1."""
        cells = np.asarray(cell, dtype=np.int64)
        return np.where(cells[..., None] < 0, np.nan, self._cells.center_m(cells))

    def cell_name(self, cell: int) -> str:
        """A zone's name, or "column,row"; empty for -1."""
        return self._cells.name(int(cell)) if cell >= 0 else ""

    @cached_property
    def _cells(self) -> Grid | Zones:
        if self.cell_size_m:
            return Grid(self.area_m, self.cell_size_m)
        return Zones(self.area_m, self.zones)

    @cached_property
    def fingerprints(self) -> tuple[Ints, Floats]:
        """The trained tuples and their positions."""
        points = self.settings.service.fingerprints
        if not points:
            raise BridgeError(
                f"site {self.name}: the fingerprint estimator is not trained; run 'oai-bridge "
                "codebook build --train INPUT' and pass the result with --codebook"
            )
        return np.array([p.bins for p in points]), np.array([p.position_m for p in points])

    def _rows(self, values: ArrayLike) -> Ints:
        rows = np.asarray(values, dtype=np.int64)
        if rows.ndim != 2 or rows.shape[1] != len(self.trps):
            raise BridgeError(
                f"site {self.name}: expected shape (epochs, {len(self.trps)}), found {rows.shape}"
            )
        return rows
