"""A replay's epochs wait here for their decisions, so that outcomes leave in input order."""

from __future__ import annotations

import numpy as np

from oai_bridge.columns import at_any_trp, is_among
from oai_bridge.link.epochs import Measured
from oai_bridge.lmf.catalog import Catalog
from oai_bridge.lmf.decisions import Cause, Decisions
from oai_bridge.lmf.screen import Screen
from oai_bridge.results.outcomes import KnownEpochs, Outcomes
from oai_codec.arrays import Ints


class Backlog:
    def __init__(self, catalog: Catalog) -> None:
        trps = len(catalog.site.trps)
        self.epochs = KnownEpochs(
            **vars(Measured.none(trps)),
            time_s=np.empty(0),
            truth_m=np.empty((0, 2)),
            toa_error_ns=np.empty((0, trps)),
        )
        self._catalog, self._decided = catalog, Decisions.none()
        self._screen = Screen(catalog)

    def add(self, epochs: KnownEpochs) -> None:
        self.epochs = KnownEpochs.join([self.epochs, epochs])

    def release(self, decisions: Decisions, open_keys: Ints) -> Outcomes:
        """The outcomes up to the first epoch that is still open."""
        count = int(np.argmax(np.append(is_among(self.epochs.key, open_keys), True)))
        ready, self.epochs = self.epochs[:count], self.epochs[count:]
        decided = Decisions.join([self._decided, decisions])
        self._decided = decided[is_among(decided.key, self.epochs.key)]
        # The LMF side cannot know of an epoch for which no gNB sent anything.
        lost = ready[~is_among(ready.key, decided.key)]
        cause = np.where(at_any_trp(lost.rtoa >= 0), Cause.missing, Cause.too_few_heard)
        decided = Decisions.join([decided, Decisions.faults(lost.key, cause)])
        order = np.argsort(decided.key, kind="stable")
        places = order[np.searchsorted(decided.key[order], ready.key)]
        decided = decided[places]
        self._screen.apply(decided, ready.time_s)
        return Outcomes.of(self._catalog, ready, decided)
