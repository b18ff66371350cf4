"""What turns native tuples into fixes. The LMF side takes any such function."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from oai_bridge.sites import Fixes, Site
from oai_codec.arrays import Ints, Mask
from oai_codec.rtoa import is_saturated

# Site, bins and which TRPs heard -> a fix for each epoch. `Site.locate` is the usual one.
Locator = Callable[[Site, Ints, Mask], Fixes]


def native_cells(site: Site, rtoa: Ints) -> Ints:
    """The cells that native reports give; -1 where they give none."""
    cells = site.decide(site.bins(rtoa), rtoa >= 0)
    return np.where(is_saturated(rtoa, site.k).any(axis=1), -1, cells)
