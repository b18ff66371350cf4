"""Stage 4: colours to cells. Colours that no position gives, or two cells give, are flagged."""

from __future__ import annotations

import numpy as np

from oai_bridge.columns import at_any_trp
from oai_bridge.lmf.catalog import Catalog
from oai_bridge.lmf.decisions import Cause, Decisions, Status, first_cause
from oai_bridge.lmf.join import Pending
from oai_codec.arrays import Mask
from oai_codec.codebook import ModularCodebook
from oai_codec.codebook.model import AMBIGUOUS
from oai_codec.layouts.record import Form


def decode_colors(epochs: Pending, decisions: Decisions, trusted: Mask, catalog: Catalog) -> None:
    invalid, too_few = np.zeros((2, len(epochs)), np.bool_)
    _read_silence(epochs, catalog)
    for codebook_id in np.unique(decisions.codebook_id[trusted]).tolist():
        rows = np.flatnonzero(trusted & (decisions.codebook_id == codebook_id))
        codebook, colors = catalog.codebook(codebook_id), epochs.value[rows]
        invalid[rows] = at_any_trp(colors >= codebook.sizes)
        if isinstance(codebook, ModularCodebook):
            site, heard = catalog.site_of(codebook_id), colors != codebook.silent_colors
            decisions.cell[rows], single, bins = codebook.restore(colors)
            too_few[rows] = heard.sum(axis=1) < site.fewest_trps
            # These are the native bins, so they give the position as well as the cell.
            fixes = site.locate(bins[single], heard[single])
            decisions.position_m[rows[single]] = fixes.position_m
            unused = heard[single] & ~fixes.used
            decisions.left_out[rows[single]] = unused @ (1 << np.arange(heard.shape[1]))
        else:
            decisions.cell[rows] = codebook.resolve(colors)
    flagged = trusted & (decisions.cell < 0)
    causes = np.where(decisions.cell[flagged] == AMBIGUOUS, Cause.ambiguous, Cause.infeasible)
    decisions.status[flagged], decisions.cause[flagged] = Status.flagged, causes
    decisions.cell[flagged] = -1
    decisions.fail(first_cause(invalid=invalid, too_few_heard=too_few))


def _read_silence(epochs: Pending, catalog: Catalog) -> None:
    """A silent colour is a whole report. A gNB that heard nothing could not answer a request."""
    for _, codebook in catalog.books():
        if codebook.silent_colors:
            own = (epochs.form == Form.COLOR) & (epochs.book == codebook.id)
            epochs.form[own & (epochs.value == codebook.silent_colors)] = Form.SILENT
