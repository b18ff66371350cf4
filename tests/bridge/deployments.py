"""Simulated sites and times of arrival, for the tests and benchmarks of locating."""

import numpy as np

from oai_bridge.sites import M_PER_NS, Site

HALL = [(x, y, 8) for x in (0, 40, 80, 120) for y in (0, 30, 60)]
CEILING = [(x, y, 8) for x in range(10, 120, 20) for y in (10, 30, 50)]
YARD = [(x, y, 10) for x in (0, 150, 300) for y in (0, 200)]


def site_of(places_m, size_m=(120, 60), estimator="robust", **keys):
    table = {
        "name": "simulated",
        "sample_rate_hz": 122.88e6,
        "ue_height_m": 1.5,
        "trps": [{"id": i + 1, "position_m": list(at)} for i, at in enumerate(places_m)],
        "area": {"x_m": [0, size_m[0]], "y_m": [0, size_m[1]]},
        "service": {"estimator": estimator, "cell_size_m": 2},
        "support": {"timing_error_ns": 10},
    }
    return Site.from_table(table | keys)


def measure(site, epochs, seed=0, noise_ns=3.0, silent=0.0, late=0.0, at_m=None):
    """True positions, times (NaN where not heard), and which links are 30 to 300 ns late."""
    rng = np.random.default_rng(seed)
    true_m = rng.uniform(site.area_m[:2], site.area_m[2:], (epochs, 2))
    true_m[:] = true_m if at_m is None else at_m
    toa_ns = rng.normal(site.distances_m(true_m) / M_PER_NS, noise_ns)
    toa_ns += site.is_tdoa * rng.uniform(-130, 130, (epochs, 1))
    is_late = rng.random(toa_ns.shape) < late
    toa_ns += is_late * rng.uniform(30, 300, toa_ns.shape)
    return true_m, np.where(rng.random(toa_ns.shape) < silent, np.nan, toa_ns), is_late


def locate(site, toa_ns):
    return site.locate(site.bins(site.to_rtoa(toa_ns)), np.isfinite(toa_ns))


def errors_m(site, true_m, toa_ns):
    """The median and the 90th percentile."""
    return np.nanpercentile(np.hypot(*(locate(site, toa_ns).position_m - true_m).T), [50, 90])
