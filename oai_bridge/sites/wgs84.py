"""Latitude and longitude in a site file. They become metres east and north of an origin."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict, Field

from oai_codec.arrays import Floats
from oai_tracer.errors import InputWarning
from oai_tracer.settings import Settings

_FARTHEST_M = 100_000  # beyond this the earth is not flat enough, and a typing error is likelier
_SHORT_NAMES = {"lat", "lon", "lng", "long"}

Latitude = Annotated[float, Field(ge=-90, le=90, strict=True)]
Longitude = Annotated[float, Field(ge=-180, le=180, strict=True)]


class Origin(Settings):
    """The point x = 0, y = 0. The site lies in the plane that touches the ellipsoid there."""

    latitude: Latitude
    longitude: Longitude

    def to_metres(self, degrees: ArrayLike) -> Floats:
        """East and north, to the millimetre, of rows of latitude and longitude."""
        from pymap3d.enu import geodetic2enu

        latitude, longitude = np.asarray(degrees, dtype=np.float64).reshape(-1, 2).T
        east, north, up = geodetic2enu(latitude, longitude, 0.0, self.latitude, self.longitude, 0.0)
        if (far := np.sqrt(east**2 + north**2 + up**2) > _FARTHEST_M).any():
            raise ValueError(
                f"latitude {latitude[far][0]}, longitude {longitude[far][0]} is more than "
                f"{_FARTHEST_M // 1000} km from the origin at {self.latitude}, {self.longitude}; "
                "are the two swapped, or is a sign missing?"
            )
        return np.asarray(np.round(np.column_stack([east, north]), 3) + 0.0)

    def to_degrees(self, position_m: ArrayLike) -> Floats:
        """Rows of latitude and longitude; NaN for NaN."""
        from pymap3d.enu import enu2geodetic

        points_m = np.asarray(position_m, dtype=np.float64).reshape(-1, 2)
        known, degrees = np.isfinite(points_m).all(axis=1), np.full(points_m.shape, np.nan)
        if known.any():
            east, north = points_m[known].T
            found = enu2geodetic(east, north, np.zeros_like(east), self.latitude, self.longitude, 0)
            degrees[known] = np.column_stack(found[:2])
        return degrees


class _Degrees(BaseModel):
    """The keys in degrees, nested as in the file so that an error names its place."""

    model_config = ConfigDict(allow_inf_nan=False)


class _Trp(_Degrees):
    latitude: Latitude | None = None
    longitude: Longitude | None = None
    height_m: float | None = Field(default=None, strict=True)


class _Area(_Degrees):
    latitude: tuple[Latitude, Latitude] | None = None
    longitude: tuple[Longitude, Longitude] | None = None


class _Zone(_Degrees):
    polygon_deg: tuple[tuple[Latitude, Longitude], ...] | None = None


class _Service(_Degrees):
    zones: tuple[_Zone, ...] = ()


class _Site(_Degrees):
    origin: Origin | None = None
    trps: tuple[_Trp, ...]
    area: _Area = _Area()
    service: _Service = _Service()


def in_metres(table: dict[str, Any]) -> dict[str, Any]:
    """The keys of a site file with `origin`, and with metres in place of all other degrees."""
    if not _has_degrees([table.get(key) for key in ("trps", "area", "service")]):
        return table
    site = _Site.model_validate(table)
    places = [
        _pair(trp.latitude, trp.longitude, own, ("position_m",), f"trps[{number}]")
        for number, (trp, own) in enumerate(zip(site.trps, table["trps"], strict=True), 1)
    ]
    origin = site.origin or _first_trp(places, table["trps"])
    table = {**table, "origin": origin, "trps": list(table["trps"])}
    for i, (trp, place) in enumerate(zip(site.trps, places, strict=True)):
        if place:
            position_m = [*origin.to_metres(place)[0].tolist(), trp.height_m or 0.0]
            table["trps"][i] = _replace(table["trps"][i], _Trp, position_m=position_m)
    area = site.area
    if spans := _pair(area.latitude, area.longitude, table.get("area", {}), ("x_m", "y_m"), "area"):
        corners_m = origin.to_metres([(a, b) for a in spans[0] for b in spans[1]])
        x_m, y_m = np.transpose([corners_m.min(axis=0), corners_m.max(axis=0)]).tolist()
        table["area"] = _replace(table["area"], _Area, x_m=x_m, y_m=y_m)
    if site.service.zones:
        zones = list(table["service"]["zones"])
        for i, zone in enumerate(site.service.zones):
            if zone.polygon_deg and "polygon_m" in zones[i]:
                raise ValueError(f"service.zones[{i + 1}]: give polygon_deg or polygon_m, not both")
            if zone.polygon_deg:
                polygon_m = origin.to_metres(zone.polygon_deg).tolist()
                zones[i] = _replace(zones[i], _Zone, polygon_m=polygon_m)
        table["service"] = {**table["service"], "zones": zones}
    return table


def _has_degrees(value: object) -> bool:
    if isinstance(value, Mapping):
        keys = {str(key).lower() for key in value}
        named = keys & {"latitude", "longitude", "polygon_deg", *_SHORT_NAMES}
        return bool(named) or _has_degrees(value.get("zones"))
    return isinstance(value, list | tuple) and any(map(_has_degrees, value))


def _pair(
    latitude: Any, longitude: Any, keys: Mapping[str, Any], metric: tuple[str, ...], where: str
) -> tuple[Any, Any] | None:
    if latitude is None or longitude is None:
        if _has_degrees(keys):
            raise ValueError(f"{where}: give both 'latitude' and 'longitude', spelt so")
        return None
    if both := [key for key in metric if key in keys]:
        raise ValueError(f"{where}: give latitude and longitude or {both[0]}, not both")
    return latitude, longitude


def _first_trp(places: list[tuple[float, float] | None], trps: list[dict[str, Any]]) -> Origin:
    given = [(trp, place) for trp, place in zip(trps, places, strict=True) if place]
    if not given:
        raise ValueError(
            "degrees need a point to count from: add origin = { latitude = ..., longitude = ... } "
            "for the point x = 0, y = 0"
        )
    first, (latitude, longitude) = given[0]
    if any("position_m" in trp for trp in trps):
        height = "" if "height_m" in first else ", and its height_m is taken as 0"
        warnings.warn(
            "the site mixes degrees and metres and has no origin, so metres count east and north "
            f"from TRP {first.get('id')}{height}",
            InputWarning,
            stacklevel=2,
        )
    return Origin(latitude=latitude, longitude=longitude)


def _replace(keys: Mapping[str, Any], degrees: type[_Degrees], **metres: Any) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if key not in degrees.model_fields} | metres
