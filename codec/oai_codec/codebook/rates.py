"""What a code costs, in bits per TRP and epoch, and what no code can beat."""

from __future__ import annotations

import heapq
import math

import numpy as np

from oai_codec.codebook.conflicts import Problem
from oai_codec.codebook.model import Codebook
from oai_codec.codebook.objectives import field_bits
from oai_codec.codebook.search import least_sizes


def code_rates(codebook: Codebook) -> dict[str, float]:
    """Means over the TRPs. Entropy and Huffman length use the expected symbol frequencies."""
    counts = _color_counts(codebook)
    trps = len(counts)
    return {
        "rate_bits": codebook.rate_bits,
        "fixed_bits": sum(map(field_bits, codebook.sizes)) / trps,
        "entropy_bits": sum(map(entropy_bits, counts)) / trps,
        "prefix_bits": sum(map(huffman_bits, counts)) / trps,
    }


def entropy_bits(counts: list[int]) -> float:
    total = sum(counts)
    return sum(count / total * math.log2(total / count) for count in counts if count)


def huffman_bits(counts: list[int]) -> float:
    """The mean length of the best prefix code: each merge adds a bit to all that it merges."""
    heap, length = sorted(counts), 0
    while len(heap) > 1:
        merged = heapq.heappop(heap) + heapq.heappop(heap)
        heapq.heappush(heap, merged)
        length += merged
    return length / max(sum(counts), 1)


def lower_bound_bits(problem: Problem) -> float:
    """A bound on the ideal rate of every zero-error code, from three facts.

    All TRPs together need a colour tuple per cell. One TRP needs a colour per symbol of a clique.
    With one TRP's symbol fixed, the others need a colour tuple per cell that is still possible.
    """
    required = problem.tags & 1 == 1
    labels = problem.tags[required] >> 1
    own = np.log2(least_sizes(problem))
    others = np.log2(
        [
            np.bincount(np.unique(labels * problem.alphabet + s[required]) % problem.alphabet).max()
            for s in problem.symbols
        ]
    )
    totals = (
        math.log2(len(np.unique(labels))),
        own.sum(),
        (own + others).max(),
        others.sum() / max(problem.trps - 1, 1),  # each TRP is one of "the others" N - 1 times
    )
    return math.floor(max(totals) / problem.trps * 1e4) / 1e4


def _color_counts(codebook: Codebook) -> list[list[int]]:
    support, weights = codebook.support, codebook.support.weights
    # Every transmit time is as likely as any other; and so is every bin, if none is listed.
    if weights is None and (support.folded or not len(support.bins)):
        weights = np.ones((len(codebook.tables), support.alphabet), dtype=np.int64)
    elif weights is None:
        weights = np.stack([np.bincount(c, minlength=support.alphabet) for c in support.bins.T])
    return [
        np.bincount(table[table >= 0], weight[table >= 0]).astype(np.int64).tolist()
        for table, weight in zip(codebook.tables, weights, strict=True)
    ]
