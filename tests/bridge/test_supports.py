import dataclasses

import numpy as np
import pytest

from oai_bridge.codebooks import build_codebook, codebook_site, site_codebook
from oai_bridge.codebooks.support.geometry import exact_tuples
from oai_bridge.codebooks.support.models import site_support
from oai_bridge.errors import BridgeError
from oai_bridge.sites import M_PER_NS, load_site
from oai_codec.codebook import verify_codebook
from oai_codec.codebook.rows import RowIndex, distinct_rows


def small_range_site(**support):
    return load_site("three-trp").with_settings(quantizer={"bins": 30}, support=support)


def test_exact_support_misses_none_of_ten_million_positions():
    site, rng = load_site("three-trp"), np.random.default_rng(0)
    tuples = exact_tuples(site)
    known = np.zeros((120, 120, 120), dtype=bool)
    known[tuple(tuples.T)] = True
    for part in range(20):
        x, y = rng.uniform(0, 1000, (2, 500_000))
        distances_m = np.sqrt([x * x + y * y, (x - 1000) ** 2 + y * y, x * x + (y - 1000) ** 2])
        assert known[tuple((distances_m * (120 / (1000 * 2**0.5))).astype(int))].all()
        if part < 3:
            assert known[tuple(site.bins(site.to_rtoa(distances_m.T / M_PER_NS)).T)].all()
    assert 16_476 <= len(tuples) <= 16_900


@pytest.mark.parametrize("name", ["three-trp", "square-100"])
def test_exact_support_holds_little_that_a_fine_grid_does_not(name):
    coarse = {"bins": 12, "k": 0} if name == "three-trp" else {"bin_ns": 65}
    site = load_site(name).with_settings(quantizer=coarse, support={"timing_error_ns": 9})
    exact = exact_tuples(site)
    grid = site.with_settings(support={"model": "grid", "grid_points": 400})
    sampled = build_codebook(grid, "interval").support.bins
    assert (RowIndex(exact).find(sampled) >= 0).all()
    assert len(exact) <= 1.03 * len(sampled)


@pytest.mark.parametrize("name", ["square-100", "eight-trp-hall"])
def test_no_transmit_time_or_stated_error_breaks_the_code(name):
    codebook = site_codebook(load_site(name))
    site, rng = codebook_site(codebook), np.random.default_rng(0)
    positions_m = rng.uniform(
        np.subtract(site.area_m[:2], 5), np.add(site.area_m[2:], 5), (50_000, 2)
    )
    toa_ns = site.distances_m(positions_m.clip(site.area_m[:2], site.area_m[2:])) / M_PER_NS
    toa_ns += rng.choice([-1, 1], toa_ns.shape) * site.settings.support.timing_error_ns
    bins = site.bins(site.to_rtoa(toa_ns + rng.uniform(-4e5, 4e5, (len(toa_ns), 1))))
    assert codebook.covers(bins).all()
    assert (codebook.decode(codebook.encode(site.symbols(bins))) == site.decide(bins)).all()


def test_square_100_folds_by_31_and_only_native_bins_show_an_alias():
    site = load_site("square-100")
    codebook = site_codebook(site)
    assert codebook.sizes == (31, 31, 31, 31)
    alias = codebook.support.bins[:1] + np.array([0, 31, 0, 0])
    assert codebook.in_support(alias % 31).all()
    assert not codebook.covers(alias).any()
    with pytest.raises(BridgeError, match=r"modulus = 24 folds.*use 31"):
        build_codebook(site.with_settings(quantizer={"modulus": 24}))


@pytest.mark.parametrize("tdoa", [False, True])
def test_guard_gives_a_flag_or_the_native_cell(tdoa):
    site = (
        load_site("square-100").with_settings(quantizer={"bin_ns": 49})
        if tdoa
        else small_range_site()
    )

    def wrong(codebook):
        built, steps = codebook_site(codebook), np.eye(len(site.trps), dtype=int)
        moved = [codebook.support.bins + size * step for step in steps for size in (-2, -1, 1, 2)]
        bins = built.quantizer.saturate(distinct_rows(np.concatenate(moved)))
        cells = codebook.decode(codebook.encode(built.symbols(bins)))
        assert (cells < 0).any()
        return ((cells >= 0) & (cells != built.decide(bins))).sum()

    guarded, bare = (build_codebook(site, guard_bins=bins, effort=0) for bins in (2, 0))
    assert wrong(guarded) == 0 < wrong(bare)
    claimed = dataclasses.replace(bare, support=dataclasses.replace(bare.support, guard_bins=2))
    assert verify_codebook(claimed, site.decide).guard_wrong > 0


def test_the_repair_search_keeps_a_guard():
    site = small_range_site(guard_bins=1)
    start, found = (build_codebook(site, effort=effort) for effort in (0, 1))
    assert found.rate_bits < start.rate_bits
    assert verify_codebook(found, site.decide).conflicts == 0


@pytest.mark.parametrize(
    ("name", "changes", "cure"),
    [
        ("square-100", {"area": {"x_m": [0, 1e5], "y_m": [0, 1e5]}}, "a smaller area"),
        (
            "eight-trp-hall",
            {"support": {"timing_error_ns": 200}},
            "smaller support.timing_error_ns",
        ),
        ("square-100", {"quantizer": {"modulus": 4000}}, "a smaller quantizer.modulus"),
        (
            "three-trp",
            {"quantizer": {"bins": 4096}, "support": {"model": "exact"}},
            "fewer quantizer.bins",
        ),
    ],
)
def test_huge_support_is_refused_with_a_cure(name, changes, cure):
    with pytest.raises(BridgeError, match=f"limit of 4,000,000 tuples.*{cure}"):
        site_support(load_site(name).with_settings(**changes))
