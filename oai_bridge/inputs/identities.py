"""Several gNBs' recordings of one run, brought to the same TRP ids and UE numbers."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from oai_bridge.inputs.antennas import site_ids, with_site_ids
from oai_bridge.sites import Site
from oai_tracer import EpochBlock
from oai_tracer.tables.ues import stand_in

Held = list[list[EpochBlock]]  # the blocks of each input


def own_ids(site: Site, names: list[str], held: Held) -> Held:
    """Where each input numbers its TRPs alike, its name stands for its gNB."""
    held = [list(with_site_ids(site, *each)) for each in zip(names, held, strict=True)]
    ids = [sorted({i for block in blocks for i in block.trp_ids or ()}) for blocks in held]
    columns = tuple((name, i) for name, own in zip(names, ids, strict=True) for i in own)
    alike = all(ids) and len({own[0] for own in ids}) == 1
    if not alike or not 1 < len(set(names)) == len(names) or len(columns) > len(site.trps):
        return held
    ours = dict(zip(columns, site_ids(site, ", ".join(names), columns), strict=True))
    return [
        [replace(b, trp_ids=b.trp_ids and tuple(ours[name, i] for i in b.trp_ids)) for b in blocks]
        for name, blocks in zip(names, held, strict=True)
    ]


def same_ues(held: Held) -> tuple[Held, dict[int, str]]:
    """A name has one number in all inputs, also where two names had competed for it."""
    numbers: dict[str, int] = {}
    names: dict[int, str] = {}

    def renumbered(block: EpochBlock) -> EpochBlock:
        table = np.arange(1 << 16)
        for number, name in (block.ue_names or {}).items():
            if name.casefold() not in numbers:
                free = stand_in(name, names) if number in names else number
                numbers[name.casefold()], names[free] = free, name
            table[number] = numbers[name.casefold()]
        return replace(block, rnti=table[block.rnti])

    return [[renumbered(b) if b.ue_names else b for b in blocks] for blocks in held], names
