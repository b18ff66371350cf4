"""Colourings of a graph that is given as an adjacency matrix without self-loops."""

from __future__ import annotations

import numpy as np

from oai_codec.arrays import Ints, Mask


def dsatur(graph: Mask) -> Ints:
    """Brélaz's DSATUR: by saturation, then degree in the whole graph, then the lowest vertex."""
    count = len(graph)
    colors = np.zeros(count, dtype=np.int64)
    open_to = np.ones((count, count), dtype=bool)  # [colour, vertex]
    priority = graph.sum(axis=1)
    for _ in range(count):
        vertex = priority.argmax()
        color = colors[vertex] = open_to[:, vertex].argmax()
        saturated = graph[vertex] & open_to[color]
        priority[saturated] += count
        open_to[color] ^= saturated
        priority[vertex] = -2 * count * count
    return colors


def intervals(graph: Mask) -> Ints:
    """The paper's baseline: each colour is the longest conflict-free run of consecutive bins."""
    colors = np.zeros(len(graph), dtype=np.int64)
    start = 0
    for vertex in range(len(graph)):
        if graph[vertex, start:vertex].any():
            start = vertex
            colors[vertex:] += 1
    return colors


def iterated_greedy(graph: Mask, colors: Ints, rounds: int, rng: np.random.Generator) -> Ints:
    """Culberson's recolouring: greedy over the old classes in a new order never needs more."""
    neighbors = _bit_sets(graph)
    for _ in range(rounds):
        classes: list[int] = []
        order = np.argsort(rng.permutation(len(graph))[colors], kind="stable")
        colors = np.empty_like(colors)
        for vertex in order.tolist():
            free = (c for c, members in enumerate(classes) if not members & neighbors[vertex])
            color = colors[vertex] = next(free, len(classes))
            if color == len(classes):
                classes.append(0)
            classes[color] |= 1 << vertex
    return colors


def clique_size(graph: Mask) -> int:
    """The size of a clique, found greedily from the best-connected vertices."""
    order = np.argsort(-graph.sum(axis=1), kind="stable")
    neighbors, largest = _bit_sets(graph[np.ix_(order, order)]), 1
    for candidates in neighbors[:128]:
        size = 1
        while candidates:
            candidates &= neighbors[(candidates & -candidates).bit_length() - 1]
            size += 1
        largest = max(largest, size)
    return largest


def _bit_sets(graph: Mask) -> list[int]:
    return [int.from_bytes(row, "little") for row in np.packbits(graph, axis=1, bitorder="little")]
