"""A search for smaller codes than Algorithm 1 finds.

It starts from the paper's codes and from modular tables, and then works in rounds. In each, a few
chains take good codes from a pool, ask for smaller sizes and repair the conflicts that follow.
Work is counted in steps and each chain has its own seed, so the result depends neither on the
machine nor on the number of jobs.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

import numpy as np

from oai_codec.arrays import Ints
from oai_codec.codebook.coloring import clique_size, dsatur, iterated_greedy
from oai_codec.codebook.conflicts import Problem
from oai_codec.codebook.model import Tables, table_sizes, with_table
from oai_codec.codebook.objectives import Objective, Sizes, cost, propose

if TYPE_CHECKING:
    from oai_codec.codebook.repair import Repairer

CHAINS = 4  # per unit of effort
CHAIN_STEPS = 600_000_000  # about a CPU second
_LOOKS = 12  # how often a chain may give up its sizes for others
_MOST_SWEEPS = 3000  # of a chain, so that a small problem is done soon
_CACHED_TUPLES = 250_000  # beyond the processor's cache, a step takes three times as long
_START_VISITS = 3_000_000  # tuples, summed over all graphs of the modular starts


def modular_starts(problem: Problem, seed: int) -> list[tuple[int, int, int]]:
    """(TRP, modulus, direction) for which "bin mod modulus" at that TRP alone is zero-error."""
    starts = []
    for trp in range(problem.trps):
        a, b = np.nonzero(problem.conflict_graph(problem.identity(), trp))
        clashing = np.bincount(np.abs(a - b), minlength=problem.alphabet) > 0
        moduli = [m for m in range(1, problem.alphabet // 2 + 1) if not clashing[::m].any()]
        starts += [(trp, m, direction) for m in moduli for direction in (1, -1)]
    count = max(2, min(64, _START_VISITS // (len(problem.tags) * problem.trps)))
    return [starts[i] for i in np.random.default_rng(seed).permutation(len(starts))[:count]]


def from_modulus(problem: Problem, trp: int, modulus: int, direction: int) -> Tables:
    """That modular table, then DSATUR and greedy recolouring on each of the other TRPs in turn."""
    rng = np.random.default_rng([trp, modulus])
    tables = with_table(problem.identity(), trp, np.arange(problem.alphabet) % modulus)
    for turn in range(1, problem.trps):
        other = (trp + direction * turn) % problem.trps
        graph = problem.conflict_graph(tables, other)
        tables = with_table(tables, other, iterated_greedy(graph, dsatur(graph), 8, rng))
    return tables


def chains(effort: int) -> int:
    return _width(effort) * (CHAINS * effort // _width(effort))


def _width(effort: int) -> int:
    """Chains in a round. A long search gets wide rounds, which keep a cluster busy."""
    return CHAINS * max(1, effort // 32)


def least_sizes(problem: Problem) -> Sizes:
    """Symbols that conflict when the others report natively conflict under every code."""
    graphs = (problem.conflict_graph(problem.identity(), trp) for trp in range(problem.trps))
    return tuple(map(clique_size, graphs))


def improve(
    problem: Problem,
    pool: list[Tables],
    objective: Objective,
    effort: int,
    seed: int,
    run: Callable[[Callable[..., Tables], Iterable[tuple[object, ...]]], list[Tables]],
) -> Tables:
    """The best code after `effort` rounds. `run(function, arguments)` maps in parallel."""

    def ranked(codes: list[Tables]) -> list[Tables]:
        newest = {table_sizes(tables): tables for tables in codes}
        return [newest[sizes] for sizes in sorted(newest, key=lambda s: cost(objective, s))]

    pool, least = ranked(pool), least_sizes(problem)
    if not effort or table_sizes(pool[0]) == least:
        return pool[0]
    from oai_codec.codebook.repair import Repairer

    repairer = Repairer(problem)
    rounds = chains(effort) // _width(effort)
    for round in range(rounds):
        rng = np.random.default_rng([seed, round])
        left = 1 - round / rounds
        parents = [
            pool[int(rng.random() * min(len(pool), 1 + 6 * left))] for _ in range(_width(effort))
        ]
        tasks = [
            (repairer, parent, objective, least, left, rng.integers(2**62)) for parent in parents
        ]
        pool = ranked(pool + run(_chain, tasks))[:16]
    return pool[0]


def _chain(
    repairer: Repairer, best: Tables, objective: Objective, least: Sizes, boldness: float, seed: int
) -> Tables:
    rng, weights = np.random.default_rng(seed), repairer.fresh_weights()
    alphabet = len(best[0])
    budget = min(CHAIN_STEPS, _MOST_SWEEPS * len(best) * (8 * len(weights) + alphabet**2))
    if len(weights) > _CACHED_TUPLES:
        budget //= 3
    left = budget
    while left > 0:
        sizes = propose(objective, table_sizes(best), least, alphabet, boldness, rng)
        if sizes is None:
            break
        tables = np.stack([_resized(t, size, rng) for t, size in zip(best, sizes, strict=True)])
        fewest = len(weights)
        while left > 0:
            # Go on for as long as the conflicts are becoming fewer.
            conflicts, spent = repairer.repair(
                tables, np.array(sizes), weights, budget // _LOOKS, rng
            )
            left -= spent
            if not conflicts or conflicts >= fewest:
                break
            fewest = conflicts
        if conflicts:
            boldness /= 2
        else:
            best = tuple(np.unique(table, return_inverse=True)[1] for table in tables)
    return best


def _resized(table: Ints, size: int, rng: np.random.Generator) -> Ints:
    """`table` with its smallest classes scattered over the others, until `size` are left."""
    members = np.bincount(table)
    rank = np.argsort(np.argsort(-members - rng.random(len(members)) * 2))[table]
    return np.where(rank < size, rank, rng.integers(size, size=len(table)))
