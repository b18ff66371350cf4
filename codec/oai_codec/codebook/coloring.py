"""Colourings of a graph that is given as an adjacency matrix without self-loops."""

from __future__ import annotations

import numpy as np

from oai_codec.codebook.rows import Ints, Mask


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
