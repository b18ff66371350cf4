"""The one type that every input becomes: an epoch, alone or as a row of a block."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

FRAMES_PER_CYCLE = 1024  # the system frame number has ten bits, TS 38.331
MAX_SLOT = 639  # at numerology 6, TS 38.211 table 4.3.2-1
BLOCK_EPOCHS = 16_384
MAX_ANTENNAS = 256


@dataclass(frozen=True, slots=True)
class Epoch:
    """One SRS occasion of one UE: a time of arrival per antenna, None where it heard nothing."""

    frame: int
    slot: int
    rnti: int
    toa_ns: tuple[float | None, ...]
    time_s: float | None = None
    truth_m: tuple[float, float] | None = None
    trp_ids: tuple[int, ...] | None = None


@dataclass(frozen=True, slots=True, eq=False)
class EpochBlock:
    """Consecutive epochs as columns, so that long recordings are handled at array speed.

    `frame` is the system frame number, 0..1023. A source without radio time counts its epochs
    there, modulo 1024, in slot 0, and one without UE identities has RNTI 0.
    """

    frame: NDArray[np.int64]
    slot: NDArray[np.int64]
    rnti: NDArray[np.int64]
    toa_ns: NDArray[np.float64]  # (epochs, antennas); NaN = not heard
    time_s: NDArray[np.float64] | None = None  # the source's own clock
    truth_m: NDArray[np.float64] | None = None  # (epochs, 2); NaN = unknown
    trp_ids: tuple[int, ...] | None = None  # set where the source names TRPs, not antennas
    has_radio_time: bool = True  # False where `frame` only counts the epochs

    def __len__(self) -> int:
        return len(self.frame)

    def __getitem__(self, rows: slice | NDArray[np.bool_] | NDArray[np.int64]) -> EpochBlock:
        return replace(
            self,
            frame=self.frame[rows],
            slot=self.slot[rows],
            rnti=self.rnti[rows],
            toa_ns=self.toa_ns[rows],
            time_s=None if self.time_s is None else self.time_s[rows],
            truth_m=None if self.truth_m is None else self.truth_m[rows],
        )

    def __iter__(self) -> Iterator[Epoch]:
        times = [math.nan] * len(self) if self.time_s is None else self.time_s.tolist()
        truths = [(math.nan,) * 2] * len(self) if self.truth_m is None else self.truth_m.tolist()
        columns = self.frame.tolist(), self.slot.tolist(), self.rnti.tolist(), self.toa_ns.tolist()
        for frame, slot, rnti, toas, time_s, (x, y) in zip(*columns, times, truths, strict=True):
            yield Epoch(
                frame,
                slot,
                rnti,
                tuple(None if math.isnan(toa) else toa for toa in toas),
                None if math.isnan(time_s) else time_s,
                None if math.isnan(x + y) else (x, y),
                self.trp_ids,
            )


def to_blocks(epochs: Iterable[Epoch], has_radio_time: bool = True) -> Iterator[EpochBlock]:
    """Gather epochs into blocks; a new one starts where the antennas or TRPs change."""
    for (_, trp_ids), alike in itertools.groupby(epochs, lambda e: (len(e.toa_ns), e.trp_ids)):
        while rows := list(itertools.islice(alike, BLOCK_EPOCHS)):
            times = np.array([e.time_s for e in rows], dtype=np.float64)
            truths = np.array([e.truth_m or (None, None) for e in rows], dtype=np.float64)
            yield EpochBlock(
                frame=np.array([e.frame for e in rows], dtype=np.int64),
                slot=np.array([e.slot for e in rows], dtype=np.int64),
                rnti=np.array([e.rnti for e in rows], dtype=np.int64),
                toa_ns=np.array([e.toa_ns for e in rows], dtype=np.float64),
                time_s=None if np.isnan(times).all() else times,
                truth_m=None if np.isnan(truths).all() else truths,
                trp_ids=trp_ids,
                has_radio_time=has_radio_time,
            )
