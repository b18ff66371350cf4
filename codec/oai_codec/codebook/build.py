"""From a support to tables, and from tables to a codebook."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Sequence

import numpy as np

from oai_codec.codebook.coloring import dsatur, intervals
from oai_codec.codebook.conflicts import Problem
from oai_codec.codebook.model import Codebook, Support, Tables, fold, table_sizes
from oai_codec.codebook.paper import alternate, trp_orders
from oai_codec.codebook.rows import group_rows


def find_tables(problem: Problem, method: str, seed: int = 0) -> Tables:
    color = intervals if method == "interval" else dsatur
    found = [t for o in trp_orders(problem.trps, seed) for t in alternate(problem, o, color)]
    return min(found, key=lambda tables: math.prod(table_sizes(tables)))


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
