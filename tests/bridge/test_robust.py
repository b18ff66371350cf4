import hashlib
import subprocess
import sys

import numpy as np
import pytest

from oai_bridge import build_codebook, codebook_site, load_site
from tests.bridge.deployments import CEILING, HALL, YARD, errors_m, locate, measure, site_of

RING = [(60 + 55 * np.cos(a), 30 + 28 * np.sin(a), 3 + a) for a in np.arange(64) * np.pi / 32]
RANGES = {"measurement": "range", "bins": 256, "range_m": [0, 256]}
GEOMETRIES = {
    "hall": site_of(HALL),
    "ceiling": site_of(CEILING),
    "no timing error": site_of(HALL, support={}),
    "64 TRPs": site_of(RING),
    "ranges": site_of(HALL[:9], quantizer=RANGES),
    "corridor": site_of([(x, 6 * (x % 40 == 0), 3) for x in range(0, 220, 20)], (200, 6)),
    "two on each mast": site_of([(x, y, z) for x, y, _ in YARD for z in (8, 12)], (300, 200)),
    "one wall": site_of([(x, 0, 5) for x in range(0, 121, 12)], (120, 30)),
}


def plain(site):
    return site.with_settings(service={"estimator": "least-squares"})


@pytest.mark.parametrize("name", GEOMETRIES)
def test_it_is_as_good_as_least_squares_that_is_told_the_late_links(name):
    site = GEOMETRIES[name]
    for late, slack in (0, 1.03), (0.15, 1.15):
        true_m, toa_ns, is_late = measure(site, 600, late=late, silent=late)
        told = errors_m(plain(site), true_m, np.where(is_late, np.nan, toa_ns))
        assert (errors_m(site, true_m, toa_ns) <= slack * told).all()


def test_six_trps_withstand_late_links():
    site = site_of(YARD, (300, 200), sample_rate_hz=61.44e6, support={"timing_error_ns": 15})
    true_m, toa_ns, _ = measure(site, 30_000, noise_ns=5, late=0.15)  # enough to settle the 90 %
    assert (errors_m(site, true_m, toa_ns) < [2.0, 4.5]).all()


def test_it_says_which_trps_it_left_out():
    site = GEOMETRIES["ceiling"]
    _, toa_ns, is_late = measure(site, 500, late=0.15, silent=0.1)
    toa_ns[:, 4] -= 400
    toa_ns[0, 2:] = np.nan
    fixes, heard = locate(site, toa_ns), np.isfinite(toa_ns)
    assert (fixes.cell[0], fixes.used[0].any(), np.isnan(fixes.position_m[0, 0])) == (-1, 0, 1)
    assert not fixes.used[~heard].any()
    assert not fixes.used[:, 4].any()
    assert fixes.used[is_late].mean() < 0.01
    assert np.delete(fixes.used | is_late | ~heard, 4, axis=1).mean() > 0.995


def test_noise_that_the_site_does_not_state_costs_little():
    site = GEOMETRIES["no timing error"]
    true_m, toa_ns, _ = measure(site, 600, noise_ns=15)
    assert (errors_m(site, true_m, toa_ns) < 1.1 * errors_m(plain(site), true_m, toa_ns)).all()


def test_a_fix_depends_on_its_own_tuple_alone_and_on_no_machine():
    site, trps = site_of(HALL), np.arange(12)
    # Whole numbers only, with late links, silent ones and tuples that fit no position.
    step = np.arange(300)[:, None]
    dx, dy = np.hstack([7 * step % 120, 11 * step % 60]).T[..., None] - np.array(HALL).T[:2, None]
    bins = np.sqrt(dx * dx + dy * dy + 42).astype(int) * 2 // 5 + (step * trps % 7 == 1) * 9
    bins[250:] = step[250:] * trps**3 % 1009
    heard = (step + trps**2) % 9 > 0
    fixes = site.locate(bins, heard)
    other = site_of(HALL).locate(np.where(heard, bins + 13 * step, -5)[::-1], heard[::-1])
    assert (other.position_m[::-1] == fixes.position_m).all()
    assert (site_of(HALL).locate(bins[[7]], heard[[7]]).position_m == fixes.position_m[7]).all()
    assert ((fixes.position_m >= 0) & (fixes.position_m <= (120, 60))).all()
    # Stored codebooks hold these decisions, so they must never change.
    digest = hashlib.sha256(fixes.position_m.astype("<f8").tobytes() + fixes.used.tobytes())
    assert digest.hexdigest()[:16] == "fea582db1338ccdd"


def test_it_can_be_a_codebooks_service_function():
    site = load_site("square-100").with_settings(service={"estimator": "robust"})
    book = build_codebook(site, "interval")
    built = codebook_site(book)
    bins = built.bins(built.to_rtoa(measure(site, 500, noise_ns=1)[1]))
    assert (book.decode(book.encode(built.symbols(bins))) == site.decide(bins)).all()


def test_other_estimators_do_not_load_numba():
    code = (
        "import sys, oai_bridge; oai_bridge.load_site('square-100').locate([[1, 2, 3, 4]]);"
        "sys.exit('numba' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
