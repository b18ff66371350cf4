"""The one type that every input becomes: an epoch, alone or as a row of a block."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

FRAMES_PER_CYCLE = 1024  # the system frame number has ten bits, TS 38.331
MAX_SLOT = 639  # at numerology 6, TS 38.211 table 4.3.2-1
BLOCK_EPOCHS = 16_384
MAX_ANTENNAS = 256
MEASUREMENT = (
    "measurement "  # starts the name of a UE that is known only by an NRPPa measurement id
)

GnbTrps = tuple[tuple[str, int], ...]  # per column: the gNB's id or address, and its own number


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
    gnb_trps: GnbTrps | None = None
    ue: str | None = None  # the UE's name, where `rnti` only stands in for it
    has_radio_time: bool = True

    def with_toas(
        self,
        toa_ns: tuple[float | None, ...],
        trp_ids: tuple[int, ...] | None = None,
        gnb_trps: GnbTrps | None = None,
    ) -> Epoch:
        """Several times as fast as `replace`."""
        return Epoch(
            *(self.frame, self.slot, self.rnti),
            toa_ns,
            self.time_s,
            self.truth_m,
            trp_ids,
            gnb_trps,
            self.ue,
            self.has_radio_time,
        )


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
    gnb_trps: GnbTrps | None = None  # set, in place of `trp_ids`, where gNBs use the same numbers
    ue_names: Mapping[int, str] | None = None  # by the number in `rnti` that stands in for each

    @property
    def column_names(self) -> list[str]:
        if self.gnb_trps:
            return [f"gNB {gnb} TRP {number}" for gnb, number in self.gnb_trps]
        if self.trp_ids:
            return [f"TRP {trp_id}" for trp_id in self.trp_ids]
        width = self.toa_ns.shape[1]
        return [f"antenna {index} (TRP {index + 1} of {width})" for index in range(width)]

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
                self.gnb_trps,
                self.ue_names.get(rnti) if self.ue_names else None,
                self.has_radio_time,
            )


def to_blocks(epochs: Iterable[Epoch]) -> Iterator[EpochBlock]:
    """Gather epochs into blocks; a new one starts where the antennas or TRPs change."""
    shapes = itertools.groupby(
        epochs, lambda e: (len(e.toa_ns), e.trp_ids, e.gnb_trps, e.has_radio_time)
    )
    for (_, trp_ids, gnb_trps, has_radio_time), alike in shapes:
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
                gnb_trps=gnb_trps,
                ue_names={e.rnti: e.ue for e in rows if e.ue} or None,
            )
