"""Stage 4: colours to cells. Colours that no position gives, or two cells give, are flagged."""

from __future__ import annotations

import numpy as np

from oai_bridge.columns import at_any_trp
from oai_bridge.lmf.catalog import Catalog
from oai_bridge.lmf.decisions import Cause, Decisions, Status, first_cause
from oai_bridge.lmf.join import Pending
from oai_codec.arrays import Mask
from oai_codec.layouts.record import Form


def decode_colors(epochs: Pending, decisions: Decisions, trusted: Mask, catalog: Catalog) -> None:
    invalid, too_few = np.zeros((2, len(epochs)), np.bool_)
    _read_silence(epochs, catalog)
    for codebook_id in np.unique(decisions.codebook_id[trusted]).tolist():
        rows = np.flatnonzero(trusted & (decisions.codebook_id == codebook_id))
        codebook, colors = catalog.codebook(codebook_id), epochs.value[rows]
        decisions.cell[rows] = codebook.decode(colors)
        invalid[rows] = at_any_trp(colors >= codebook.sizes)
        if codebook.silent_colors:
            heard = (colors != codebook.silent_colors).sum(axis=1)
            too_few[rows] = heard < catalog.site.fewest_trps
    infeasible = trusted & (decisions.cell < 0)
    decisions.status[infeasible], decisions.cause[infeasible] = Status.flagged, Cause.infeasible
    decisions.fail(first_cause(invalid=invalid, too_few_heard=too_few))


def _read_silence(epochs: Pending, catalog: Catalog) -> None:
    """A silent colour is a whole report. A gNB that heard nothing could not answer a request."""
    for _, codebook in catalog.books():
        if codebook.silent_colors:
            own = (epochs.form == Form.COLOR) & (epochs.book == codebook.id)
            epochs.form[own & (epochs.value == codebook.silent_colors)] = Form.SILENT
