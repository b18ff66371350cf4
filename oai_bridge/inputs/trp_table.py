"""A table of TRP coordinates, as the `trps` of a site."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Any

from oai_tracer.options import check_choice
from oai_tracer.source import Location, open_source
from oai_tracer.tables.cells import Table
from oai_tracer.tables.columns import choose_columns, describe, number_of, role_of, stem, unit_of

_NAMES = {
    "gnb": r"(?:gnb|gnodeb)(?: ?id)?",
    "antenna": r"(?:antenna|ant|rx)(?: ?id| index)?",
    "id": r"(?:point )?(?:id|name|label|no|nr|number)",
    "x": "east(?:ing)?",
    "y": "north(?:ing)?",
    "latitude": "(?:gps |wgs ?84 )?lat(?:itude)?(?: deg(?:rees)?| wgs ?84| dd| n)*",
    "longitude": "(?:gps |wgs ?84 )?(?:lon|lng|long(?:itude)?)(?: deg(?:rees)?| wgs ?84| dd| e)*",
    "z": r"(?:pos |position )?z(?: local.*)?|(?:antenna )?height|up|alt(?:itude)?",
    "bias": "(?:clock )?bias",
}
_SCALES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}


def read_trps(
    location: Location, columns: Mapping[str, str], decimal: str | None, sheet: str | None
) -> list[dict[str, Any]]:
    """Each TRP's keys, with its `label` in the table.

    Ids and antennas follow the rule by which a table of times is read, so that the two match.
    """
    with open_source(location) as source:
        table = Table(source, decimal, sheet)
        at = _find_columns(table, columns)
        rows = [_read_row(table, at, row) for row in table.rows(max(at.values()))]
        if dropped := [text for text in source.losses.messages() if "dropped" in text]:
            raise source.error(f"every TRP must be whole, but: {dropped[0]}")
        labels = [row["label"].casefold() for row in rows]
        if twice := next((label for label in labels if labels.count(label) > 1), None):
            raise source.error(f"two rows name TRP '{twice}'; give each its own id")
    numbers = [number_of(label.removesuffix(".0")) for label in labels]
    known = [number for number in numbers if number is not None]
    if len(set(known)) < len(rows) or max(known, default=0) > 0xFFFF:
        known = [sorted(labels).index(label) for label in labels]
    from_zero = 0 in known  # NRPPa ids start at 1
    trps = [
        {"id": number + from_zero, "antenna": number if from_zero else sorted(known).index(number)}
        | row
        for number, row in zip(known, rows, strict=True)
    ]
    if len({trp["antenna"] for trp in trps}) < len(trps):  # each gNB counts its own from 0
        for place, trp in enumerate(sorted(trps, key=lambda t: (t.get("gnb", 1), t["antenna"]))):
            trp["antenna"] = place
    return sorted(trps, key=lambda trp: int(trp["id"]))


def _find_columns(table: Table, mapping: Mapping[str, str]) -> dict[str, int]:
    source, header = table.source, table.header or []
    at: dict[str, int] = {}
    for role, text in mapping.items():
        check_choice("--column", role, _NAMES)
        for index in choose_columns(source, header, table.width, text)[:1]:
            at[role] = index
    for index, name in enumerate(header):
        role = next((r for r, names in _NAMES.items() if re.fullmatch(names, stem(name))), "")
        role = role or {"trp": "id", "x": "x", "y": "y"}.get(role_of(name) or "", "")
        if role and role not in mapping and index not in at.values():
            at.setdefault(role, index)
    # Of a table that has both, the metres are taken unless the user names the degrees.
    metres, degrees = {"x", "y"}, {"latitude", "longitude"}
    in_metres = at.keys() >= metres and not mapping.keys() & degrees
    at = {
        role: index for role, index in at.items() if role not in (degrees if in_metres else metres)
    }
    if not in_metres and not at.keys() >= degrees:
        raise source.error(
            "a table of TRPs needs the columns x_m and y_m, or latitude and longitude; name them "
            f"with --column x=NAME --column y=NAME. It has {describe(header, table.width)}"
        )
    if "id" not in at and (stand_in := at.get("antenna", at.get("gnb"))) is not None:
        at["id"] = stand_in
    if "z" not in at:
        source.losses.add("it has no column z_m, so the TRPs stand at height 0", 0)
    return at


def _read_row(table: Table, at: dict[str, int], row: list[str]) -> dict[str, Any]:
    def number(role: str, scales: Mapping[str, float]) -> float:
        name = table.header[at[role]] if table.header else ""
        unit = unit_of(name) or next(iter(scales))
        if unit not in scales or re.search(r"\b(?:ft|feet|km|deg|degrees)\b|°", stem(name) + name):
            raise ValueError(f"give '{name}' in {', '.join(scales)}")
        return round(value(role) * scales[unit], 6)

    def value(role: str) -> float:
        if math.isnan(found := table.number(row[at[role]])):
            raise ValueError(f"its {role} is missing")
        return found

    table.source.findings.count("rows")
    count = table.source.findings.events["rows"]
    try:
        trp: dict[str, Any] = {"label": row[at["id"]] if "id" in at else str(count)}
        height_m = number("z", _SCALES) if "z" in at else 0.0
        if "x" in at:
            trp["position_m"] = [number("x", _SCALES), number("y", _SCALES), height_m]
        else:
            trp |= {key: value(key) for key in ("latitude", "longitude")} | {"height_m": height_m}
        trp |= {key: table.integer(row[at[key]]) for key in ("gnb", "antenna") if key in at}
        return trp | ({"clock_bias_ns": number("bias", {"ns": 1.0})} if "bias" in at else {})
    except ValueError as error:
        cause = str(error).removeprefix(f"{table.source.name}: line {table.line}: ")
        raise table.source.error(f"line {table.line}: {cause}") from None
