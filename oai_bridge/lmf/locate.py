"""Stage 5: native values to positions and cells."""

from __future__ import annotations

import numpy as np

from oai_bridge.columns import at_any_trp
from oai_bridge.lmf.catalog import Catalog
from oai_bridge.lmf.decisions import Decisions, Status, first_cause
from oai_bridge.lmf.join import Pending
from oai_bridge.locate.locator import Locator
from oai_codec.layouts.record import NO_CODEBOOK, Form


def locate_natives(
    epochs: Pending, decisions: Decisions, catalog: Catalog, locator: Locator
) -> None:
    native = (decisions.status != Status.faulty) & ~at_any_trp(epochs.coded)
    # Bins were cut by the site's own quantizer, so its own service function reads them.
    decisions.codebook_id[at_any_trp(epochs.form == Form.BIN)] = NO_CODEBOOK
    places = np.flatnonzero(native)
    for site, own in catalog.by_site(decisions.codebook_id[places]):
        rows = places[own]
        own_epochs = epochs if len(rows) == len(epochs) else epochs[rows]
        heard = own_epochs.form != Form.SILENT
        fixes = locator(site, own_epochs.bins(site), heard)
        decisions.cell[rows], decisions.position_m[rows] = fixes.cell, fixes.position_m
        unused = heard & ~fixes.used & (fixes.cell >= 0)[:, None]
        decisions.left_out[rows] = unused @ (1 << np.arange(heard.shape[1]))
    decisions.fail(first_cause(too_few_heard=native & (decisions.cell < 0)))
