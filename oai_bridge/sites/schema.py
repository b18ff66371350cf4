"""The site file. docs/sites.md describes each key."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from oai_bridge.sites.estimators import ESTIMATORS
from oai_bridge.sites.wgs84 import Origin, in_metres
from oai_codec.codebook.model import MAX_ALPHABET, MAX_GUARD_BINS
from oai_codec.rtoa import Rounding
from oai_tracer.settings import Settings

VERSION = 1
MAX_TRPS = 64  # maxNoOfMeasTRPs, TS 38.455 clause 9.3.7
MAX_CELLS = 2**31 - 1


def _rising(span: tuple[float, float]) -> tuple[float, float]:
    if span[0] >= span[1]:
        raise ValueError("give [lowest, highest], with the lowest first")
    return span


Metres = Annotated[float, Field(ge=-1e8, le=1e8)]
Span = Annotated[tuple[Metres, Metres], AfterValidator(_rising)]
SupportModel = Literal["exact", "grid", "calibrated", "trace", "geometric"]


class _Table(Settings):
    @field_validator("*", mode="before")
    @classmethod
    def _no_switches(cls, value: Any) -> Any:
        if isinstance(value, bool):  # pydantic would read true as 1
            raise ValueError("no key of a site takes true or false")
        return value


class Trp(_Table):
    id: int = Field(ge=1, le=65535)  # TRP-ID, TS 38.455 clause 9.2.24
    position_m: tuple[Metres, Metres, Metres] | None = None
    antenna: int = Field(ge=0, le=4095)
    clock_bias_ns: float = Field(default=0.0, ge=-5e5, le=5e5)
    gnb: int = Field(default=1, ge=0, lt=2**32)
    range_m: Span | None = None

    @field_validator("position_m", mode="before")
    @classmethod
    def _on_the_ground(cls, position: Any) -> Any:
        if isinstance(position, list | tuple) and len(position) not in (2, 3):
            raise ValueError("give [x, y] or [x, y, z]")
        return (*position, 0.0)[:3] if isinstance(position, list | tuple) else position


class Area(_Table):
    x_m: Span
    y_m: Span


class QuantizerSettings(_Table):
    measurement: Literal["ul-tdoa", "range"] = "ul-tdoa"
    k: int = Field(default=1, ge=0, le=5)
    rounding: Rounding = "3gpp"
    bin_ns: float | None = Field(default=None, gt=0, le=1e5)
    modulus: int | None = Field(default=None, ge=1, le=MAX_ALPHABET)
    bins: int | None = Field(default=None, ge=2, le=MAX_ALPHABET)
    range_m: Span | None = None


class Zone(_Table):
    name: str = Field(min_length=1)
    polygon_m: tuple[tuple[Metres, Metres], ...] = Field(min_length=3)

    @model_validator(mode="after")
    def _simple(self) -> Self:
        import shapely

        polygon = shapely.Polygon(self.polygon_m)
        if not polygon.is_valid:
            cause = shapely.is_valid_reason(polygon)
            raise ValueError(f"list the corners of {self.name!r} in order around it ({cause})")
        return self


class Fingerprint(_Table):
    bins: tuple[Annotated[int, Field(ge=-(2**22), le=2**22)], ...]
    position_m: tuple[Metres, Metres]


class Service(_Table):
    estimator: Literal["robust", "least-squares", "closed-form", "fingerprint"] = "least-squares"
    cell_size_m: float | None = Field(default=None, ge=1e-3)
    zones: tuple[Zone, ...] = ()
    fingerprints: tuple[Fingerprint, ...] = ()
    max_speed_m_per_s: float | None = Field(default=None, gt=0, le=1e4)

    @model_validator(mode="after")
    def _one_partition(self) -> Self:
        if (self.cell_size_m is None) == (not self.zones):
            raise ValueError("give either cell_size_m or [[service.zones]]")
        _refuse_repeats((zone.name for zone in self.zones), "zones have the name")
        return self


class SupportSettings(_Table):
    model: SupportModel = "exact"
    grid_points: int = Field(default=220, ge=2, le=4000)
    timing_error_ns: float = Field(default=0.0, ge=0, le=1e5)
    coverage: float = Field(default=0.9999, ge=0.5, le=0.99999)
    guard_bins: int = Field(default=0, ge=0, le=MAX_GUARD_BINS)
    flag_rate: float = Field(default=0.01, gt=0, le=0.5)
    audit: int = Field(default=0, ge=0, le=1 << 20)


class SiteFile(_Table):
    version: int = VERSION
    name: str = ""
    ue_height_m: Metres = 0.0
    numerology: int = Field(default=1, ge=0, le=6)  # TS 38.211 table 4.2-1
    sample_rate_hz: float | None = Field(default=None, ge=1e6, le=1e11)
    origin: Origin | None = None
    trps: tuple[Trp, ...]
    area: Area
    quantizer: QuantizerSettings = QuantizerSettings()
    service: Service
    support: SupportSettings = SupportSettings()

    @model_validator(mode="before")
    @classmethod
    def _prepare(cls, table: Any) -> Any:
        # A newer file may have keys that are unknown here, so its version is judged first.
        if (version := table.get("version", VERSION)) not in (VERSION, str(VERSION)):
            raise ValueError(
                f"site version {version!r}, but this release reads version {VERSION}; "
                "upgrade oai-bridge"
            )
        if not isinstance(trps := table.get("trps"), list | tuple):
            return table
        trps = [{"antenna": i, **t} if isinstance(t, dict) else t for i, t in enumerate(trps)]
        return in_metres({**table, "trps": trps})

    @model_validator(mode="after")
    def _check_trps(self) -> Self:
        name, count = self.service.estimator, len(self.trps)
        estimator = ESTIMATORS[name]
        if not (fewest := estimator.fewest_trps) <= count <= MAX_TRPS:
            raise ValueError(f"trps: {name} needs {fewest} to {MAX_TRPS}, found {count}")
        _refuse_repeats((trp.id for trp in self.trps), "trps have the id")
        _refuse_repeats((trp.antenna for trp in self.trps), "trps have the antenna")
        if any(len(point.bins) != count for point in self.service.fingerprints):
            raise ValueError("service.fingerprints: each needs one bin per TRP")
        places = [trp.position_m[:2] for trp in self.trps if trp.position_m]
        trained = not estimator.geometric and self.support.model in ("trace", "calibrated")
        if len(places) < count and not trained:
            raise ValueError(
                "trps: give each a position_m, or set service.estimator = 'fingerprint' "
                "and support.model = 'trace' or 'calibrated'"
            )
        if estimator.geometric and len(set(places)) < 3:
            raise ValueError("trps: a position needs TRPs at three different places (x, y)")
        if estimator.three_ranges_only:
            (x1, y1), (x2, y2), (x3, y3) = places[:3]
            in_line = (x2 - x1) * (y3 - y1) == (x3 - x1) * (y2 - y1)
            if count != 3 or in_line or self.quantizer.measurement != "range":
                raise ValueError(
                    "service.estimator: 'closed-form' needs ranges to exactly three TRPs "
                    "that are not in line; use 'least-squares'"
                )
        return self

    @model_validator(mode="after")
    def _check_quantizer(self) -> Self:
        quantizer = self.quantizer
        spans = [trp.range_m or quantizer.range_m for trp in self.trps]
        if quantizer.measurement == "range":
            if quantizer.bins is None or not all(spans):
                raise ValueError("quantizer: measurement = 'range' needs bins and range_m")
            if quantizer.bin_ns or quantizer.modulus:
                raise ValueError("quantizer: bin_ns and modulus need measurement = 'ul-tdoa'")
            if any(
                span and not 1e-3 <= (span[1] - span[0]) / quantizer.bins <= 1e5 for span in spans
            ):
                raise ValueError("quantizer: range_m / bins must lie between 1 mm and 100 km")
        elif quantizer.bins or any(spans):
            raise ValueError("quantizer: bins and range_m need measurement = 'range'")
        elif quantizer.bin_ns is None and self.sample_rate_hz is None:
            raise ValueError("give quantizer.bin_ns, or sample_rate_hz for bins of one sample")
        return self

    @model_validator(mode="after")
    def _check_cells(self) -> Self:
        (x0, x1), (y0, y1), size_m = self.area.x_m, self.area.y_m, self.service.cell_size_m
        if size_m and ((x1 - x0) / size_m + 1) * ((y1 - y0) / size_m + 1) > MAX_CELLS:
            raise ValueError(f"service.cell_size_m: more than {MAX_CELLS} cells; use larger ones")
        return self


def _refuse_repeats(values: Iterable[object], what: str) -> None:
    seen = set()
    for value in values:
        if value in seen:
            raise ValueError(f"two {what} {value!r}; give each its own")
        seen.add(value)
