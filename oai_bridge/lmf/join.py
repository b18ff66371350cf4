"""Stage 1: each TRP's report is filed under its epoch until the epoch is complete or overdue."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from oai_bridge.columns import at_any_trp, is_among
from oai_bridge.link.epochs import EpochKeys
from oai_bridge.lmf.decisions import NO_CAUSE, Cause, Decisions, Status
from oai_bridge.sites import Site
from oai_codec.arrays import Floats, Ints, Mask
from oai_codec.layouts.record import NO_CODEBOOK, Entries, Form
from oai_codec.nrppa.model import MAX_TRPS

_HASH_WEIGHTS = np.random.default_rng(0).integers(1 << 62, size=MAX_TRPS) | 1


@dataclass(frozen=True, eq=False, kw_only=True)
class Pending(EpochKeys):
    """Rows rise by key. The arrays are changed in place."""

    since_s: Floats  # when the wait began
    arrived_slots: Ints  # the radio time of its latest message
    earliest_s: Floats  # the reports' source times
    latest_s: Floats
    held: Mask  # whether it is decided, but awaits an audit's verdict
    asked: Mask  # whether native reports are awaited; the next three then hold the first verdict
    status: Ints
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
            key=keys,
            since_s=np.full(n, now_s),
            arrived_slots=EpochKeys(key=keys).time_slots,
            earliest_s=np.full(n, np.nan),
            latest_s=np.full(n, np.nan),
            held=np.zeros(n, np.bool_),
            asked=np.zeros(n, np.bool_),
            status=np.full(n, Status.fallback),
            cause=np.full(n, NO_CAUSE),
            codebook_id=np.full(n, NO_CODEBOOK),
            count=np.zeros((n, trps), np.int64),
            form=np.zeros((n, trps), np.int64),
            value=np.zeros((n, trps), np.int64),
            book=np.zeros((n, trps), np.int64),
        )

    @property
    def complete(self) -> Mask:
        return ~at_any_trp(self.form == 0)

    @property
    def coded(self) -> Mask:
        """The reports that say nothing without a codebook."""
        return np.asarray((self.form == Form.COLOR) | (self.form == Form.UNKNOWN))

    def bins(self, site: Site) -> Ints:
        """Of the reports that are native."""
        whole = self.form == Form.RTOA
        return np.where(whole, site.bins(np.where(whole, self.value, 0)), self.value)

    def with_entries(
        self,
        entries: Entries,
        *,
        keys: Ints,
        columns: Ints,
        arrived_slots: Ints,
        source_s: Floats,
        now_s: float,
    ) -> Pending:
        """File each entry under its epoch's key and its TRP's column."""
        trps = self.count.shape[1]
        distinct, inverse = np.unique(keys, return_inverse=True)
        fresh = distinct[~is_among(distinct, self.key)]
        table = Pending.join([self, Pending.new(fresh, trps, now_s)]) if len(fresh) else self
        if (np.diff(table.key) < 0).any():
            table = table[np.argsort(table.key, kind="stable")]
        rows = np.searchsorted(table.key, distinct)[inverse]
        cells = rows * trps + columns
        np.add.at(table.count.ravel(), cells, 1)
        table.form.ravel()[cells] = entries.form
        table.value.ravel()[cells] = entries.value
        table.book.ravel()[cells] = entries.codebook_id
        np.maximum.at(table.arrived_slots, rows, arrived_slots)
        np.fmin.at(table.earliest_s, rows, source_s)
        np.fmax.at(table.latest_s, rows, source_s)
        told = (entries.reason != NO_CAUSE) & ~table.asked[rows]
        table.cause[rows[told]] = entries.reason[told]
        return table

    def infer_silence(self, gnbs: Iterable[list[int]], overdue: Mask) -> None:
        """A standard report leaves out a silent TRP, and a gNB that heard nothing sends none."""
        rows = np.flatnonzero(~self.complete)
        absent, reported = self.form[rows] == 0, self.count[rows] > 0
        standard = reported & (self.book[rows] == NO_CODEBOOK)
        only_standard = overdue[rows] & ~self.asked[rows] & ~at_any_trp(reported & ~standard)
        silent = absent & only_standard[:, None]
        for columns in gnbs:
            silent[:, columns] |= absent[:, columns] & at_any_trp(standard[:, columns])[:, None]
        self.form[rows] = np.where(silent, Form.SILENT, self.form[rows])
        self.cause[rows[at_any_trp(silent) & (self.cause[rows] == NO_CAUSE)]] = Cause.not_heard

    def latest_of_each_ue(self) -> Mask:
        latest = np.zeros(len(self), np.bool_)
        _, from_the_end = np.unique(self.rnti[::-1], return_index=True)
        latest[len(self) - 1 - from_the_end] = True
        return latest

    def undecided(self, in_force: Ints) -> Decisions:
        """What the later stages start from. `in_force` is the codebook id at each epoch."""
        return Decisions(
            key=self.key,
            status=self.status.copy(),
            cause=self.cause.copy(),
            cell=np.full(len(self), -1),
            codebook_id=np.where(self.asked, self.codebook_id, in_force),
            source_s=self.latest_s,
            position_m=np.full((len(self), 2), np.nan),
            left_out=np.zeros_like(self.key),
            report=self.value @ _HASH_WEIGHTS[: self.value.shape[1]],
        )
