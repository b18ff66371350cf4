"""The epochs that the LMF side has heard of and not yet decided, with each TRP's report."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from oai_bridge.sides.columns import Columns, Floats, Ints, Mask
from oai_bridge.sides.decisions import NO_CAUSE
from oai_codec.nrppa.reading import Entries

UNJUDGED = -1


@dataclass(frozen=True, eq=False)
class Pending(Columns):
    """Rows rise by key. The arrays are changed in place."""

    key: Ints
    since_s: Floats  # when the wait began
    arrived_slots: Ints
    earliest_s: Floats  # the reports' source times
    latest_s: Floats
    status: Ints  # UNJUDGED, or the status while native reports are awaited
    cause: Ints
    codebook_id: Ints
    # One column per TRP:
    count: Ints
    form: Ints
    value: Ints
    book: Ints

    @classmethod
    def new(cls, keys: Ints, trps: int, now_s: float) -> Pending:
        n = len(keys)
        return cls(
            keys,
            np.full(n, now_s),
            keys >> 16,
            np.full(n, np.nan),
            np.full(n, np.nan),
            np.full(n, UNJUDGED),
            np.full(n, NO_CAUSE),
            np.full(n, -1),
            *np.zeros((4, n, trps), np.int64),
        )

    @property
    def complete(self) -> Mask:
        return np.asarray((self.count > 0).all(axis=1))

    def with_entries(
        self,
        entries: Entries,
        keys: Ints,
        columns: Ints,
        arrived_slots: Ints,
        source_s: Floats,
        now_s: float,
    ) -> Pending:
        """File each entry under its epoch's key and its TRP's column."""
        trps = self.count.shape[1]
        distinct, inverse = np.unique(keys, return_inverse=True)
        fresh = distinct[~np.isin(distinct, self.key, assume_unique=True)]
        table = Pending.join([self, Pending.new(fresh, trps, now_s)])
        if (np.diff(table.key) < 0).any():
            table = table[np.argsort(table.key, kind="stable")]
        rows = np.searchsorted(table.key, distinct)[inverse]
        cells = rows * trps + columns
        table.count.ravel()[:] += np.bincount(cells, minlength=table.count.size)
        table.form.ravel()[cells] = entries.form
        table.value.ravel()[cells] = entries.value
        table.book.ravel()[cells] = entries.codebook_id
        np.maximum.at(table.arrived_slots, rows, arrived_slots)
        np.fmin.at(table.earliest_s, rows, source_s)
        np.fmax.at(table.latest_s, rows, source_s)
        told = (entries.reason != NO_CAUSE) & (table.status[rows] == UNJUDGED)
        table.cause[rows[told]] = entries.reason[told]
        return table

    def latest_of_each_ue(self) -> Mask:
        latest = np.zeros(len(self), np.bool_)
        _, from_the_end = np.unique(self.key[::-1] & 0xFFFF, return_index=True)
        latest[len(self) - 1 - from_the_end] = True
        return latest
