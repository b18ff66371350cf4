"""The estimators that a site can name in `service.estimator`."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from oai_bridge.estimators.closed_form import closed_form
from oai_bridge.estimators.fingerprint import nearest_fingerprint
from oai_bridge.estimators.least_squares import least_squares
from oai_bridge.sites.quantizer import M_PER_NS
from oai_codec.arrays import Floats, Ints, Mask

if TYPE_CHECKING:
    from oai_bridge.sites.site import Site

# Many sites state a timing error under one bin, because that keeps their codebook small.
# Leaving out TRPs by such a figure would cost accuracy, so a usual deviation stands in for it.
_CREDIBLE_ERROR_NS, USUAL_NOISE_NS = 9.0, 5.0


@dataclass(frozen=True)
class Estimator:
    # Site, bins and which TRPs heard -> positions, and which TRPs each rests on.
    estimate: Callable[[Site, Ints, Mask], tuple[Floats, Mask]]
    fewest_trps: int = 3  # in the site
    geometric: bool = True  # it works from the TRPs' coordinates
    three_ranges_only: bool = False


def noise_m(site: Site) -> float:
    """The deviation to expect of a direct link's bin centre."""
    error_ns = site.settings.support.timing_error_ns  # taken as three deviations
    width_m = float(site.quantizer.width_m.max())
    credible = error_ns >= min(_CREDIBLE_ERROR_NS, width_m / M_PER_NS)
    timing_m = (error_ns / 3 if credible else USUAL_NOISE_NS) * M_PER_NS
    return math.sqrt(timing_m * timing_m + width_m * width_m / 12)


def _least_squares(site: Site, bins: Ints, heard: Mask) -> tuple[Floats, Mask]:
    ranges_m = site.ranges_m(bins)
    return least_squares(ranges_m, heard, site.anchors_m, site.area_m, site.is_tdoa), heard


def _robust(site: Site, bins: Ints, heard: Mask) -> tuple[Floats, Mask]:
    from oai_bridge.estimators.robust import robust

    stated = site.settings.support.timing_error_ns >= _CREDIBLE_ERROR_NS
    place = site.anchors_m, site.area_m, site.is_tdoa
    return robust(site.ranges_m(bins), heard, *place, noise_m(site), trust=16 if stated else 4)


def _closed_form(site: Site, bins: Ints, heard: Mask) -> tuple[Floats, Mask]:
    return closed_form(site.ranges_m(bins), site.anchors_m), heard


def _fingerprint(site: Site, bins: Ints, heard: Mask) -> tuple[Floats, Mask]:
    known, places_m = site.fingerprints
    return places_m[nearest_fingerprint(bins, heard, known, site.is_tdoa)], heard


ESTIMATORS = {
    "robust": Estimator(_robust),
    "least-squares": Estimator(_least_squares),
    "closed-form": Estimator(_closed_form, three_ranges_only=True),
    "fingerprint": Estimator(_fingerprint, fewest_trps=1, geometric=False),
}
