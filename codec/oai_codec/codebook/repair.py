"""The search's inner loop, compiled: remove the conflicts of tables whose sizes are fixed.

A sweep visits each TRP, weighs its conditional conflict graph, and gives every symbol its
cheapest colour, at random among equals. Tuples that are still in conflict then gain weight, and
all weights fade (the breakout method), which drives the tables out of local minima.

All arithmetic is in integers, so a seed gives the same tables on every machine.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from oai_codec.arrays import Ints
from oai_codec.codebook.compiled import compiled
from oai_codec.codebook.conflicts import Problem

Array = NDArray[Any]

BASE_WEIGHT = 512
GAIN = 6000  # what a sweep in conflict adds to a tuple's weight
FADE_BITS = 9  # each sweep takes 2^-9 of the added weight away


class Repairer:
    """Holds a problem in the form that the compiled loops read."""

    def __init__(self, problem: Problem) -> None:
        self.symbols = problem.symbols.astype(np.uint16)
        self.tags = problem.tags.astype(np.uint32)
        # By label, then symbol: equal labels and repeats then lie together in every context.
        self.orders = np.stack([np.lexsort((s, self.tags)) for s in self.symbols]).astype(np.uint32)

    def fresh_weights(self) -> Array:
        return np.full(len(self.tags), BASE_WEIGHT, dtype=np.int32)

    def repair(
        self, tables: Ints, sizes: Ints, weights: Array, steps: int, rng: np.random.Generator
    ) -> tuple[int, int]:
        """Change `tables` and `weights` in place until no conflict is left or `steps` are spent.

        Returns the fewest tuples that were in conflict, and the steps spent. A step is a visit
        to a tuple or to a pair of tuples or symbols.
        """
        count, alphabet = len(self.tags), tables.shape[1]
        # A report is the sum of one random number per colour, so any number of TRPs fits.
        codes = rng.integers(1 << 56, size=tables.shape)
        reports = np.zeros(count, dtype=np.int64)
        for code, table, symbols in zip(codes, tables, self.symbols, strict=True):
            _add(reports, code[table], symbols)
        slots = np.empty(4 << count.bit_length(), dtype=np.int32)
        groups, firsts = np.empty(count, dtype=np.uint32), np.empty(count, dtype=np.int64)
        graph = np.empty((alphabet, alphabet), dtype=np.int64)
        product = float(np.prod(sizes, dtype=np.float64))
        fewest, spent = count, 0

        def group(kinds: float) -> int:
            used = slots[: 2 << int(min(count, 2 * kinds)).bit_length()]
            return _group(reports, used, groups, firsts)

        while fewest and spent < steps:
            for trp, (table, symbols) in enumerate(zip(tables, self.symbols, strict=True)):
                _add(reports, -codes[trp][table], symbols)
                contexts = group(product / sizes[trp])
                spent += _weigh(
                    groups, contexts, self.orders[trp], symbols, self.tags, weights, graph
                )
                _recolor(graph, table, sizes[trp], int(rng.integers(1 << 30)))
                _add(reports, codes[trp][table], symbols)
            fewest = min(fewest, _reweigh(groups, group(product), self.tags, weights))
        return fewest, spent


@compiled
def _add(reports: Array, values: Array, symbols: Array) -> None:
    for t in range(len(reports)):
        reports[t] += values[symbols[t]]


@compiled
def _group(keys: Array, slots: Array, groups: Array, firsts: Array) -> int:
    """Number the distinct keys, through a hash table of `slots`; returns how many there are."""
    slots.fill(-1)
    count, mask = 0, len(slots) - 1
    for t in range(len(keys)):
        slot = keys[t] & mask
        while slots[slot] >= 0 and firsts[slots[slot]] != keys[t]:
            slot = (slot + 1) & mask
        if slots[slot] < 0:
            slots[slot], firsts[count] = count, keys[t]
            count += 1
        groups[t] = slots[slot]
    return count


@compiled
def _weigh(
    groups: Array,
    count: int,
    order: Array,
    symbols: Array,
    tags: Array,
    weights: Array,
    graph: Array,
) -> int:
    """Add up, for each pair of symbols, the weights of the tuples that would collide."""
    starts = np.zeros(count + 1, dtype=np.uint32)
    for t in range(len(groups)):
        starts[groups[t] + 1] += 1
    for g in range(count):
        starts[g + 1] += starts[g]
    ends = starts.copy()
    entries = np.empty((len(groups), 3), dtype=np.uint32)  # symbol, tag, weight
    for t in order:
        g = groups[t]
        p = ends[g]
        if p > starts[g] and entries[p - 1, 0] == symbols[t] and entries[p - 1, 1] == tags[t]:
            entries[p - 1, 2] += weights[t]
        else:
            entries[p, 0], entries[p, 1], entries[p, 2] = symbols[t], tags[t], weights[t]
            ends[g] += 1
    graph.fill(0)
    steps = np.int64(8 * len(groups) + graph.size)
    for g in range(count):
        label_start = starts[g]
        for p in range(starts[g], ends[g]):
            row, tag, weight = graph[entries[p, 0]], entries[p, 1], entries[p, 2]
            if tag >> 1 != entries[label_start, 1] >> 1:
                label_start = p
            for q in range(starts[g], label_start):
                row[entries[q, 0]] += np.int64(
                    (weight + entries[q, 2]) * ((tag | entries[q, 1]) & 1)
                )
            steps += np.int64(label_start - starts[g])
    return int(steps)


@compiled
def _recolor(graph: Array, table: Array, size: int, state: int) -> None:
    costs = np.empty(size, dtype=np.int64)
    for a in range(len(table)):
        costs.fill(0)
        graph[a, a] = 0  # a self-loop is for the other TRPs to mend
        for b in range(len(table)):
            costs[np.uint32(table[b])] += graph[a, b] + graph[b, a]
        best = 1 << 62
        for color in range(size):
            state = (state * 1103515245 + 12345) & 0x7FFFFFFF
            cost = (costs[color] << 15) + (state >> 16)
            if cost < best:
                best, table[a] = cost, color


@compiled
def _reweigh(groups: Array, count: int, tags: Array, weights: Array) -> int:
    """Fade all weights and raise those of the tuples in conflict; returns their number."""
    labels = np.empty(count, dtype=np.uint32)
    marks = np.zeros(count, dtype=np.uint8)  # 1: holds a support tuple; 2: holds two labels
    for t in range(len(groups)):
        labels[groups[t]] = tags[t] >> 1
    for t in range(len(groups)):
        marks[groups[t]] |= (tags[t] & 1) | 2 * (labels[groups[t]] != tags[t] >> 1)
    conflicts = 0
    for t in range(len(groups)):
        clash = marks[groups[t]] == 3
        weights[t] += GAIN * clash - ((weights[t] - BASE_WEIGHT) >> FADE_BITS)
        conflicts += clash
    return conflicts
