"""Algorithm 1 of the paper: recolour one TRP at a time, in every order of the TRPs."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

import numpy as np

from oai_codec.arrays import Ints, Mask
from oai_codec.codebook.conflicts import Problem
from oai_codec.codebook.model import Tables, with_table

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
    tables, passes = problem.identity(), []
    for _ in range(PASSES):
        for trp in order:
            graph = problem.conflict_graph(tables, trp)
            if not graph.diagonal().any():
                updated = with_table(tables, trp, color(graph))
                if problem.is_zero_error(updated):
                    tables = updated
        passes.append(tables)
    return passes
