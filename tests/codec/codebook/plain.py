"""Algorithm 1 as plainly as it can be written, with dictionaries and networkx: the reference."""

import itertools
import math
from collections import defaultdict

import networkx as nx


def zero_error(tuples, cells, tables):
    decoder = {}
    return all(
        decoder.setdefault(tuple(table[s] for table, s in zip(tables, x, strict=True)), cell)
        == cell
        for x, cell in zip(tuples, cells, strict=True)
    )


def conflict_graph(tuples, cells, tables, trp):
    groups = defaultdict(set)
    for x, cell in zip(tuples, cells, strict=True):
        groups[tuple(table[x[i]] for i, table in enumerate(tables) if i != trp)].add((x[trp], cell))
    graph = nx.empty_graph(len(tables[trp]))
    graph.add_edges_from(
        {
            (a, b)
            for group in groups.values()
            for (a, cell_a), (b, cell_b) in itertools.combinations(group, 2)
            if cell_a != cell_b
        }
    )
    return graph


def paper_tables(tuples, cells, alphabet):
    trps, passes = len(tuples[0]), []
    for order in itertools.permutations(range(trps)):
        tables = [list(range(alphabet))] * trps
        for _ in range(3):
            for trp in order:
                graph = conflict_graph(tuples, cells, tables, trp)
                colors = nx.greedy_color(graph, "DSATUR")
                updated = [*tables[:trp], [colors[a] for a in range(alphabet)], *tables[trp + 1 :]]
                if not nx.number_of_selfloops(graph) and zero_error(tuples, cells, updated):
                    tables = updated
            passes.append(tables)
    return min(passes, key=lambda tables: math.prod(max(table) + 1 for table in tables))
