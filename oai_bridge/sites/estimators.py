"""The estimators that a site can name in `service.estimator`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from oai_bridge.estimators.closed_form import closed_form
from oai_bridge.estimators.fingerprint import nearest_fingerprint
from oai_bridge.estimators.least_squares import least_squares
from oai_codec.arrays import Floats, Ints, Mask

if TYPE_CHECKING:
    from oai_bridge.sites.site import Site


@dataclass(frozen=True)
class Estimator:
    # Site, bins and which TRPs heard -> positions, and which TRPs each rests on.
    estimate: Callable[[Site, Ints, Mask], tuple[Floats, Mask]]
    fewest_trps: int = 3  # in the site
    geometric: bool = True  # it works from the TRPs' coordinates
    three_ranges_only: bool = False


def _least_squares(site: Site, bins: Ints, heard: Mask) -> tuple[Floats, Mask]:
    ranges_m = site.ranges_m(bins)
    return least_squares(ranges_m, heard, site.anchors_m, site.area_m, site.is_tdoa), heard


def _closed_form(site: Site, bins: Ints, heard: Mask) -> tuple[Floats, Mask]:
    return closed_form(site.ranges_m(bins), site.anchors_m), heard


def _fingerprint(site: Site, bins: Ints, heard: Mask) -> tuple[Floats, Mask]:
    known, places_m = site.fingerprints
    return places_m[nearest_fingerprint(bins, heard, known, site.is_tdoa)], heard


ESTIMATORS = {
    "least-squares": Estimator(_least_squares),
    "closed-form": Estimator(_closed_form, three_ranges_only=True),
    "fingerprint": Estimator(_fingerprint, fewest_trps=1, geometric=False),
}
