"""Algorithm 1 of the paper: recolour one TRP at a time, in every order of the TRPs."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from oai_codec.codebook.conflicts import Problem
from oai_codec.codebook.model import Tables, table_sizes
from oai_codec.codebook.rows import Ints, Mask

PASSES = 3
MAX_ORDERS = 24  # all orders up to four TRPs
SAMPLED_ORDERS = 8  # beyond that


def trp_orders(trps: int, seed: int) -> list[tuple[int, ...]]:
    """All orders of the TRPs or, if those are too many, a seeded sample."""
    if math.factorial(trps) <= MAX_ORDERS:
        return list(itertools.permutations(range(trps)))
    rng = np.random.default_rng(seed)
    orders: dict[tuple[int, ...], None] = {}
    while len(orders) < SAMPLED_ORDERS:
        orders[tuple(rng.permutation(trps).tolist())] = None
    return list(orders)


def alternate(
    problem: Problem, order: tuple[int, ...], color: Callable[[Mask], Ints]
) -> list[Tables]:
    """The tables at the end of each pass over `order`, starting from native reporting."""
    return list(_passes(problem, order, color))


def _passes(
    problem: Problem, order: tuple[int, ...], color: Callable[[Mask], Ints]
) -> Iterator[Tables]:
    tables = problem.identity()
    current: set[int] = set()  # TRPs whose graph cannot have changed since they were coloured
    for _ in range(PASSES):
        for trp in order:
            if trp in current:
                continue
            graph = problem.conflict_graph(tables, trp)
            if graph.diagonal().any():
                continue
            updated = (*tables[:trp], color(graph), *tables[trp + 1 :])
            if problem.is_zero_error(updated):
                if not _same_classes(tables[trp], updated[trp]):
                    current.clear()
                current.add(trp)
                tables = updated
        yield tables


def _same_classes(old: Ints, new: Ints) -> bool:
    pairs = len(set(zip(old.tolist(), new.tolist(), strict=True)))
    return table_sizes((old, new)) == (pairs, pairs)
