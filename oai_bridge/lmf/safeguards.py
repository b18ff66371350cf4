"""Stage 3: colours are trusted only if all are of the one codebook that is in force and valid."""

from __future__ import annotations

import numpy as np

from oai_bridge.columns import at_any_trp
from oai_bridge.lmf.catalog import Catalog
from oai_bridge.lmf.decisions import NO_CAUSE, Decisions, Status, first_cause
from oai_bridge.lmf.join import Pending
from oai_codec.arrays import Mask
from oai_codec.layouts.record import NO_CODEBOOK, Form


def check_codebooks(epochs: Pending, decisions: Decisions, catalog: Catalog, unix_s: float) -> Mask:
    """The epochs whose colours may be decoded. Those that came as expected count as decoded."""
    colored, coded, in_force = epochs.form == Form.COLOR, epochs.coded, decisions.codebook_id
    first = epochs.book[np.arange(len(epochs)), coded.argmax(axis=1)]
    objection = first_cause(
        mixed_codebooks=at_any_trp(coded & (epochs.book != first[:, None])),
        unknown_codebook=at_any_trp(epochs.form == Form.UNKNOWN)
        | at_any_trp(colored) & ~np.isin(first, catalog.known_ids()),
        stale_codebook=at_any_trp(colored)
        & ((first != in_force) | ~np.isin(first, catalog.valid_ids(unix_s))),
        native_layout=at_any_trp(~colored) & (in_force != NO_CODEBOOK),
    )
    np.copyto(decisions.cause, objection, where=decisions.cause == NO_CAUSE)
    expected = decisions.cause == NO_CAUSE
    decisions.status[expected] = Status.decoded
    return np.asarray(expected & (in_force != NO_CODEBOOK))
