"""Dataclasses whose fields are equally long arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from oai_codec.arrays import Ints, Mask


def at_any_trp(mask: Mask) -> Mask:
    return np.asarray(mask.any(axis=1))


@dataclass(frozen=True, eq=False, kw_only=True)
class Columns:
    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self, rows: Ints | Mask | slice) -> Self:
        return type(self)(**{name: array[rows] for name, array in vars(self).items()})

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        names = vars(parts[0])
        return cls(**{name: np.concatenate([vars(p)[name] for p in parts]) for name in names})
