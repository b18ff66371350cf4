"""Sites that are too large for a listed support, and walks in them."""

import numpy as np
import tomlkit

from oai_bridge.inputs.recording import Recording
from oai_bridge.sites import M_PER_NS, Site


def hall(xs, ys, area_m, error_ns=10, cell_m=2, rate_hz=122.88e6, height_m=8):
    places = [(x, y, height_m) for x in xs for y in ys]
    return Site.from_table(
        {
            "name": f"hall-{len(places)}",
            "sample_rate_hz": rate_hz,
            "ue_height_m": 1.5,
            "trps": [{"id": i + 1, "position_m": at} for i, at in enumerate(places)],
            "area": {"x_m": [0, area_m[0]], "y_m": [0, area_m[1]]},
            "service": {"cell_size_m": cell_m},
            "support": {"timing_error_ns": error_ns},
        }
    )


def yard():
    return hall((0, 150, 300), (0, 200), (300, 200), 15, 10, 61.44e6, 10)


def factory12():
    return hall((0, 40, 80, 120), (0, 30, 60), (120, 60))


def factory18():
    return hall(range(10, 120, 20), (10, 30, 50), (120, 60))


def recorded(site, count, silent=0.0, bias_ns=0.0, seed=0, late=0.0):
    """Random positions and transmit times; the site's timing error is three deviations."""
    rng = np.random.default_rng(seed)
    places_m = rng.uniform(site.area_m[:2], site.area_m[2:], (count, 2))
    toa_ns = site.distances_m(places_m) / M_PER_NS + rng.uniform(-500, 500, (count, 1)) + bias_ns
    toa_ns += rng.normal(0, site.settings.support.timing_error_ns / 3, toa_ns.shape)
    toa_ns += (rng.random(toa_ns.shape) < late) * rng.uniform(30, 300, toa_ns.shape)
    return Recording("walk", np.where(rng.random(toa_ns.shape) < silent, np.nan, toa_ns), places_m)


def write_site(path, site):
    path.write_text(tomlkit.dumps(site.to_table()))
    return path


def write_times(path, recording):
    header = ",".join(f"trp{i + 1}_ns" for i in range(recording.toa_ns.shape[1]))
    np.savetxt(path, recording.toa_ns, "%.2f", ",", header=header, comments="")
    return path
