"""Whether times of arrival can have been measured at a site, and can be sent as UL-RTOA."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from oai_bridge.errors import BridgeError
from oai_bridge.sites import M_PER_NS, Site
from oai_codec.arrays import Floats
from oai_codec.rtoa import RANGE_TC, TC_NS
from oai_tracer import EpochBlock, InputWarning

_RANGE_NS = RANGE_TC * TC_NS
_FAR_NS = 0.9 * _RANGE_NS  # from here on, some of an epoch's times may be out of range
_EXACT_NS = 2.0**50  # a float holds larger times to worse than a quarter of a nanosecond
_SAMPLE_EPOCHS = 256
_SLACK_NS = 2000  # for clocks that are not calibrated


def fit_to_site(site: Site, name: str, blocks: Iterable[EpochBlock]) -> Iterator[EpochBlock]:
    """Take a common term that UL-RTOA cannot hold off blocks that are in the site's order."""
    far_epochs = 0
    for count, block in enumerate(blocks):
        if not count:
            _check_spread(site, name, block.toa_ns[:_SAMPLE_EPOCHS])
        rows = np.flatnonzero((np.abs(block.toa_ns) > _FAR_NS).any(axis=1))
        middle_ns = np.nanmedian(block.toa_ns[rows], axis=1) if len(rows) else np.empty(0)
        rows, middle_ns = rows[np.abs(middle_ns) > _FAR_NS], middle_ns[np.abs(middle_ns) > _FAR_NS]
        far_epochs += len(rows)
        if not (len(rows) and site.is_tdoa):
            yield block
            continue
        if np.abs(middle_ns).max() > _EXACT_NS:
            raise BridgeError(
                f"{name}: times such as {np.abs(middle_ns).max():.3g} ns are too large to keep "
                "their nanoseconds; check --unit, or take each epoch's whole seconds off"
            )
        toa_ns = block.toa_ns.copy()
        near = np.abs(toa_ns[rows] - middle_ns[:, None]) < _RANGE_NS  # leaves a filler out
        earliest_ns = np.where(near, toa_ns[rows], middle_ns[:, None]).min(axis=1, keepdims=True)
        toa_ns[rows] -= earliest_ns
        yield replace(block, toa_ns=toa_ns)
    if far_epochs:
        cure = (
            "each one's earliest time was taken off, which leaves the differences as they are"
            if site.is_tdoa
            else f"site {site.name} takes them as ranges, so no common term could be taken off"
        )
        _warn(
            f"{name}: {far_epochs} epochs have a common term too large for UL-RTOA, which ends at "
            f"{_RANGE_NS / 1e3:.0f} us, as times counted from the start of a frame do; {cure}"
        )


def _check_spread(site: Site, name: str, toa_ns: Floats) -> None:
    """Two TRPs' times differ by no more than the flight between them."""
    toa_ns = toa_ns[np.isfinite(toa_ns).sum(axis=1) > 1] - site.bias_m / M_PER_NS
    if not len(toa_ns) or not site.has_coordinates:
        return
    spread_ns = float(np.median(np.nanmax(toa_ns, axis=1) - np.nanmin(toa_ns, axis=1)))
    flight_ns = math.hypot(*np.ptp(site.anchors_m, axis=0)) / M_PER_NS
    if spread_ns > 2 * flight_ns + _SLACK_NS:
        _warn(
            f"{name}: an epoch's times lie {spread_ns:.0f} ns apart, but light crosses site "
            f"{site.name} in {flight_ns:.0f} ns; check --unit, --sample-rate, --not-heard and the "
            "site's clock_bias_ns"
        )


def _warn(text: str) -> None:
    warnings.warn(text, InputWarning, stacklevel=1)
