"""An epoch's key, and epochs as a site measures them: a UL-RTOA value per TRP."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from oai_bridge.columns import Columns
from oai_codec.arrays import Floats, Ints

_UE_BITS = 16
RNTIS = 1 << _UE_BITS


@dataclass(frozen=True, eq=False, kw_only=True)
class EpochKeys(Columns):
    """Which UE and when, as one integer that rises with time. Tables of epochs extend this."""

    key: Ints

    @staticmethod
    def at(rnti: Ints, time_slots: Ints) -> Ints:
        return time_slots << _UE_BITS | rnti

    @staticmethod
    def reported(measurement_id: Ints, time_slots: Ints) -> Ints:
        return EpochKeys.at(measurement_id - 1, time_slots)

    @property
    def rnti(self) -> Ints:
        return self.key & RNTIS - 1

    @property
    def measurement_id(self) -> Ints:
        """A Measurement-ID starts at 1, and stands for the UE."""
        return self.rnti + 1

    @property
    def time_slots(self) -> Ints:
        return self.key >> _UE_BITS


@dataclass(frozen=True, eq=False, kw_only=True)
class Measured(EpochKeys):
    source_s: Floats  # NaN where the source has no clock
    rtoa: Ints  # (epochs, TRPs); -1 = not heard

    @classmethod
    def none(cls, trps: int) -> Measured:
        ints = np.empty((0, trps), np.int64)
        return cls(key=ints[:, 0], source_s=np.empty(0), rtoa=ints)

    def at_trps(self, columns: Sequence[int]) -> Measured:
        return dataclasses.replace(self, rtoa=self.rtoa[:, columns])
