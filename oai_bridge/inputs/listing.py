"""Epochs as lines of JSON or of an aligned table, a block at a time."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator

from oai_tracer import EpochBlock
from oai_tracer.epochs import MEASUREMENT

_OPTIONAL_KEYS = ("time_s", "truth_m", "trp_ids", "gnb_trps")
_RNTI_WIDTH, _TIME_WIDTH = 6, 10


def ue_keys(rnti: int, name: str | None) -> dict[str, object]:
    """The JSON keys that say which UE it is. A measurement id says nothing of the RNTI."""
    if name and (number := name.removeprefix(MEASUREMENT)) != name and number.isdecimal():
        return {"rnti": 0, "ue": name, "measurement_id": int(number)}
    return {"rnti": rnti, "ue": name} if name else {"rnti": rnti}


def json_lines(blocks: Iterable[EpochBlock]) -> Iterator[str]:
    for block in blocks:
        lines = []
        for epoch in block:
            row = {"frame": epoch.frame, "slot": epoch.slot, **ue_keys(epoch.rnti, epoch.ue)}
            known = {key: v for key in _OPTIONAL_KEYS if (v := getattr(epoch, key)) is not None}
            lines.append(json.dumps({**row, "toa_ns": epoch.toa_ns, **known}) + "\n")
        yield "".join(lines)


def text_lines(blocks: Iterable[EpochBlock]) -> Iterator[str]:
    """The header is repeated where the antennas change. A dash is "not heard"."""
    shown = None
    for block in blocks:
        ues = {rnti: _visible(name) for rnti, name in (block.ue_names or {}).items()}
        names = [f"{_visible(gnb)}/trp{number}_ns" for gnb, number in block.gnb_trps or ()]
        names = names or [f"trp{trp}_ns" for trp in block.trp_ids or ()]
        names = names or [f"ant{antenna}_ns" for antenna in range(block.toa_ns.shape[1])]
        header = ["frame", "slot", "ue" if ues else "rnti", *names]
        widths = [5, 4, max([_RNTI_WIDTH, *map(len, ues.values())])]
        widths += [max(_TIME_WIDTH, len(name)) for name in names]
        line = " ".join(f"{{:>{width}}}" for width in widths) + "\n"
        lines = [] if header == shown else [line.format(*header)]
        shown = header
        for epoch in block:
            toas = ["-" if toa is None else f"{toa:.2f}" for toa in epoch.toa_ns]
            ue = ues.get(epoch.rnti) or f"0x{epoch.rnti:04x}"
            lines.append(line.format(epoch.frame, epoch.slot, ue, *toas))
        yield "".join(lines)


def _visible(name: str) -> str:
    """One word, and nothing that could steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in name).replace(" ", "_")
