"""What a site's service function gives, and the memo that spares it the tuples it has seen."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from oai_codec.arrays import Floats, Ints, Mask
from oai_codec.codebook.rows import group_rows

_MEMO_TUPLES = 1 << 18


@dataclass(frozen=True, eq=False)
class Fixes:
    """A position fix for each epoch."""

    position_m: Floats  # (epochs, 2); NaN where too few TRPs heard
    used: Mask  # (epochs, TRPs); False where a TRP was silent or left out, or there is no fix
    cell: Ints  # (epochs,); -1 where too few TRPs heard


class FixMemo:
    """Each fix is kept as the bytes of one record, which is compact and quick to gather."""

    def __init__(self, trps: int) -> None:
        self._record = np.dtype(
            [("position_m", "f8", 2), ("cell", "i8"), ("used", "?", trps), ("known", "?")]
        )
        self._known: dict[bytes, bytes] = {}

    def look_up(
        self, bins: Ints, heard: Mask, work_out: Callable[[Ints, Mask], Fixes]
    ) -> tuple[NDArray[Any], Ints]:
        """A record for each distinct tuple, and each epoch's index among them."""
        distinct, inverse = group_rows((2 * bins + 1) * heard)  # the lowest bit says "heard"
        keys = _as_bytes(distinct.astype(np.int32), 4 * bins.shape[1])
        blank = bytes(self._record.itemsize)
        found = map(self._known.get, keys, itertools.repeat(blank))
        records = np.frombuffer(bytearray().join(found), dtype=self._record)
        new = np.flatnonzero(~records["known"])
        if len(new):
            records["known"] = True
            fixes = work_out(distinct[new] >> 1, distinct[new] & 1 == 1)
            for field in ("position_m", "cell", "used"):
                records[field][new] = getattr(fixes, field)
            if len(self._known) + len(new) > _MEMO_TUPLES:
                self._known = {}
            kept = new[:_MEMO_TUPLES].tolist()
            values = _as_bytes(records[kept], len(blank))
            self._known.update(zip((keys[i] for i in kept), values, strict=True))
        return records, inverse


def _as_bytes(rows: NDArray[Any], size: int) -> list[bytes]:
    return list(np.ascontiguousarray(rows).view(f"V{size}").ravel().tolist())
