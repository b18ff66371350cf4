"""The LMF side's rules. Faults come first, then the codebook's safeguards, then feasibility."""

from __future__ import annotations

import numpy as np

from oai_bridge.sides.catalog import Catalog
from oai_bridge.sides.clock import CYCLE_S
from oai_bridge.sides.columns import Ints, Mask
from oai_bridge.sides.decisions import NO_CAUSE, Cause, Decisions, Status
from oai_bridge.sides.join import UNJUDGED, Pending
from oai_codec.nrppa.reading import Form


def judge(epochs: Pending, catalog: Catalog, now_s: float) -> tuple[Decisions, Mask]:
    """Decide complete or overdue epochs. The mask marks the TRPs whose native value is needed
    first; an epoch with such a TRP has its status already, but no cell.
    """
    asked = epochs.status != UNJUDGED
    colored = epochs.form == Form.COLOR
    unusable = colored | (epochs.form == Form.UNKNOWN)
    book = np.where(asked, epochs.codebook_id, catalog.active(epochs.key >> 16))
    fault = _first_cause(
        doubled=(epochs.count > 1).any(axis=1) | asked & unusable.any(axis=1),
        unanswered=asked & ~epochs.complete,
        missing=~epochs.complete,
        invalid=(epochs.form == Form.INVALID).any(axis=1),
        # Frame numbers recur, so a gNB that lags by a cycle would seem to speak of this epoch.
        out_of_step=epochs.latest_s - epochs.earliest_s > CYCLE_S / 2,
    )
    status = np.where(asked, epochs.status, Status.fallback)
    cause, cell = epochs.cause.copy(), np.full(len(epochs), -1)

    first = epochs.book[np.arange(len(epochs)), unusable.argmax(axis=1)]
    objection = _first_cause(
        mixed_codebooks=(unusable & (epochs.book != first[:, None])).any(axis=1),
        unknown_codebook=(epochs.form == Form.UNKNOWN).any(axis=1)
        | colored.any(axis=1) & ~np.isin(first, catalog.known_ids()),
        stale_codebook=colored.any(axis=1)
        & ((first != book) | ~np.isin(first, catalog.valid_ids(now_s))),
        native_layout=~colored.all(axis=1),
    )
    cause = np.where(cause == NO_CAUSE, objection, cause)

    coded = (fault == NO_CAUSE) & (objection == NO_CAUSE)
    for codebook_id in np.unique(book[coded]).tolist():
        rows = np.flatnonzero(coded & (book == codebook_id))
        codebook, colors = catalog.codebook(codebook_id), epochs.value[rows]
        cell[rows] = codebook.decode(colors)
        fault[rows[(colors >= codebook.sizes).any(axis=1)]] = Cause.invalid
    status[coded] = np.where(cell[coded] >= 0, Status.decoded, Status.flagged)
    cause[coded & (cell < 0)] = Cause.infeasible

    needed = unusable & ((fault == NO_CAUSE) & (cell < 0))[:, None]
    native = np.flatnonzero((fault == NO_CAUSE) & ~unusable.any(axis=1))
    # Bins were cut by the site's own quantizer, so its own service function reads them.
    book[(epochs.form == Form.BIN).any(axis=1)] = -1
    cell[native] = _native_cells(epochs[native], book[native], catalog)
    fault[native[cell[native] < 0]] = Cause.too_few_heard

    faulty = fault != NO_CAUSE
    status[faulty], cause[faulty], cell[faulty] = Status.faulty, fault[faulty], -1
    return Decisions(epochs.key, status, cause, cell, book, epochs.latest_s), needed


def _native_cells(epochs: Pending, book: Ints, catalog: Catalog) -> Ints:
    cells = np.empty(len(epochs), np.int64)
    for site, rows in catalog.by_site(book):
        form, value = epochs.form[rows], epochs.value[rows]
        bins = np.where(form == Form.RTOA, site.bins(np.where(form == Form.RTOA, value, 0)), value)
        cells[rows] = site.decide(bins, form != Form.SILENT)
    return cells


def _first_cause(**causes: Mask) -> Ints:
    return np.select(list(causes.values()), [Cause[name].value for name in causes], NO_CAUSE)
