"""Rows of digits to and from one mixed-radix number each; the first digit is least significant."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from oai_codec.nrppa.fast.template import WORD_BITS, Column


@dataclass(frozen=True, eq=False)
class MixedRadix:
    """Digits are gathered into machine words first, so that few steps need big integers."""

    radices: NDArray[np.int64]
    octets: int
    weights: NDArray[np.int64]  # of each digit within its word
    words: NDArray[np.int64]  # the word that each digit is in
    word_limits: tuple[int, ...]

    def pack(self, digits: NDArray[np.int64]) -> Column:
        if not self.radices.size:
            return np.zeros(len(digits), np.int64)
        starts = np.searchsorted(self.words, np.arange(len(self.word_limits)))
        words = np.add.reduceat(digits * self.weights, starts, axis=1).T
        if 8 * self.octets <= WORD_BITS:
            return np.asarray(words[0])
        # Neighbours join in pairs, so that most steps are on small numbers.
        parts = list(zip(words.astype(object), self.word_limits, strict=True))
        while len(parts) > 1:
            pairs = zip(parts[::2], parts[1::2], strict=False)
            joined = [(low + high * below, below * above) for (low, below), (high, above) in pairs]
            parts = joined + parts[2 * len(joined) :]
        return np.asarray(parts[0][0])

    def unpack(self, numbers: Column) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
        """The digits, and which numbers the radices can hold."""
        words = np.empty((len(numbers), len(self.word_limits)), np.int64)
        for index, limit in enumerate(self.word_limits):
            words[:, index], numbers = numbers % limit, numbers // limit
        return words[:, self.words] // self.weights % self.radices, numbers == 0


@lru_cache(maxsize=4096)
def number_octets(radices: tuple[int, ...], epochs: int) -> int:
    """The length of `mixed_radix(radices, epochs)`'s numbers, without the cost of making it."""
    octets = epochs * math.log2(math.prod(radices)) / 8
    if abs(octets - round(octets)) > 1e-6:
        return math.ceil(octets)
    largest: int = math.prod(radices) ** epochs - 1
    return (largest.bit_length() + 7) // 8


@lru_cache(maxsize=256)
def mixed_radix(radices: tuple[int, ...], epochs: int) -> MixedRadix:
    """The number system of `epochs` epochs, each with one digit per radix."""
    weights, words, limits = [], [], [1]
    for radix in radices * epochs:
        if limits[-1] * radix >= 1 << 63:
            limits.append(1)
        weights.append(limits[-1])
        words.append(len(limits) - 1)
        limits[-1] *= radix
    return MixedRadix(
        np.array(radices * epochs, np.int64),
        number_octets(radices, epochs),
        np.array(weights, np.int64),
        np.array(words, np.int64),
        tuple(limits),
    )
