"""A codebook for any finite measurement, from a user's own tuples and their labels."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from oai_codec.arrays import Ints
from oai_codec.codebook.build import (
    DEFAULT_EFFORT,
    Method,
    Progress,
    Recipe,
    find_tables,
    make_codebook,
)
from oai_codec.codebook.conflicts import Problem
from oai_codec.codebook.model import MAX_ALPHABET, Codebook, Support, check_label, tuple_limit
from oai_codec.codebook.objectives import Objective
from oai_codec.codebook.rates import lower_bound_bits
from oai_codec.codebook.rows import group_rows
from oai_codec.codebook.verify import certify
from oai_codec.errors import CodecError

MAX_COLUMNS = 64
Value = int | float | str | None  # None is a value too, such as "heard nothing"


@dataclass(frozen=True, eq=False)
class TableCode:
    """A codebook with the names of its symbols and labels."""

    codebook: Codebook
    columns: list[str]
    symbols: list[list[Value]]  # per column, the value of each symbol
    labels: list[Value]  # the label of each cell

    @classmethod
    def of(cls, codebook: Codebook, source: str = "codebook") -> TableCode:
        """The names that a codebook built from a table holds."""
        table = codebook.site.get("table")
        if not isinstance(table, dict):
            raise CodecError(f"{source}: was not built from a table")
        code = cls(codebook, *(table.get(key, ()) for key in ("columns", "symbols", "labels")))
        if not code._fits():
            raise CodecError(f"{source}: its tables and their names do not match; rebuild it")
        return code

    def encode(self, tuples: Iterable[Iterable[Any]]) -> Ints:
        """Each column's colour; -1 for a value that the table did not have."""
        places = [{value: i for i, value in enumerate(values)} for values in self.symbols]
        symbols = [
            [place.get(value, -1) for place, value in zip(places, row, strict=True)]
            for row in _rows(tuples, len(places))
        ]
        return self.codebook.encode(np.reshape(symbols, (-1, len(places))))

    def decode(self, colors: Ints) -> list[Value]:
        """The label of each colour tuple; None where it is flagged."""
        return [None if c < 0 else self.labels[c] for c in self.codebook.decode(colors).tolist()]

    def _fits(self) -> bool:
        book, support = self.codebook, self.codebook.support
        if not isinstance(self.symbols, list) or not len(support.bins):
            return False
        return (
            all(
                isinstance(names, list) and all(map(_is_value, names))
                for names in (self.columns, self.labels, *self.symbols)
            )
            and len(self.columns) == len(self.symbols) == len(book.tables)
            and bool((support.bins < [len(values) for values in self.symbols]).all())
            and max(book.cells.max(), support.cells.max()) < len(self.labels)
            and not (support.folded or support.guard_bins)
        )


def build_from_table(
    tuples: Iterable[Iterable[Any]],
    labels: Iterable[Any],
    method: Method = "search",
    *,
    columns: Sequence[str] | None = None,
    majority: bool = False,
    objective: Objective = "ideal",
    effort: int = DEFAULT_EFFORT,
    seed: int = 0,
    id: int | None = None,
    valid_from: float | None = None,
    valid_until: float | None = None,
    jobs: int = -1,
    progress: Progress | None = None,
) -> TableCode:
    """Build and certify a code that gives each tuple's label, where each column is coded alone.

    Values and labels are numbers or text. A tuple that occurs with several labels is refused,
    or with `majority` gets its most frequent one, the lowest among equals.
    """
    recipe = Recipe(method, objective, effort, seed)
    check_label(id, valid_from, valid_until)
    rows, own_labels = _rows(tuples, columns and len(columns)), [_value(x) for x in labels]
    if not rows or len(rows) != len(own_labels) or None in own_labels:
        raise CodecError(f"each tuple needs one label; found {len(rows)} tuples")
    if not 1 <= len(rows[0]) <= MAX_COLUMNS:
        raise CodecError(f"a tuple has 1 to {MAX_COLUMNS} values, found {len(rows[0])}")
    names = [str(name) for name in columns or range(1, len(rows[0]) + 1)]
    symbols, indices = zip(*map(_numbered, zip(*rows, strict=True)), strict=True)
    for name, values in zip(names, symbols, strict=True):
        if len(values) > MAX_ALPHABET:
            raise CodecError(
                f"column {name!r} has {len(values):,} different values, and the limit is "
                f"{MAX_ALPHABET:,}; quantize it first"
            )
    label_names, cells = _numbered(own_labels)
    bins, group = group_rows(np.column_stack(indices))
    if len(bins) > (limit := tuple_limit(len(names))):
        raise CodecError(f"{len(bins):,} different tuples pass the limit of {limit:,}")
    decided = _most_frequent(group, cells)
    overruled = np.flatnonzero(decided[group] != cells)
    if len(overruled) and not majority:
        row = overruled[0]
        raise CodecError(
            f"the tuple {rows[row]} has both label {label_names[decided[group[row]]]!r} and "
            f"{own_labels[row]!r}; give each tuple one label, or let the most frequent one win "
            "(--majority, or majority=True)"
        )
    alphabet = max(map(len, symbols))
    weights = np.stack([np.bincount(column, minlength=alphabet) for column in indices])
    support = Support(bins, decided, alphabet, weights=weights)
    problem = Problem.of(support)
    tables = find_tables(problem, recipe, jobs, progress)
    codebook = make_codebook(support, tables, range(1, len(names) + 1))
    certify(codebook)
    facts = {"lower_bound_bits": lower_bound_bits(problem), "overruled": len(overruled)}
    codebook = dataclasses.replace(
        codebook,
        id=codebook.id if id is None else id,
        site={"table": {"columns": names, "symbols": list(symbols), "labels": label_names}},
        settings={**dataclasses.asdict(recipe), **facts},
        valid_from=valid_from,
        valid_until=valid_until,
    )
    return TableCode.of(codebook)


def _value(value: Any) -> Value:
    value = value.item() if isinstance(value, np.generic) else value
    if not isinstance(value, Value):
        raise CodecError(f"values and labels are numbers or text, found {value!r:.80}")
    if isinstance(value, float) and not np.isfinite(value):
        return None if np.isnan(value) else str(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _is_value(value: Any) -> bool:
    return isinstance(value, Value) and _value(value) == value


def _rows(tuples: Iterable[Iterable[Any]], width: int | Any) -> list[tuple[Value, ...]]:
    try:
        rows = [tuple(map(_value, row)) for row in tuples]
    except TypeError:
        raise CodecError("give the tuples as rows, with one value for each column") from None
    for number, row in enumerate(rows, 1):
        if len(row) != (width or len(rows[0])):
            raise CodecError(f"tuple {number} has {len(row)} values, not {width or len(rows[0])}")
    return rows


def _numbered(values: Sequence[Value]) -> tuple[list[Value], Ints]:
    """The distinct values in rising order, so that `interval` joins neighbours, and each index."""
    distinct = sorted(set(values), key=lambda v: (v is None, isinstance(v, str), v))
    place = {value: index for index, value in enumerate(distinct)}
    return distinct, np.array([place[value] for value in values])


def _most_frequent(group: Ints, cells: Ints) -> Ints:
    pairs, inverse = group_rows(np.column_stack([group, cells]))
    ranked = pairs[np.lexsort((-np.bincount(inverse), pairs[:, 0]))]
    return np.asarray(ranked[np.diff(ranked[:, 0], prepend=-1) > 0, 1])
