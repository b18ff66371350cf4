"""What the search minimises, and which sizes it tries next."""

from __future__ import annotations

import math
from typing import Literal

import numpy as np

Objective = Literal["ideal", "fixed", "max"]
Sizes = tuple[int, ...]


def field_bits(size: int) -> int:
    """The width of a binary field with `size` values."""
    return (size - 1).bit_length()


def cost(objective: Objective, sizes: Sizes) -> tuple[int, ...]:
    """Lower is better. The ideal rate breaks the ties of the other two objectives."""
    if objective == "fixed":
        return sum(map(field_bits, sizes)), math.prod(sizes)
    if objective == "max":
        return max(sizes), sizes.count(max(sizes)), math.prod(sizes)
    return (math.prod(sizes),)


def propose(
    objective: Objective,
    sizes: Sizes,
    least: Sizes,
    most: int,
    boldness: float,
    rng: np.random.Generator,
) -> Sizes | None:
    """Better sizes within `least` and `most`: one TRP gets fewer colours, and another may get more.

    `boldness`, 0 to 1, sets how far they may lie from `sizes`.
    """
    for _ in range(500):
        new = list(sizes)
        shrunk, grown = rng.integers(len(sizes), size=2).tolist()
        if objective == "max" and rng.random() < 0.8:
            shrunk = sizes.index(max(sizes))
            new = [
                min(max(sizes) - 1, size + 1 + size // 8) if size < max(sizes) else size
                for size in sizes
            ]
            new[shrunk] -= 1
        elif objective == "fixed" and rng.random() < 0.8:
            new = [min(most, 1 << field_bits(size)) for size in sizes]
            if rng.random() < 0.5:  # move a bit as well as dropping one
                new[grown] = min(most, 2 * new[grown])
                other = rng.integers(len(sizes))
                new[other] = (1 << field_bits(new[other])) // 2
            new[shrunk] = (1 << field_bits(new[shrunk])) // 2
        else:
            if grown != shrunk:
                new[grown] += 1 + int(sizes[grown] * boldness * rng.random() * rng.random())
            share = 1 - 0.05 * boldness * rng.random()
            new[shrunk] = min(
                sizes[shrunk] - 1, int(share * sizes[shrunk] * sizes[grown] / new[grown])
            )
        possible = all(low <= size <= most for low, size in zip(least, new, strict=True))
        if possible and cost(objective, tuple(new)) < cost(objective, sizes):
            # A step much longer than asked for is tried only now and then.
            saving = 1 - math.prod(new) / math.prod(sizes)
            if objective != "ideal" or saving * rng.random() < 0.003 + 0.05 * boldness:
                return tuple(new)
    return None
