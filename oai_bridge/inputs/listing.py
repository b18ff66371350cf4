"""Epochs as lines of JSON or of an aligned table, a block at a time."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator

from oai_tracer import EpochBlock

_OPTIONAL_KEYS = ("time_s", "truth_m", "trp_ids")


def json_lines(blocks: Iterable[EpochBlock]) -> Iterator[str]:
    for block in blocks:
        lines = []
        for epoch in block:
            row = {"frame": epoch.frame, "slot": epoch.slot, "rnti": epoch.rnti}
            known = {key: v for key in _OPTIONAL_KEYS if (v := getattr(epoch, key)) is not None}
            lines.append(json.dumps({**row, "toa_ns": epoch.toa_ns, **known}) + "\n")
        yield "".join(lines)


def text_lines(blocks: Iterable[EpochBlock]) -> Iterator[str]:
    """The header is repeated where the antennas change. A dash is "not heard"."""
    shown = None
    for block in blocks:
        names = [f"trp{trp}_ns" for trp in block.trp_ids or ()]
        names = names or [f"ant{antenna}_ns" for antenna in range(block.toa_ns.shape[1])]
        lines = [] if names == shown else [_line("frame", "slot", "rnti", names)]
        shown = names
        for epoch in block:
            toas = ["-" if toa is None else f"{toa:.2f}" for toa in epoch.toa_ns]
            lines.append(_line(epoch.frame, epoch.slot, f"0x{epoch.rnti:04x}", toas))
        yield "".join(lines)


def _line(frame: object, slot: object, rnti: str, cells: list[str]) -> str:
    return f"{frame:>5} {slot:>4} {rnti:>6} {' '.join(cell.rjust(10) for cell in cells)}\n"
