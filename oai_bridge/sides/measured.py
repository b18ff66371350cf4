"""Epochs as a site measures them: a UL-RTOA value per TRP, at a radio time."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from oai_bridge.errors import BridgeError
from oai_bridge.sides.clock import RNTIS
from oai_bridge.sides.columns import Columns, Floats, Ints, Mask
from oai_bridge.sides.link import epoch_keys, measurement_ids
from oai_bridge.sites import Site
from oai_codec.rtoa import max_value
from oai_tracer import EpochBlock


@dataclass(frozen=True, eq=False)
class Measured(Columns):
    rnti: Ints
    time_slots: Ints
    source_s: Floats  # NaN where the source has no clock
    rtoa: Ints  # (epochs, TRPs); -1 = not heard

    @classmethod
    def none(cls, trps: int) -> Measured:
        ints = np.empty(0, np.int64)
        return cls(ints, ints, np.empty(0), np.empty((0, trps), np.int64))

    @property
    def keys(self) -> Ints:
        return epoch_keys(measurement_ids(self.rnti), self.time_slots)

    def at_trps(self, columns: Sequence[int]) -> Measured:
        return dataclasses.replace(self, rtoa=self.rtoa[:, columns])


def measure(
    site: Site, block: EpochBlock, toa_ns: Floats, clock: Callable[[Ints, Ints, Floats], Ints]
) -> Measured:
    """`toa_ns` holds the block's times in TRP order; `clock` gives (RNTI, stamp, s) a time."""
    slots = 10 << site.numerology
    if len(block) and not 0 <= block.slot.min() <= block.slot.max() < slots:
        wrong = block.slot[(block.slot < 0) | (block.slot >= slots)][0]
        raise BridgeError(
            f"an epoch is in slot {wrong}, but site {site.name} has numerology {site.numerology}, "
            f"with slots 0 to {slots - 1}; set 'numerology' in the site file"
        )
    if len(block) and not 0 <= block.rnti.min() <= block.rnti.max() < RNTIS:
        raise BridgeError(f"an epoch has an RNTI outside 0..{RNTIS - 1}")
    source_s = np.full(len(block), np.nan) if block.time_s is None else block.time_s
    times = clock(block.rnti, block.frame % 1024 * slots + block.slot, source_s)
    return Measured(block.rnti, times, source_s, site.to_rtoa(toa_ns))


def native_cells(site: Site, rtoa: Ints) -> Ints:
    """The cells that native reports give; -1 where they give none."""
    cells = site.decide(site.bins(rtoa), rtoa >= 0)
    return np.where(out_of_range(site, rtoa).any(axis=1), -1, cells)


def out_of_range(site: Site, rtoa: Ints) -> Mask:
    """The two saturated UL-RTOA values, which hold no time."""
    return np.asarray((rtoa == 0) | (rtoa == max_value(site.k)))
