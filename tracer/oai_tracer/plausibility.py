"""Checks that the epochs of any input could be a measurement. They warn, and change nothing."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from oai_tracer.epochs import FRAMES_PER_CYCLE, EpochBlock
from oai_tracer.losses import Losses

# What programs write for "no value"
FILLERS = (
    *(0, -1, -99, -999, -9999, -99999, 9999, 99999),
    *(32767, -32767, -32768, 65535, 2**31 - 1, -(2**31), 2**32 - 1),
)

_FEWEST_EPOCHS = 4
_MOVING_NS = 50  # more than the jitter of a UE at rest
_APART_NS = 20
_DISORDER_FRAMES = 32  # a smaller step back is disorder, not a turn of the frame counter
_CLOCK_STEP_S = 0.05  # beside frame numbers, a host's clock may be set back a little
_HALF_CYCLE_S = 5.0


@dataclass
class _Range:
    count: int = 0
    low: float = np.inf
    high: float = -np.inf

    def add(self, values: NDArray[np.float64]) -> None:
        if len(values := values[~np.isnan(values)]):
            self.count += len(values)
            self.low, self.high = min(self.low, values.min()), max(self.high, values.max())


class Values:
    """Finds fillers: a constant column among changing ones, or a -9999 apart from the rest."""

    def __init__(self) -> None:
        self._ranges: dict[str, _Range] = {}  # without the fillers
        self._fillers: Counter[tuple[str, float]] = Counter()

    def see(self, block: EpochBlock, fillers: Mapping[float, int]) -> None:
        """`fillers` has the usual fillers in the input's unit, by their value in nanoseconds."""
        for name, values in zip(block.column_names, block.toa_ns.T, strict=True):
            known = self._ranges.setdefault(name, _Range())
            if fillers:
                suspect = np.isin(values, list(fillers))
                self._fillers.update((name, value) for value in values[suspect].tolist())
                known.add(values[~suspect])
            elif known.high - known.low <= _MOVING_NS:
                known.add(values)

    def report(self, losses: Losses, fillers: Mapping[float, int]) -> None:
        moving = sum(known.high - known.low > _MOVING_NS for known in self._ranges.values())
        others_move = 2 * moving >= len(self._ranges)
        for name, known in self._ranges.items():
            if others_move and known.low == known.high and known.count >= _FEWEST_EPOCHS:
                losses.add(
                    f"{name} is {known.low:g} ns in all {known.count} epochs while the others "
                    "change; if that means not heard, name the value with --not-heard",
                    0,
                )
        for (name, value_ns), count in self._fillers.items():
            known, value = self._ranges[name], fillers[value_ns]
            if known.count:
                apart = not known.low - _APART_NS <= value_ns <= known.high + _APART_NS
            else:
                apart = value != 0 or count >= _FEWEST_EPOCHS
            if apart:
                losses.add(
                    f"{name} has the {'' if known.count else 'constant '}value {value}, which was "
                    f"taken as a time; if it means not heard, give --not-heard={value}. Epochs",
                    count,
                )


class Order:
    """Each UE's epochs must move on in time."""

    def __init__(self) -> None:
        self.repeated = self.backward = 0
        self._last: dict[bool, tuple[NDArray[Any], ...]] = {}  # of each UE: RNTI, stamp, time

    def see(self, block: EpochBlock) -> None:
        if block.time_s is None and not block.has_radio_time:
            return
        seconds = np.full(len(block), np.nan) if block.time_s is None else block.time_s
        new = block.rnti, block.frame << 10 | block.slot, seconds
        before = self._last.get(block.has_radio_time) or tuple(column[:0] for column in new)
        rnti, stamp, seconds = map(np.concatenate, zip(before, new, strict=True))
        order = np.argsort(rnti.astype(np.uint16), kind="stable")
        rnti, stamp, seconds = rnti[order], stamp[order], seconds[order]
        same_ue, step_s = rnti[1:] == rnti[:-1], np.diff(seconds)
        if block.has_radio_time:
            back = np.bitwise_and(stamp[:-1] - stamp[1:], (FRAMES_PER_CYCLE << 10) - 1)
            soon = ~(step_s > _HALF_CYCLE_S)
            repeated = soon & (back == 0)
            backward = soon & same_ue & (back > 0) & (back <= FRAMES_PER_CYCLE << 9)
            if backward.any() and 2 * backward.sum() > same_ue.sum() > 2:
                backward &= back <= _DISORDER_FRAMES << 10  # long steps are usual here
            backward |= step_s < -_CLOCK_STEP_S
        else:
            repeated, backward = step_s == 0, step_s < 0
        self.repeated += int(np.count_nonzero(repeated & same_ue))
        self.backward += int(np.count_nonzero(backward & same_ue))
        last = np.append(~same_ue, True)
        self._last[block.has_radio_time] = rnti[last], stamp[last], seconds[last]

    def report(self, losses: Losses, advice: str | None) -> None:
        if self.repeated and advice is not None:
            cause = f"epochs repeat the time of their UE's epoch before{advice}. Epochs affected"
            losses.add(cause, self.repeated)
        if self.backward:
            cause = (
                "time goes back, as in a file that is out of order or holds several runs. Places"
            )
            losses.add(cause, self.backward)
