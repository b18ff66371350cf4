"""From a problem to tables, and from tables to a codebook."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np

from oai_codec.codebook import search
from oai_codec.codebook.coloring import dsatur, intervals
from oai_codec.codebook.conflicts import Problem
from oai_codec.codebook.model import Codebook, Support, Tables, fold, table_sizes
from oai_codec.codebook.objectives import Objective, cost
from oai_codec.codebook.paper import alternate, trp_orders
from oai_codec.codebook.rows import group_rows
from oai_codec.errors import CodecError

Method = Literal["paper", "interval", "search"]
Progress = Callable[[float, float | None], None]

DEFAULT_EFFORT = 8
_PARALLEL_TUPLES = 50_000  # below this, the NumPy steps are too short to run side by side


@dataclass(frozen=True)
class Recipe:
    """How tables are found. The same recipe and support give the same tables."""

    method: Method = "search"
    objective: Objective = "ideal"
    effort: int = DEFAULT_EFFORT  # of the search; 0 keeps the best of its starts
    seed: int = 0

    def __post_init__(self) -> None:
        for value, kind in ((self.method, Method), (self.objective, Objective)):
            if value not in get_args(kind):
                raise CodecError(f"{value!r} is not one of {', '.join(get_args(kind))}")
        if self.effort < 0 or self.seed < 0:
            raise CodecError("the effort and the seed cannot be negative")


def find_tables(
    problem: Problem, recipe: Recipe, jobs: int = -1, progress: Progress | None = None
) -> Tables:
    """Zero-error tables. `jobs` is joblib's; it changes the speed and nothing else."""
    searching = recipe.method == "search"
    orders = trp_orders(problem.trps, recipe.seed)
    starts = search.modular_starts(problem, recipe.seed) if searching else []
    tasks = _Tasks(progress, len(orders) + len(starts) + searching * search.chains(recipe.effort))
    tasks.jobs = jobs if len(problem.tags) >= _PARALLEL_TUPLES else 1
    color = intervals if recipe.method == "interval" else dsatur
    passes = tasks.run(alternate, [(problem, order, color) for order in orders])
    pool: list[Tables] = [tables for order in passes for tables in order]
    if not searching:
        return min(pool, key=lambda tables: cost(recipe.objective, table_sizes(tables)))
    pool += tasks.run(search.from_modulus, [(problem, *start) for start in starts])
    tasks.jobs = jobs
    best = search.improve(problem, pool, recipe.objective, recipe.effort, recipe.seed, tasks.run)
    return _without_unused(problem, best)


def make_codebook(support: Support, tables: Tables, trp_ids: Sequence[int]) -> Codebook:
    """Add the decoder and the feasible set to `tables`. The id follows from the content."""
    symbols, cells = support.bins, support.cells
    if support.folded:
        symbols, cells = fold(symbols, support.alphabet), np.tile(cells, support.alphabet)
    feasible, entry = group_rows(np.stack(tables)[np.arange(len(tables)), symbols])
    decoder = np.empty(len(feasible), dtype=np.int64)
    decoder[entry] = cells
    content = hashlib.sha256()
    for array in (np.array(trp_ids), *tables, feasible, decoder):
        content.update(array.astype("<i4").tobytes())
    id = int.from_bytes(content.digest()[:2])
    return Codebook(id, tuple(trp_ids), tables, feasible, decoder, support)


def _without_unused(problem: Problem, tables: Tables) -> Tables:
    """A symbol that no support tuple has gets no colour, so that its TRP falls back."""
    trimmed = np.full((problem.trps, problem.alphabet), -1)
    for new, table, symbols in zip(trimmed, tables, problem.symbols, strict=True):
        used = np.bincount(symbols[problem.tags & 1 == 1], minlength=problem.alphabet) > 0
        new[used] = np.unique(table[used], return_inverse=True)[1]
    return tuple(trimmed)


class _Tasks:
    def __init__(self, progress: Progress | None, total: int) -> None:
        self.jobs, self._progress, self._done, self._total = 1, progress, 0, total

    def run(self, function: Callable[..., Any], arguments: Iterable[tuple[Any, ...]]) -> list[Any]:
        if self.jobs == 1:
            outputs = (function(*each) for each in arguments)
        else:
            from joblib import Parallel, delayed

            parallel = Parallel(self.jobs, prefer="threads", return_as="generator")
            outputs = parallel(delayed(function)(*each) for each in arguments)
        results = []
        for output in outputs:
            results.append(output)
            self._done += 1
            if self._progress:
                self._progress(self._done, self._total)
        return results
