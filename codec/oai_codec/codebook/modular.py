"""A codebook without a list of tuples: colours are bins modulo m, and a named decoder reads them.

The decoder knows which tuples can occur, so it comes from the package that knows the site.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from oai_codec.arrays import Ints, Mask
from oai_codec.codebook.model import INFEASIBLE, MAX_ALPHABET, Codebook, Support
from oai_codec.errors import CodecError

if TYPE_CHECKING:
    from oai_codec.codebook.verify import Certificate


class Restored(NamedTuple):
    cell: Ints  # or INFEASIBLE or AMBIGUOUS
    single: Mask  # whether just one support tuple has these colours
    bins: Ints  # that tuple, where there is one; if folded, up to a common shift


class Decoder(Protocol):
    def restore(self, colors: Ints) -> Restored:
        """A colour of -1 is a silent TRP."""

    def covers(self, bins: Ints, heard: Mask) -> Mask: ...

    def verify(self) -> Certificate: ...


DECODERS: dict[str, Callable[[ModularCodebook], Decoder]] = {}


@dataclass(frozen=True, eq=False, repr=False)
class ModularCodebook(Codebook):
    """`feasible`, `cells` and the support's tuples are empty. Make one with `of`."""

    rule: Mapping[str, Any] = field(default_factory=dict)  # the decoder's name and parameters

    @classmethod
    def of(
        cls, moduli: Sequence[int], alphabet: int, folded: bool, guard_bins: int = 0, **fields: Any
    ) -> ModularCodebook:
        if not 1 <= min(moduli) <= max(moduli) <= alphabet <= MAX_ALPHABET:
            raise CodecError(f"moduli lie in 1..alphabet, and that is at most {MAX_ALPHABET}")
        # Only then does a common shift by the largest heard modulus change no colour.
        chain = itertools.pairwise([*sorted(moduli), alphabet])
        if folded and any(larger % smaller for smaller, larger in chain):
            raise CodecError("each modulus must divide the larger ones and the alphabet")
        rows, cells = np.zeros((0, len(moduli)), np.int64), np.zeros(0, np.int64)
        return cls(
            tables=tuple(np.arange(alphabet) % modulus for modulus in moduli),
            feasible=rows,
            cells=cells,
            support=Support(rows, cells, alphabet, folded, guard_bins),
            **fields,
        )

    @cached_property
    def moduli(self) -> tuple[int, ...]:
        return tuple(int(table.max()) + 1 for table in self.tables)

    @property
    def silent_colors(self) -> tuple[int, ...]:
        return self.moduli

    @cached_property
    def sizes(self) -> tuple[int, ...]:
        return tuple(modulus + 1 for modulus in self.moduli)

    @cached_property
    def decoder(self) -> Decoder:
        name = self.rule["name"]
        if name not in DECODERS:
            from importlib.metadata import entry_points

            for provider in entry_points(group="oai_codec.decoders", name=name):
                provider.load()
        if name not in DECODERS:
            raise CodecError(f"codebook {self.id} needs the decoder {name!r}; upgrade oai-bridge")
        return DECODERS[name](self)

    def restore(self, colors: ArrayLike) -> Restored:
        """The cells, and the native tuples where the colours leave no choice."""
        rows = self._rows(colors)
        valid = ((rows >= 0) & (rows <= self.moduli)).all(axis=1, keepdims=True)
        return self.decoder.restore(np.where(valid & (rows < self.moduli), rows, -1))

    def resolve(self, colors: ArrayLike) -> Ints:
        return self.restore(colors).cell

    def in_support(self, symbols: ArrayLike) -> Mask:
        return np.asarray(self.resolve(self.encode(symbols)) != INFEASIBLE)

    def covers(self, bins: ArrayLike, heard: ArrayLike | None = None) -> Mask:
        """Whether native tuples are in the support: they decode to their cell, or are flagged."""
        rows = self._rows(bins)
        return self.decoder.covers(rows, self._heard(rows, heard))
