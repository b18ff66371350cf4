"""A site's TRPs as gNBs state them: in a TRP information response, or in an OAI configuration."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from oai_bridge.errors import BridgeError
from oai_bridge.inputs.nrppa_sources import looks_like_nrppa, pdu_batches
from oai_codec import CodecError
from oai_codec.procedures.messages import decode_message
from oai_codec.procedures.trps import Trp
from oai_scenarios.oai.config import GnbConfig
from oai_tracer import InputWarning
from oai_tracer.capture.files import is_capture
from oai_tracer.source import Source, open_source

_CONFIG_WORDS = "positioning_config", "Active_gNBs", "servingCellConfigCommon"
_RESPONSE_HEAD = b"\x20\x10"  # the successful outcome of procedure 16


def read_gnb_trps(location: str | Path) -> list[dict[str, Any]] | None:
    """What `read_trps` gives for a table; None for a file that is neither of the two kinds.

    Only a regular file is looked at, because a pipe could not be read again as a table.
    """
    if not Path(location).is_file():
        return None
    with open_source(location) as source:
        while source.extend_head():
            pass
        if any(word in source.head_text() for word in _CONFIG_WORDS):
            places = GnbConfig.load(Path(location)).trps
            gnbs = [[Trp(id=trp_id, position_m=place) for trp_id, place in places.items()]]
        elif is_capture(source.head) or looks_like_nrppa(source):
            gnbs = _answered(source)
        else:
            return None
    return _site_trps(str(location), gnbs)


def _answered(source: Source) -> list[list[Trp]]:
    """Each gNB's TRPs, in the order in which it lists them. Its cells tell it from the others."""
    gnbs: list[dict[int, Trp]] = []
    for found in (found for batch in pdu_batches(source) for found in batch):
        if not found.data.startswith(_RESPONSE_HEAD):
            continue
        try:
            message = decode_message(found.data)
        except CodecError as error:
            raise source.error(f"{found.place}: {error}") from None
        if trps := message and message.trps:
            own = next((gnb for gnb in gnbs if _same_gnb(gnb, trps)), None)
            if own is None:
                gnbs.append(own := {})
            own.update({trp.id: trp for trp in trps if trp.position_m or trp.id not in own})
    if not gnbs:
        raise source.error(
            "no TRP information response; capture the gNB's NGAP while an LMF asks for it, or give "
            "the gNB's configuration"
        )
    return [list(gnb.values()) for gnb in gnbs]


def _same_gnb(known: dict[int, Trp], trps: Iterable[Trp]) -> bool:
    cells = {(trp.plmn, trp.cell_id) for trp in known.values()}
    pairs = [(trp, known.get(trp.id, trp)) for trp in trps]
    moved = any(new.position_m and old.position_m and new != old for new, old in pairs)
    return not moved and any((trp.plmn, trp.cell_id) in cells for trp, _ in pairs)


def _site_trps(name: str, gnbs: list[list[Trp]]) -> list[dict[str, Any]]:
    every = [(gnb, trp) for gnb, trps in enumerate(gnbs, 1) for trp in trps]
    places = _places(name, [trp for _, trp in every])
    renumber = len({trp.id for _, trp in every}) < len(every)
    if renumber:
        _warn(f"{name}: its gNBs use the same TRP ids, so the site numbers the TRPs anew")
    rows = [
        {
            "id": place + 1 if renumber else trp.id,
            "antenna": place,
            "label": f"TRP {trp.id} of gNB {gnb}" if renumber else str(trp.id),
            **at,
        }
        | ({"gnb": gnb} if len(gnbs) > 1 else {})
        for place, ((gnb, trp), at) in enumerate(zip(every, places, strict=True))
    ]
    return sorted(rows, key=lambda row: int(str(row["id"])))


def _places(name: str, trps: list[Trp]) -> list[dict[str, Any]]:
    if unplaced := [trp.id for trp in trps if not trp.position_m]:
        raise BridgeError(
            f"{name}: gives no coordinates for TRPs {unplaced}; ask the gNB for geographical "
            "coordinates, or give a table"
        )
    if len({trp.origin_wgs84 is None for trp in trps}) > 1:
        raise BridgeError(f"{name}: only some TRPs are placed in WGS84; give a table of them all")
    if len(origins := {trp.origin_id for trp in trps}) > 1:
        _warn(f"{name}: the TRPs name {len(origins)} origins, which were taken to be one point")
    if trps[0].origin_wgs84:
        _warn(f"{name}: its heights are above the ellipsoid; give --ue-height in the same way")
    return list(map(_place, trps))


def _place(trp: Trp) -> dict[str, Any]:
    from pymap3d.enu import enu2geodetic  # type: ignore[import-untyped, unused-ignore]

    assert trp.position_m
    if not trp.origin_wgs84:
        return {"position_m": list(trp.position_m)}
    latitude, longitude, height_m = map(float, enu2geodetic(*trp.position_m, *trp.origin_wgs84))
    return {
        "latitude": round(latitude, 9),
        "longitude": round(longitude, 9),
        "height_m": round(height_m, 3),
    }


def _warn(text: str) -> None:
    warnings.warn(text, InputWarning, stacklevel=1)
