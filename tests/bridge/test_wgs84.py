import math
from pathlib import Path

import numpy as np
import pytest

from oai_bridge import Site, load_site
from oai_tracer import InputError, InputWarning

CORNERS = [(48.624, 2.443), (48.624, 2.4471), (48.6258, 2.4471), (48.6258, 2.443)]
TRPS = [
    {"id": i + 1, "latitude": a, "longitude": b, "height_m": 10} for i, (a, b) in enumerate(CORNERS)
]
TABLE = {
    "sample_rate_hz": 61.44e6,
    "trps": TRPS,
    "area": {"latitude": [48.624, 48.6258], "longitude": [2.443, 2.4471]},
    "service": {"zones": [{"name": "south-east", "polygon_deg": CORNERS[:3]}]},
}


def test_degrees_become_metres_by_the_ellipsoids_radii_and_come_back():
    site, latitude = Site.from_table(TABLE), math.radians(48.624)
    a, e2 = 6378137, 6.69437999014e-3
    w2 = 1 - e2 * math.sin(latitude) ** 2
    east_m = math.radians(0.0041) * a / w2**0.5 * math.cos(latitude)
    north_m = math.radians(0.0018) * a * (1 - e2) / w2**1.5
    assert site.trps[2].position_m == pytest.approx((east_m, north_m, 10), abs=0.02)
    assert site.area_m == pytest.approx((0, 0, east_m, north_m), abs=0.02)
    assert site.cell_at([(250, 20), (20, 150)]).tolist() == [0, 1]
    assert site.to_wgs84(site.anchors_m[:, :2]) == pytest.approx(np.array(CORNERS), abs=2e-8)
    assert np.isnan(site.to_wgs84([(np.nan, np.nan)])).all()
    stored = Site.from_table(site.to_table())
    assert (stored.settings, stored.digest) == (site.settings, site.digest)


def test_an_origin_places_a_site_in_metres_and_needs_no_new_codebook():
    site = load_site("square-100")
    placed = site.with_settings(origin={"latitude": -16.8, "longitude": 179.9999})
    assert (site.to_wgs84([(0, 0)]), placed.digest) == (None, site.digest)
    assert placed.to_wgs84([(100, 0)])[0] == pytest.approx([-16.8, -179.99916], abs=1e-5)


def test_one_trp_in_degrees_is_the_origin_of_the_others():
    with pytest.warns(InputWarning, match="east and north from TRP 1, and its height_m"):
        site = load_site(Path(__file__).parents[1] / "cases/latlon-site/latlon_c.toml")
    assert site.to_wgs84([(300, 200)])[0] == pytest.approx([48.6258, 2.4471], abs=5e-5)


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        ({"latitude": 2.4471, "longitude": 48.624}, "swapped"),
        ({"latitude": 148.6, "longitude": 2.4}, r"trps\[2\].latitude"),
        ({"latitude": "48°37'N", "longitude": 2.4}, r"trps\[2\].latitude"),
        ({"latitude": 48.624}, r"trps\[2\]: give both"),
        ({"lat": 48.624, "lon": 2.4471}, "'latitude' and 'longitude'"),
        ({"latitude": 48.624, "longitude": 2.4471, "position_m": [1, 2]}, "not both"),
    ],
)
def test_a_mistyped_place_is_named(second, cause):
    with pytest.raises(InputError, match=cause):
        Site.from_table({**TABLE, "trps": [TRPS[0], {"id": 2, **second}, *TRPS[2:]]})


def test_site_init_reads_a_table_in_degrees(cli, tmp_path):
    table, file = tmp_path / "trps.csv", tmp_path / "s.toml"
    rows = "".join(f"{i + 1};{b};{a};10\n" for i, (a, b) in enumerate(CORNERS)).replace(".", ",")
    table.write_text("TRP;Lon (deg);Latitude [°];Height (m)\n" + rows, "utf-8")
    assert cli("site", "init", "--trps", table, "-o", file).returncode == 0
    assert load_site(file).trps == Site.from_table(TABLE).trps
    table.write_text("TRP;x;y;z\n" + rows)
    done = cli("site", "init", "--trps", table)
    assert (done.returncode, "--column latitude=" in done.stderr) == (2, True)
