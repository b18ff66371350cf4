import math
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import least_squares

from oai_bridge.errors import BridgeError
from oai_bridge.sites import M_PER_NS, builtin_sites, load_site
from oai_codec.rtoa import max_value, rtoa_to_ns
from oai_tracer import InputError

SITE = """
name = "yard"
sample_rate_hz = 61.44e6
trps = [
    { id = 1, position_m = [0, 0] },
    { id = 2, position_m = [50, 0, 4] },
    { id = 3, position_m = [0, 40] },
]
[area]
x_m = [0, 50]
y_m = [0, 40]
[service]
cell_size_m = 15
"""
BOWTIE = 'zones = [{ name = "a", polygon_m = [[0, 0], [1, 1], [1, 0], [0, 1]] }]'


@pytest.fixture
def written(tmp_path):
    def load(text):
        (tmp_path / "yard.toml").write_text(text)
        return load_site(tmp_path / "yard.toml")

    return load


def noisy_bins(site, count, noise_ns):
    rng = np.random.default_rng(0)
    positions_m = rng.uniform(site.area_m[:2], site.area_m[2:], (count, 2))
    toa_ns = (site.distances_m(positions_m) + site.bias_m) / M_PER_NS
    return positions_m, site.bins(site.to_rtoa(rng.normal(toa_ns, noise_ns)))


def test_digests_of_the_built_in_sites_never_change():
    assert {name: load_site(name).digest[:16] for name in builtin_sites()} == {
        "eight-trp-hall": "554c37affb855d13",
        "square-100": "1ae619c9066cf412",
        "square-50": "b60fafd36eb87c49",
        "three-trp": "54de297ae99c5c42",
    }


def test_digest_follows_only_what_a_codebook_depends_on(written):
    digest = written(SITE).digest
    same = [
        SITE.replace("yard", "other") + "# a comment\n[support]\nguard_bins = 0",
        SITE.replace("id = 1,", "id = 1, antenna = 7, gnb = 2,").replace("[0, 0]", "[0.0, 0, 0]"),
        SITE.replace("sample_rate_hz = 61.44e6", "") + "[quantizer]\nbin_ns = 16.276",
    ]
    assert {written(text).digest for text in same} == {digest}
    for old, new in (
        ("61.44", "30.72"),
        ("= 15", "= 16"),
        ("0, 4]", "0, 5]"),
        ("id = 3", "id = 4"),
    ):
        assert written(SITE.replace(old, new)).digest != digest


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("cell_size_m", "cellsize_m", "did you mean 'cell_size_m'"),
        ('name = "yard"', "version = 2\nnew_key = 1", "version 2.*upgrade"),
        ("id = 3", "id = 2", "two trps have the id 2"),
        ("id = 3", "id = 3, antenna = 0", "two trps have the antenna 0"),
        ("id = 3", "id = 0", r"trps\[3\].id"),
        ("id = 3", "id = true", r"trps\[3\].id"),
        ("[0, 40] }", "[0] }", r"give \[x, y\]"),
        ("[0, 40] }", "[0, 0] }", "three different places"),
        (", position_m = [0, 40]", "", "give each a position_m"),
        ("x_m = [0, 50]", "x_m = [50, 0]", "lowest first"),
        ("= 15", "= 0", "cell_size_m"),
        ("= 15", "= nan", "cell_size_m"),
        ("cell_size_m = 15", "", "either cell_size_m or"),
        ("cell_size_m = 15", BOWTIE, "in order around it"),
        ("= 15", "= 15\nestimator = 'closed-form'", "needs ranges"),
        ("= 15", "= 15\n[quantizer]\nmeasurement = 'range'", "needs bins and range_m"),
        ("= 15", "= 15\n[quantizer]\nbins = 9", "need measurement = 'range'"),
        ("sample_rate_hz = 61.44e6", "", "give quantizer.bin_ns"),
    ],
)
def test_bad_site_names_file_and_cause(written, old, new, message):
    with pytest.raises(InputError, match=f"yard.toml: .*{message}"):
        written(SITE.replace(old, new))


def test_the_manuals_examples_load(written):
    manual = (Path(__file__).parents[2] / "docs" / "sites.md").read_text(encoding="utf-8")
    examples = re.findall(r"```toml\n(.*?)```", manual, flags=re.DOTALL)
    assert [written(example).name for example in examples] == ["warehouse", "yard", "lab"]


def test_unknown_site_lists_the_built_in_ones():
    with pytest.raises(BridgeError, match=r"square100: no such site.*square-100"):
        load_site("square100")


@pytest.mark.parametrize("rounding", ["3gpp", "oai"])
@pytest.mark.parametrize("k", [0, 1, 5])
@pytest.mark.parametrize("name", ["three-trp", "square-100"])
def test_bins_are_the_floor_of_the_reported_time(name, k, rounding):
    site = load_site(name).with_settings(quantizer={"k": k, "rounding": rounding})
    rtoa = np.arange(0, max_value(k) + 1, 1 if k else 3)
    exact = rtoa_to_ns(rtoa, k, rounding) * M_PER_NS / site.quantizer.width_m[0]
    bins = site.quantizer.cut(rtoa[:, None])[:, 0]
    clear = np.abs(exact - np.rint(exact)) > (0 if site.is_tdoa else 1e-5)
    expected = site.quantizer.saturate(np.floor(exact + 1e-9))
    assert (bins == expected)[clear].all()
    assert (site.quantizer.offset >= 0).all()
    assert max_value(k) * int(site.quantizer.scale.max()) < 2**62


def test_silence_symbols_and_windows():
    square, paper = load_site("square-100"), load_site("three-trp")
    rtoa = square.to_rtoa([[-20, 0.5, 17, math.nan]])
    assert rtoa[0, 3] == -1
    assert square.bins(rtoa)[0, :3].tolist() == [-2, 0, 1]
    assert square.with_settings(quantizer={"modulus": 31}).symbols([[-2, 31]]).tolist() == [[29, 0]]
    assert paper.symbols([[-1, 119, 120]]).tolist() == [[-1, 119, -1]]
    assert (square.native_window, paper.native_window) == ((-29, 87), (0, 120))


@pytest.mark.parametrize("name", ["square-100", "eight-trp-hall"])
def test_least_squares_is_as_good_as_scipy(name):
    site = load_site(name)
    truths_m, bins = noisy_bins(site, 60, noise_ns=8)
    estimates_m = site.estimate_m(bins, np.ones(bins.shape, dtype=bool))
    for truth_m, estimate_m, ranges_m in zip(
        truths_m, estimates_m, site.quantizer.center_m(bins), strict=True
    ):

        def misfit(point, ranges_m=ranges_m):
            errors_m = ranges_m - site.distances_m([point])[0]
            return errors_m - errors_m.mean()

        best = least_squares(misfit, truth_m, bounds=(site.area_m[:2], site.area_m[2:]))
        assert (misfit(estimate_m) ** 2).sum() <= 2 * best.cost + 0.01


@pytest.mark.parametrize(
    ("measurement", "estimator"),
    [("range", "closed-form"), ("range", "least-squares"), ("ul-tdoa", "least-squares")],
)
def test_heights_and_clock_biases(written, measurement, estimator):
    places = [[-20, -10, 9], [70, -15, 3], [30, 70, 20]]
    fine = {"bins": 600, "range_m": [0, 120]} if measurement == "range" else {"bin_ns": 0.5}
    site = written(SITE).with_settings(
        ue_height_m=1.5,
        trps=[
            {"id": i + 1, "position_m": p, "clock_bias_ns": 30 * i} for i, p in enumerate(places)
        ],
        quantizer={"measurement": measurement, "k": 0, **fine},
        service={"estimator": estimator},
    )
    flight_m = [math.dist(place, (12, 33, 1.5)) for place in places]
    bins = site.bins(site.to_rtoa([np.divide(flight_m, M_PER_NS) + np.array([0, 30, 60])]))
    assert math.dist(site.estimate_m(bins, bins > -1)[0], (12, 33)) < 0.4


def test_a_decision_depends_on_its_own_heard_differences_alone():
    site, rng = load_site("eight-trp-hall").with_cell_size(0.01), np.random.default_rng(1)
    bins = noisy_bins(site, 3000, noise_ns=10)[1]
    heard = rng.random(bins.shape) < 0.6
    cells = site.decide(bins, heard)
    assert ((cells >= 0) == (heard.sum(axis=1) >= 3)).all()
    other = np.where(heard, bins + rng.integers(-999, 999, (len(bins), 1)), 12345)
    assert (site.with_cell_size(0.01).decide(other[::-1], heard[::-1])[::-1] == cells).all()
    fresh = site.with_cell_size(0.01)
    assert [fresh.decide(bins[[i]], heard[[i]])[0] for i in range(40)] == cells[:40].tolist()
    assert (site.decide(bins, heard) == cells).all()
    assert site.decide(bins[:0]).shape == (0,)
    fixes = site.locate(bins, heard)
    assert (fixes.cell == cells).all()
    assert (site.cell_at(fixes.position_m) == cells).all()
    assert (fixes.used == heard & (cells >= 0)[:, None]).all()


def test_grid_cells(written):
    site = written(SITE)
    cells = site.cell_at([[0, 0], [50, 40], [15, 29.9], [-5, 99], [math.nan, 0]])
    assert site.cell_count == 12
    assert site.cell_xy(cells).tolist() == [[0, 0], [3, 2], [1, 1], [0, 2], [-1, -1]]
    assert site.cell_center_m(cells)[1].tolist() == [47.5, 35]
    assert np.isnan(site.cell_center_m(cells)[4]).all()
    assert [site.cell_name(cell) for cell in cells[[1, 4]]] == ["3,2", ""]


def test_zones(written):
    zones = [
        {"name": "ell", "polygon_m": [[0, 0], [30, 0], [30, 2], [2, 2], [2, 30], [0, 30]]},
        {"name": "room", "polygon_m": [[0, 0], [10, 0], [10, 10], [0, 10]]},
    ]
    site = written(SITE).with_settings(service={"cell_size_m": None, "zones": zones})
    cells = site.cell_at([[1, 1], [10, 10], [20, 20]])
    assert [site.cell_name(cell) for cell in cells] == ["ell", "room", "(no zone)"]
    assert (site.cell_at(site.cell_center_m(cells)) == cells).all()
    assert (site.cell_xy(cells) == -1).all()


def test_an_area_without_depth_loads(written):
    """Found by fuzzing: the ratio of its sides overflowed."""
    assert written(SITE.replace("y_m = [0, 40]", "y_m = [0, 1e-320]")).cell_count == 4
