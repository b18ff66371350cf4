"""Dataclasses whose fields are equally long arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from oai_codec.arrays import Ints, Mask


def at_any_trp(mask: Mask) -> Mask:
    # NumPy reduces short rows slowly, so this goes by columns.
    return np.asarray(np.ascontiguousarray(mask.T).any(axis=0))


def is_among(values: Ints, others: Ints) -> Mask:
    """`np.isin` by bisection, which is several times as fast on keys that are nearly in order."""
    if not len(others):
        return np.zeros(len(values), np.bool_)
    ordered = np.sort(others, kind="stable")
    return np.asarray(ordered.take(ordered.searchsorted(values), mode="clip") == values)


@dataclass(frozen=True, eq=False, kw_only=True)
class Columns:
    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self, rows: Ints | Mask | slice) -> Self:
        columns = vars(self).items()
        if isinstance(rows, slice):
            return type(self)(**{name: array[rows] for name, array in columns})
        places = np.arange(len(self))[rows]  # which also refuses a mask of another length
        return type(self)(**{name: array.take(places, axis=0) for name, array in columns})

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        names = vars(parts[0])
        return cls(**{name: np.concatenate([vars(p)[name] for p in parts]) for name in names})
