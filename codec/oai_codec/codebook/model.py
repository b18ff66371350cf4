"""A support, and a codebook that is certified on it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from oai_codec.arrays import Ints, Mask
from oai_codec.codebook.rows import RowIndex, distinct_rows
from oai_codec.errors import CodecError

MAX_ALPHABET = 4096
MAX_GUARD_BINS = 64
MAX_ID = 65535
_MAX_TUPLES = 4_000_000  # symbol tuples, with every common shift and the guard's faulty tuples
_MAX_ENTRIES = 40_000_000  # tuples times TRPs
_YEAR_10000_S = 253_402_300_800
INFEASIBLE, AMBIGUOUS = -1, -2  # no support tuple has these colours; or those of two cells have
Tables = tuple[Ints, ...]


def tuple_limit(trps: int) -> int:
    """The largest support that is listed."""
    return min(_MAX_TUPLES, _MAX_ENTRIES // trps)


def fold(classes: Ints, modulus: int) -> Ints:
    """Every common shift of every row, modulo `modulus`: shift 0 of all rows, then shift 1..."""
    shifted: Ints = classes[None] + np.arange(modulus)[:, None, None]
    shifted %= modulus
    return shifted.reshape(-1, classes.shape[1])


@dataclass(frozen=True, eq=False)
class Support:
    """Distinct native tuples in rising order, each with its service cell.

    In a folded support a row stands for all its common shifts, and starts with 0; a symbol is
    then a bin modulo `alphabet`. Otherwise a symbol is the bin itself.
    """

    bins: Ints  # (tuples, TRPs)
    cells: Ints
    alphabet: int
    folded: bool = False
    guard_bins: int = 0  # the fault at one TRP that never gives another cell than native reports
    weights: Ints | None = None  # (TRPs, alphabet): how often each symbol is expected

    def __len__(self) -> int:
        """The number of symbol tuples."""
        return len(self._symbol_rows) * (self.alphabet if self.folded else 1)

    def holds_bins(self, bins: Ints) -> Mask:
        return self._bin_index.find(bins - bins[:, :1] if self.folded else bins) >= 0

    def holds_symbols(self, symbols: Ints) -> Mask:
        valid = ((symbols >= 0) & (symbols < self.alphabet)).all(axis=1)
        if self.folded:
            symbols = (symbols - symbols[:, :1]) % self.alphabet
        return np.asarray(valid & (self._symbol_index.find(symbols) >= 0))

    @cached_property
    def _symbol_rows(self) -> Ints:
        return distinct_rows(self.bins % self.alphabet) if self.folded else self.bins

    @cached_property
    def _bin_index(self) -> RowIndex:
        return RowIndex(self.bins)

    @cached_property
    def _symbol_index(self) -> RowIndex:
        return RowIndex(self._symbol_rows)


@dataclass(frozen=True, eq=False, repr=False)
class Codebook:
    """The TRPs' tables and the LMF's decoder. Arrays have one column per TRP, as in `trp_ids`."""

    id: int
    trp_ids: tuple[int, ...]
    tables: Tables  # per TRP, symbol -> colour; -1 where the symbol is not provisioned
    feasible: Ints  # the colour tuples of the support, in rising order
    cells: Ints  # the decoder: the cell of each feasible tuple
    support: Support
    site: Mapping[str, Any] = field(default_factory=dict)  # what it is tied to; opaque here
    settings: Mapping[str, Any] = field(default_factory=dict)  # how it was built
    valid_from: float | None = None  # Unix seconds
    valid_until: float | None = None

    def __post_init__(self) -> None:
        check_label(self.id, self.valid_from, self.valid_until)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(id={self.id}, trp_ids={self.trp_ids}, sizes={self.sizes})"

    @cached_property
    def sizes(self) -> tuple[int, ...]:
        """The number of colours of each TRP."""
        return table_sizes(self.tables)

    @property
    def silent_colors(self) -> tuple[int, ...] | None:
        """The colour with which each TRP says that it heard nothing, if the codebook has one."""
        return None

    @property
    def rate_bits(self) -> float:
        """The ideal rate: the mean over the TRPs of log2 of the size."""
        return ideal_rate_bits(self.sizes)

    @cached_property
    def sha256(self) -> str:
        """The SHA-256 that closes this codebook's file, in hex."""
        from oai_codec.codebook.storage import dump_codebook

        return dump_codebook(self)[-32:].hex()

    def encode(self, symbols: ArrayLike, heard: ArrayLike | None = None) -> Ints:
        """Colours of symbols; -1 for a symbol that is outside the alphabet or not provisioned.

        A TRP that has not `heard` gets its silent colour, or else -1.
        """
        rows = self._rows(symbols)
        known = (rows >= 0) & (rows < self.support.alphabet)
        colors = np.stack(self.tables)[np.arange(len(self.tables)), np.where(known, rows, 0)]
        colors = np.where(known, colors, -1)
        return np.where(self._heard(rows, heard), colors, self.silent_colors or -1)

    def decode(self, colors: ArrayLike) -> Ints:
        """The cell of each colour tuple; -1 where it is flagged."""
        return np.maximum(self.resolve(colors), -1)

    def resolve(self, colors: ArrayLike) -> Ints:
        """As `decode`, but a flag is INFEASIBLE or AMBIGUOUS."""
        at = self._feasible_index.find(self._rows(colors))
        return np.where(at >= 0, self.cells[at], INFEASIBLE)

    def in_support(self, symbols: ArrayLike) -> Mask:
        """Whether symbol tuples are in the support. Folding hides errors: see `covers`."""
        return self.support.holds_symbols(self._rows(symbols))

    def covers(self, bins: ArrayLike, heard: ArrayLike | None = None) -> Mask:
        """Whether native tuples are in the support, and so are sure to decode to their cell."""
        rows = self._rows(bins)
        return np.asarray(self.support.holds_bins(rows) & self._heard(rows, heard).all(axis=1))

    @cached_property
    def _feasible_index(self) -> RowIndex:
        return RowIndex(self.feasible)

    def _rows(self, values: ArrayLike) -> Ints:
        rows = np.asarray(values, dtype=np.int64)
        if rows.ndim != 2 or rows.shape[1] != len(self.tables):
            raise CodecError(f"expected shape (epochs, {len(self.tables)}), found {rows.shape}")
        return rows

    def _heard(self, rows: Ints, heard: ArrayLike | None) -> Mask:
        mask = np.ones(rows.shape, np.bool_) if heard is None else np.asarray(heard, np.bool_)
        if mask.shape != rows.shape:
            raise CodecError(f"expected `heard` of shape {rows.shape}, found {mask.shape}")
        return mask


def check_label(id: int | None, valid_from: float | None, valid_until: float | None) -> None:
    """Refuse an id or a validity interval that no codebook can have."""
    if id is not None and not 0 <= id <= MAX_ID:
        raise CodecError(f"a codebook id lies in 0..{MAX_ID}, found {id}")
    times = [time for time in (valid_from, valid_until) if time is not None]
    if not all(0 <= time < _YEAR_10000_S for time in times) or times != sorted(set(times)):
        raise CodecError("the validity interval must lie in 1970..9999 and start before it ends")


def with_table(tables: Tables, trp: int, table: Ints) -> Tables:
    return (*tables[:trp], table, *tables[trp + 1 :])


def table_sizes(tables: Tables) -> tuple[int, ...]:
    return tuple(int(table.max()) + 1 for table in tables)


def ideal_rate_bits(sizes: tuple[int, ...]) -> float:
    return math.log2(math.prod(sizes)) / len(sizes)
