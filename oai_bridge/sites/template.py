"""A new site file, with a comment on each key."""

from __future__ import annotations

import json
import math
import tomllib
from collections.abc import Mapping, Sequence
from typing import Any

from oai_bridge.errors import BridgeError
from oai_bridge.sites.quantizer import M_PER_NS
from oai_bridge.sites.site import Site
from oai_bridge.sites.wgs84 import Origin
from oai_tracer.settings import validate_settings

_USUAL_BIN_NS = 8.138  # one sample at 122.88 Msps
_MOST_CELLS_ACROSS = 50
_MARGIN = 0.1  # of the TRPs' extent

_TEXT = """\
# A site for oai-bridge. Check the area and the UE's height: they were not in the list of TRPs.
version = 1
name = {name}
ue_height_m = {ue_height_m!r}  # the UE's height, in the TRPs' coordinates
numerology = {numerology}  # 0 is 15 kHz, 1 is 30 kHz
{rate}  # for inputs that count in samples
{origin}
# `id` is the TRP's id in NRPPa and in tables, and `antenna` is its column in a recording.
# Add `gnb = 2` to the TRPs of a second gNB, and `clock_bias_ns` where a TRP adds a fixed delay.
trps = [
{trps}]

[area]  # where the UE can be; estimates are held inside it
x_m = {x_m}
y_m = {y_m}

[quantizer]
bin_ns = {bin_ns!r}  # a native bin; finer bins locate better and cost more bytes

[service]
estimator = "robust"  # leaves out late and faulty TRPs; "least-squares" trusts them all
cell_size_m = {cell_size_m!r}  # the LMF side decides which square of this size holds the UE
# max_speed_m_per_s = 5  # flags a cell that the UE cannot have reached

[support]  # what a codebook must cover; layouts without a codebook ignore it
timing_error_ns = 3  # how far each TRP's time may be off, either way
"""


def site_text(
    trps: Sequence[Mapping[str, Any]],
    source: str,
    *,
    name: str,
    ue_height_m: float = 1.5,
    numerology: int = 1,
    sample_rate_hz: float | None = None,
    bin_ns: float | None = None,
    cell_size_m: float | None = None,
) -> tuple[str, Site]:
    """The file and the site that it gives. A TRP's `label` becomes a comment.

    The area is the TRPs' extent with a margin, out to whole cells.
    """
    given = [value for value in (sample_rate_hz, bin_ns, cell_size_m) if value is not None]
    if not trps or not all(0 < value < math.inf for value in given):
        raise BridgeError(f"{source}: a site needs TRPs, and a rate, bin and cell size above zero")
    bin_ns = bin_ns or (round(1e9 / sample_rate_hz, 3) if sample_rate_hz else _USUAL_BIN_NS)
    places_m, origin = _places_m(trps, source)
    spans = [(min(a), max(a)) for a in zip(*places_m, strict=True)]
    extent_m = max(high - low for low, high in spans)
    size_m = cell_size_m or _round_up(max(bin_ns * M_PER_NS * 0.8, extent_m / _MOST_CELLS_ACROSS))
    x_m, y_m = (
        [
            round(size_m * math.floor(low / size_m - _MARGIN * (high - low) / size_m - 1e-9), 6),
            round(size_m * math.ceil(high / size_m + _MARGIN * (high - low) / size_m + 1e-9), 6),
        ]
        for low, high in spans
    )
    rate = (
        f"sample_rate_hz = {sample_rate_hz!r}" if sample_rate_hz else "# sample_rate_hz = 61.44e6"
    )
    text = _TEXT.format(
        name=_quoted(name),
        ue_height_m=ue_height_m,
        numerology=numerology,
        rate=rate,
        origin=origin,
        trps="".join(map(_trp_line, trps)),
        x_m=x_m,
        y_m=y_m,
        bin_ns=bin_ns,
        cell_size_m=size_m,
    )
    return text, Site.from_table(tomllib.loads(text), source)


def _places_m(trps: Sequence[Mapping[str, Any]], source: str) -> tuple[list[Any], str]:
    """The TRPs' x and y, and for WGS84 the line that makes the first TRP the origin."""
    if "latitude" not in trps[0]:
        return [trp["position_m"][:2] for trp in trps], ""
    keys = {key: trps[0][key] for key in ("latitude", "longitude")}
    origin = validate_settings(keys, Origin, source)
    try:
        places_m = origin.to_metres([[trp[key] for key in keys] for trp in trps]).tolist()
    except ValueError as error:
        raise BridgeError(f"{source}: {error}") from None
    return places_m, f"origin = {_inline(keys)}  # x is east of it, and y north\n"


def _inline(keys: Mapping[str, Any]) -> str:
    return "{ " + ", ".join(f"{key} = {value!r}" for key, value in keys.items()) + " }"


def _round_up(size_m: float) -> float:
    power = 10.0 ** math.floor(math.log10(size_m))
    return next(round(step * power, 6) for step in (1, 2, 5, 10) if step * power >= size_m)


def _trp_line(trp: Mapping[str, Any]) -> str:
    keys = _inline({key: value for key, value in trp.items() if key != "label"})
    label = trp.get("label", str(trp["id"]))
    return f"    {keys},{'' if label == str(trp['id']) else f'  # {_quoted(label)}'}\n"


def _quoted(text: str) -> str:
    """JSON's strings are TOML's, once they hold no lone surrogate and no DEL."""
    return json.dumps("".join(c if c.isprintable() else "?" for c in text), ensure_ascii=False)
