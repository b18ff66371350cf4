"""The estimators' errors and speed, beside SciPy's robust least squares, and calibration.

Run it as `python -m tests.benchmarks.locate [DATA_DIR]`. The measured runs need ../shared/data.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

from oai_bridge import load_site, read_recording
from oai_bridge.cli.console import print_table
from oai_bridge.inputs.recording import Recording
from oai_bridge.locate.calibration import calibrate_clocks
from oai_bridge.sites.estimators import noise_m
from tests.bridge.deployments import CEILING, HALL, YARD, errors_m, locate, measure, site_of

EPOCHS = 30_000
SITES = {  # with the noise in ns
    "12 TRPs": (site_of(HALL), 3),
    "18 TRPs": (site_of(CEILING), 3),
    "yard": (site_of(YARD, (300, 200), sample_rate_hz=61.44e6, support={"timing_error_ns": 15}), 5),
}
LINKS = {"clean": (0, 0), "late": (0, 0.15), "late and silent": (0.25, 0.15)}


def plain(site):
    return site.with_settings(service={"estimator": "least-squares"})


def shown(*arguments):
    return "{:.2f}, {:.2f}".format(*errors_m(*arguments))


def simulated():
    for name, (site, noise_ns) in SITES.items():
        for kind, (silent, late) in LINKS.items():
            true_m, toa_ns, is_late = measure(site, EPOCHS, 0, noise_ns, silent, late)
            told = shown(plain(site), true_m, np.where(is_late, np.nan, toa_ns))
            yield name, kind, shown(plain(site), true_m, toa_ns), shown(site, true_m, toa_ns), told


def scipy_fix(site, ranges_m, loss):
    """From the middle of the area, with the exact Jacobian."""
    middle_m = np.reshape(site.area_m, (2, 2)).mean(axis=0)

    def misfit(point):
        return site.distances_m([point[:2]])[0] + point[2] - ranges_m

    def slopes(point):
        towards = (point[:2] - site.anchors_m[:, :2]) / site.distances_m([point[:2]]).T
        return np.c_[towards, np.ones(len(towards))]

    start = [*middle_m, -np.median(misfit([*middle_m, 0]))]
    bounds = [*site.area_m[:2], -np.inf], [*site.area_m[2:], np.inf]
    return least_squares(misfit, start, slopes, bounds, loss=loss, f_scale=noise_m(site)).x[:2]


def speeds():
    site = SITES["18 TRPs"][0]
    true_m, toa_ns, _ = measure(site, 2000, seed=1, late=0.15)
    ranges_m = site.ranges_m(site.bins(site.to_rtoa(toa_ns)))
    ways = {
        "robust": lambda: locate(site.with_settings(), toa_ns).position_m,  # with an empty memo
        "robust, one at a time": lambda: [locate(site, t[None]).position_m[0] for t in toa_ns],
        "least-squares": lambda: locate(plain(site), toa_ns).position_m,
        "SciPy, soft_l1": lambda: [scipy_fix(site, own, "soft_l1") for own in ranges_m],
        "SciPy, cauchy": lambda: [scipy_fix(site, own, "cauchy") for own in ranges_m],
    }
    for name, way in ways.items():
        start = time.process_time()
        found_m = way()
        rate = len(true_m) / (time.process_time() - start)
        median_m, most_m = np.percentile(np.hypot(*(found_m - true_m).T), [50, 90])
        yield name, f"{rate:,.0f}", f"{median_m:.2f}, {most_m:.2f}"


def calibrations():
    for name, (site, noise_ns) in SITES.items():
        true_m, toa_ns, _ = measure(site, 2000, 2, noise_ns, 0.25, 0.15)
        bias_ns, worst = np.random.default_rng(0).normal(0, 100, len(site.trps)), []
        for known in 2000, 10, 0:
            truth_m = np.where(np.arange(2000)[:, None] < known, true_m, np.nan)
            found = calibrate_clocks(site, Recording(name, toa_ns + bias_ns, truth_m))
            off_ns = [trp.clock_bias_ns for trp in found.trps] - bias_ns
            worst.append(f"{np.abs(off_ns - off_ns.mean()).max():.1f}")
        yield name, *worst


def measured(folder):
    """D5 with D2's biases, at the epochs with truth and at those right after them."""
    site = load_site(folder / "site.toml").with_settings(service={"estimator": "robust"})
    first, second = (read_recording(folder / f"{r}_measurements.csv", site) for r in ("D2", "D5"))
    first, second = own_truth(folder, "D2", first), own_truth(folder, "D5", second)
    site = calibrate_clocks(site, first).site
    for bin_ns in 8.138, 1.017:
        own = site.with_settings(quantizer={"bin_ns": bin_ns})
        for name, step in ("with truth", 0), ("next", 1):
            epochs = np.roll(second.truth_m, step, axis=0), second.toa_ns
            yield bin_ns, name, shown(plain(own), *epochs), shown(own, *epochs)


def own_truth(folder, run, recording):
    """Only the epoch that a truth row names gets it, and none of its neighbours."""
    times_s, rows = (
        np.loadtxt(folder / f"{run}_{kind}.csv", delimiter=",", skiprows=1)
        for kind in ("measurements", "reference")
    )
    truth_m = np.full((len(recording), 2), np.nan)
    truth_m[np.abs(np.unique(times_s[:, 0])[:, None] - rows[:, 0]).argmin(axis=0)] = rows[:, 1:]
    return Recording(run, recording.toa_ns, truth_m)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    data = Path(sys.argv[1] if sys.argv[1:] else Path(__file__).parents[3] / "shared/data")
    print("Errors are the median and the 90th percentile, in metres.")
    print_table(("site", "links", "least-squares", "robust", "told the late"), simulated())
    print_table(("18 TRPs, late links", "epochs a second", "error"), speeds())
    print_table(("worst bias, ns", "all truth", "10 epochs", "none"), calibrations())
    if (ipin := data / "measured/ipin-2023-5g").is_dir():
        print_table(("IPIN 2023 D5, bin", "epochs", "least-squares", "robust"), measured(ipin))
