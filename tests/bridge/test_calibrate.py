import json

import numpy as np
import pytest

from oai_bridge import BridgeError, load_site, read_recording
from oai_bridge.inputs.recording import Recording
from oai_bridge.locate.calibration import calibrate_clocks, measure_biases
from oai_bridge.sites import M_PER_NS
from tests.bridge.deployments import HALL, errors_m, measure, site_of

SITE = site_of(HALL)
BIAS_NS = np.array([310.0, -40, 5, 0, -220, 70, 18, -9, 130, -64, -150, -50])

TYPED = {
    "inline": """# Halle Süd
sample_rate_hz = 122.88e6
trps = [  # surveyed
  { id = 1, position_m = [0, 0, 5] },  # by the door
  # the far wall
  {id=2,position_m=[60,0,5]},
  { id = 3, clock_bias_ns = 1e1, position_m = [60, 40.00, 5] },
  { id = 4, position_m = [0, 40, 5] }
]
area = { x_m = [0, 60], y_m = [0, 40] }  # fenced
service.cell_size_m = 5
""",
    "tables": """# Halle Süd
sample_rate_hz = 122.88e6
[[trps]]  # surveyed
id = 1
position_m = [0, 0, 5]  # by the door

# the far wall
[[trps]]
id = 2
position_m = [60, 0, 5]
[area]
x_m = [0, 60]  # fenced
y_m = [0, 40]
[[trps]]
id = 3
clock_bias_ns = 1e1
position_m = [60, 40.00, 5]
[service]
cell_size_m = 5
[[trps]]
id = 4
position_m = [0, 40, 5]""",
}


def recording(truth_every=0, epochs=600, site=SITE, bias_ns=BIAS_NS, **faults):
    true_m, toa_ns, _ = measure(site, epochs, **faults)
    known = np.arange(epochs) % truth_every == 0 if truth_every else np.zeros(epochs, dtype=bool)
    return Recording("walk", toa_ns + bias_ns, np.where(known[:, None], true_m, np.nan))


def biases_ns(found):
    return np.array([trp.clock_bias_ns for trp in found.trps])


@pytest.mark.parametrize(("truth_every", "within_ns"), [(1, 0.6), (150, 1.5), (0, 1.0)])
def test_biases_are_found_through_silent_and_late_links(truth_every, within_ns):
    found = calibrate_clocks(SITE, recording(truth_every, silent=0.25, late=0.15))
    assert biases_ns(found) == pytest.approx(BIAS_NS, abs=within_ns)
    assert (found.undetermined_trps, found.noise_ns) == ([], pytest.approx(3, abs=0.3))
    assert [trp.left_out for trp in found.trps] == pytest.approx([0.15] * 12, abs=0.06)


def test_ranges_have_biases_of_their_own_and_not_only_differences():
    site = site_of(HALL[:5], quantizer={"measurement": "range", "bins": 256, "range_m": [0, 256]})
    bias_ns = np.array([40.0, 55, 30, 40, 48])
    for truth_every in 0, 10:
        found = calibrate_clocks(site, recording(truth_every, site=site, bias_ns=bias_ns))
        assert biases_ns(found) == pytest.approx(bias_ns, abs=2)


def test_a_trp_that_is_late_more_often_than_not_gets_the_bias_of_its_direct_path():
    walk, rng = recording(1), np.random.default_rng(1)
    walk.toa_ns[:, 3] += (rng.random(600) < 0.6) * rng.uniform(30, 300, 600)
    assert biases_ns(calibrate_clocks(SITE, walk)) == pytest.approx(BIAS_NS, abs=1)


def test_a_ue_at_rest_determines_the_biases_only_with_its_true_position():
    blind = calibrate_clocks(SITE, recording(at_m=(30, 20)))
    assert {trp.undetermined for trp in blind.trps} == {"ambiguous"}
    assert "cannot determine the biases of TRPs 1, 2, 3" in " ".join(blind.notes())
    told = calibrate_clocks(SITE, recording(1, at_m=(30, 20)))
    assert (told.undetermined_trps, biases_ns(told)) == ([], pytest.approx(BIAS_NS, abs=0.6))


@pytest.mark.parametrize("truth_every", [0, 1])
def test_silent_and_constant_trps_keep_their_stated_biases(truth_every):
    walk = recording(truth_every)
    walk.toa_ns[2:, 2], walk.toa_ns[:, 3] = np.nan, -1
    stated = [{**trp, "clock_bias_ns": 7.125} for trp in SITE.to_table()["trps"]]
    found = calibrate_clocks(SITE.with_settings(trps=stated), walk)
    causes = {trp.id: trp.undetermined for trp in found.trps if trp.undetermined}
    assert causes == {3: "unheard", 4: "erratic"}
    assert biases_ns(found)[2:4].tolist() == [7.125, 7.125]
    assert np.ptp(np.delete(biases_ns(found) - BIAS_NS, [2, 3])) < 1.5


def test_antennas_in_the_wrong_order_give_a_poor_fit_that_is_named():
    walk = recording(1)
    assert not calibrate_clocks(SITE, walk).poor_fit
    shuffled = walk.toa_ns[:, np.random.default_rng(0).permutation(12)]
    found = calibrate_clocks(SITE, Recording("walk", shuffled, walk.truth_m))
    assert "antenna" in found.notes()[1]


def test_residuals_show_the_noise_of_partly_heard_epochs():
    walk = recording(silent=0.25)
    _, residuals_m = measure_biases(SITE, walk)
    assert np.isnan(residuals_m[~walk.heard]).all()
    assert np.nanstd(residuals_m) / M_PER_NS == pytest.approx(3, abs=0.2)


def test_three_epochs_give_biases_that_are_not_vouched_for():
    site, places_m = load_site("square-100"), [(35, 25), (50, 40), (20, 70)]
    walk = recording(0, 3, site, [0, -505, 0, 0], noise_ns=0, at_m=places_m)
    found = calibrate_clocks(site, walk)
    assert biases_ns(found) - biases_ns(found)[0] == pytest.approx([0, -505, 0, 0], abs=1)
    assert found.undetermined_trps == [1, 2, 3, 4]


def test_what_cannot_be_calibrated_is_refused():
    walk = recording()
    walk.toa_ns[:, 3:] = np.nan
    with pytest.raises(BridgeError, match="no epoch to calibrate on"):
        calibrate_clocks(SITE, walk)
    three = site_of([HALL[0], HALL[2], HALL[9]])
    with pytest.raises(BridgeError, match="needs true positions"):
        calibrate_clocks(three, recording(site=three, bias_ns=0))


@pytest.mark.parametrize("form", TYPED)
@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-16", "\r\n")])
def test_the_written_site_keeps_what_the_user_typed(cli, tmp_path, form, encoding, newline):
    file, times = tmp_path / "s.toml", tmp_path / "walk.csv"
    file.write_text(TYPED[form], encoding, newline=newline)
    site = load_site(file)
    walk = recording(1, 200, site, [30, -10, 0, -10])
    header = "x_m,y_m,trp1_ns,trp2_ns,trp3_ns,trp4_ns"
    np.savetxt(times, np.c_[walk.truth_m, walk.toa_ns], "%.2f", ",", header=header, comments="")
    before, command = (file.read_bytes(), times.read_bytes()), ("calibrate", times, "--site", file)
    assert "--force" in cli(*command, "-o", file).stderr
    assert cli(*command, "-o", times).returncode == 2
    assert "Nothing was written" in cli(*command).stdout
    assert (file.read_bytes(), times.read_bytes()) == before

    for _ in range(2):
        printed = json.loads(cli(*command, "-o", file, "--force", "--json").stdout)
    written, text = load_site(file), file.read_bytes().decode()
    stored_ns = [trp.clock_bias_ns for trp in written.trps]
    assert stored_ns == [trp["clock_bias_ns"] for trp in printed["trps"]]
    assert stored_ns == pytest.approx([30, -10, 0, -10], abs=0.7)
    assert written.with_settings(trps=site.to_table()["trps"]).digest == site.digest
    for kept in "# Halle Süd", "# surveyed", "# by the door", "# the far wall", "# fenced", "40.00":
        assert kept in text
    assert (text.count("# calibrate:"), text.count("\n")) == (1, text.count(newline))


def test_ipin_2022_gives_its_known_biases(cli, shared_data):
    folder = shared_data / "measured/ipin-2022-5g"
    command = "calibrate", folder / "D1_measurements.csv", "--site", folder / "site.toml", "--json"
    found = json.loads(cli(*command, "--truth", folder / "D1_reference.csv").stdout)
    known_ns = pytest.approx([-41.7, -38.7, 46.2, 34.2], abs=3)
    assert [trp["clock_bias_ns"] for trp in found["trps"]] == known_ns
    assert json.loads(cli(*command).stdout)["undetermined_trps"] == [1, 2, 3, 4]


@pytest.mark.filterwarnings("ignore")
def test_ipin_2023_is_located_with_the_biases_of_another_run(shared_data):
    folder = shared_data / "measured/ipin-2023-5g"
    site = load_site(folder / "site.toml").with_settings(service={"estimator": "robust"})
    first, second = (
        read_recording(folder / f"{r}_measurements.csv", site, truth=folder / f"{r}_reference.csv")
        for r in ("D2", "D5")
    )
    site = calibrate_clocks(site, first).site
    assert errors_m(site, second.truth_m, second.toa_ns)[0] < 0.85
