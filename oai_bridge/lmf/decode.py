"""Stage 4: colours to cells. A colour tuple that no position gives is flagged."""

from __future__ import annotations

import numpy as np

from oai_bridge.columns import at_any_trp
from oai_bridge.lmf.catalog import Catalog
from oai_bridge.lmf.decisions import Cause, Decisions, Status, first_cause
from oai_bridge.lmf.join import Pending
from oai_codec.arrays import Mask


def decode_colors(epochs: Pending, decisions: Decisions, trusted: Mask, catalog: Catalog) -> None:
    invalid = np.zeros(len(epochs), np.bool_)
    for codebook_id in np.unique(decisions.codebook_id[trusted]).tolist():
        rows = np.flatnonzero(trusted & (decisions.codebook_id == codebook_id))
        codebook, colors = catalog.codebook(codebook_id), epochs.value[rows]
        decisions.cell[rows] = codebook.decode(colors)
        invalid[rows] = at_any_trp(colors >= codebook.sizes)
    infeasible = trusted & (decisions.cell < 0)
    decisions.status[infeasible], decisions.cause[infeasible] = Status.flagged, Cause.infeasible
    decisions.fail(first_cause(invalid=invalid))
