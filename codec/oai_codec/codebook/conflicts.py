"""The paper's conditional conflict graph (Definition 1) and decoder check (Proposition 1).

Both group the tuples by their reports through hashing, and look only into groups of mixed labels.
"""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from oai_codec.arrays import Ints, Mask
from oai_codec.codebook.model import Support, Tables, fold
from oai_codec.codebook.rows import leaders

_REMEMBERED_BYTES = 1 << 27


@dataclass(frozen=True, eq=False)
class Problem:
    """What a code must keep apart: two tuples whose labels differ, unless both are guards.

    A guard tuple is a support tuple with a fault. It may be flagged, so guards may collide.
    """

    symbols: Ints  # (TRPs, tuples)
    tags: Ints  # 2 * label + 1 for a support tuple, 2 * label for a guard
    alphabet: int
    # Different orders and passes often meet the same classes under other colour numbers.
    _checks: dict[bytes, bool] = field(default_factory=dict, repr=False)
    _graphs: dict[tuple[int, bytes], Mask] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, support: Support, guards: tuple[Ints, Ints] | None = None) -> Problem:
        """From a support, and the native bins and cells of its guard tuples."""
        bins, cells = support.bins, support.cells
        if guards is not None:
            bins, cells = np.concatenate([bins, guards[0]]), np.concatenate([cells, guards[1]])
        tags = 2 * np.unique(cells, return_inverse=True)[1] + (
            np.arange(len(bins)) < len(support.bins)
        )
        if support.folded:
            bins, tags = fold(bins, support.alphabet), np.tile(tags, support.alphabet)
        return cls(np.ascontiguousarray(bins.T), tags, support.alphabet)

    @property
    def trps(self) -> int:
        return len(self.symbols)

    def identity(self) -> Tables:
        return (np.arange(self.alphabet),) * self.trps

    def is_zero_error(self, tables: Tables) -> bool:
        """The complete decoder check."""
        key = _classes(tables)
        if key not in self._checks:
            self._checks[key] = self._check(tables)
        return self._checks[key]

    def conflict_graph(self, tables: Tables, trp: int) -> Mask:
        """The adjacency matrix of `trp` given the others' tables. The diagonal holds self-loops."""
        key = trp, _classes(tables[:trp] + tables[trp + 1 :])
        graph = self._graphs.get(key)
        if graph is None:
            graph = self._graph(tables, trp)
            if (len(self._graphs) + 1) * graph.size <= _REMEMBERED_BYTES:
                self._graphs[key] = graph
        return graph

    def _check(self, tables: Tables) -> bool:
        return not (self.tags[self._contested(tables, range(self.trps))[0]] & 1).any()

    def _graph(self, tables: Tables, trp: int) -> Mask:
        tag_bits = int(self.tags.max()).bit_length()
        low_bits = tag_bits + (self.alphabet - 1).bit_length()
        at, context = self._contested(tables, [i for i in range(self.trps) if i != trp])
        keys = context << low_bits | self.symbols[trp][at] << tag_bits | self.tags[at]
        keys.sort()
        keys = np.append(keys[np.diff(keys, prepend=-1) != 0], -1)  # -1 ends the last run
        graph = np.zeros((self.alphabet, self.alphabet), dtype=bool)
        # Pair each tuple with the next of its context, then with the one after that, and so on.
        at = np.flatnonzero((keys[1:] ^ keys[:-1]) >> low_bits == 0)
        lag, low, label = 1, (1 << low_bits) - 1, (1 << tag_bits) - 2
        while len(at):
            a, b = keys[at], keys[at + lag]
            clash = ((a ^ b) & label != 0) & ((a | b) & 1 == 1)
            graph[(a[clash] & low) >> tag_bits, (b[clash] & low) >> tag_bits] = True
            lag += 1
            at = at[(a ^ keys[at + lag]) >> low_bits == 0]
        return graph | graph.T

    def _contested(self, tables: Tables, trps: Sequence[int]) -> tuple[Ints, Ints]:
        """The tuples that share their colours at `trps` with another label, and their groups."""
        keys, count = np.zeros(len(self.tags), dtype=np.int64), 1
        for trp in trps:
            size = int(tables[trp].max()) + 1
            if count * size >= 2**63:
                keys, count = leaders(keys), len(keys)
            keys += (tables[trp] * count)[self.symbols[trp]]
            count *= size
        leader = leaders(keys)
        mixed = np.zeros(len(keys), dtype=bool)
        mixed[leader[self.tags[leader] ^ self.tags > 1]] = True
        at = np.flatnonzero(mixed[leader])
        return at, leader[at]


def _classes(tables: Tables) -> bytes:
    """Equal for tables that merge the same symbols."""
    content = hashlib.sha256()
    for table in tables:
        _, first, color = np.unique(table, return_index=True, return_inverse=True)
        content.update(first[color].tobytes())
    return content.digest()
