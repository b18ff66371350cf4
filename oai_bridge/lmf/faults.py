"""Stage 2: epochs whose reports are missing, doubled or unreadable."""

from __future__ import annotations

from oai_bridge.columns import at_any_trp
from oai_bridge.link.clock import CYCLE_S
from oai_bridge.lmf.decisions import Decisions, first_cause
from oai_bridge.lmf.join import Pending
from oai_codec.layouts.record import Form


def mark_faults(epochs: Pending, decisions: Decisions) -> None:
    asked, incomplete = epochs.asked, ~epochs.complete
    decisions.fail(
        first_cause(
            doubled=at_any_trp(epochs.count > 1) | asked & at_any_trp(epochs.coded),
            no_key_frame=at_any_trp(epochs.form == Form.LOST),
            unanswered=asked & incomplete,
            missing=incomplete,
            invalid=at_any_trp(epochs.form == Form.INVALID),
            # Frame numbers recur, so a gNB that lags by a cycle would seem to speak of this epoch.
            out_of_step=epochs.latest_s - epochs.earliest_s > CYCLE_S / 2,
        )
    )
