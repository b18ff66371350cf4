"""Stage 6: decisions that the UE cannot have reached, or whose reports are frozen, are flagged."""

from __future__ import annotations

import numpy as np

from oai_bridge.lmf.catalog import Catalog
from oai_bridge.lmf.decisions import Cause, Decisions, Status
from oai_bridge.locate.trajectory import TrajectoryScreen
from oai_codec.arrays import Floats


class Screen:
    """It follows `LmfSide.decide`, whose caller knows the order and the times of the epochs."""

    def __init__(self, catalog: Catalog) -> None:
        self._catalog, self._speed = catalog, catalog.site.settings.service.max_speed_m_per_s
        self._screens: dict[str, TrajectoryScreen] = {}  # by site: a codebook may change the cells

    def apply(self, decisions: Decisions, time_s: Floats) -> None:
        """A flagged epoch keeps its cell."""
        if self._speed is None:
            return
        located = np.flatnonzero(decisions.cell >= 0)
        for site, own in self._catalog.by_site(decisions.codebook_id[located]):
            if site.digest not in self._screens:
                self._screens[site.digest] = TrajectoryScreen(site, self._speed)
            rows = located[own]
            unreachable, frozen = self._screens[site.digest].check(
                decisions.rnti[rows], time_s[rows], decisions.cell[rows], decisions.report[rows]
            )
            decisions.status[rows[unreachable | frozen]] = Status.flagged
            decisions.cause[rows[unreachable]] = Cause.unreachable
            decisions.cause[rows[frozen]] = Cause.frozen
