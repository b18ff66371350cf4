"""An input's antennas or TRP ids, matched to a site's TRPs."""

from __future__ import annotations

import warnings

import numpy as np

from oai_bridge.errors import BridgeError
from oai_bridge.sides.columns import Floats
from oai_bridge.sites import Site
from oai_tracer import EpochBlock, InputWarning


class AntennaMap:
    """Judged at the end of the input, since a capture can mix epochs of different widths."""

    def __init__(self, site: Site, source: str) -> None:
        self._site, self._source = site, source
        self._offered: set[int] = set()
        self._by_id = False
        self._short_epochs = 0

    def toa_ns(self, block: EpochBlock) -> Floats:
        """The block's times in the site's TRP order; NaN for a TRP that it has no column for."""
        self._by_id = block.trp_ids is not None
        offered = list(block.trp_ids or range(block.toa_ns.shape[1]))
        self._offered.update(offered)
        columns = [offered.index(name) if name in offered else -1 for name in self._wanted]
        self._short_epochs += len(block) * (-1 in columns)
        return np.column_stack([block.toa_ns, np.full(len(block), np.nan)])[:, columns]

    def finish(self) -> None:
        site, noun = self._site, "TRP ids" if self._by_id else "antennas"
        wanted = set(self._wanted)
        if len(wanted & self._offered) < (site.fewest_trps if self._by_id else len(wanted)):
            raise BridgeError(
                f"{self._source}: holds {noun} {sorted(self._offered)}, but site {site.name} needs "
                f"{sorted(wanted)}; name the site that it was recorded at with --site"
            )
        if unused := sorted(self._offered - wanted):
            self._warn(f"{noun} {unused} are not in site {site.name} and were not used")
        if self._short_epochs:
            self._warn(f"{self._short_epochs} epochs lack some {noun}, which count as not heard")

    @property
    def _wanted(self) -> list[int]:
        return [trp.id if self._by_id else trp.antenna for trp in self._site.trps]

    def _warn(self, text: str) -> None:
        warnings.warn(f"{self._source}: {text}", InputWarning, stacklevel=1)
