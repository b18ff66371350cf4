import json

import pytest

from oai_bridge import DATA_DIR
from oai_bridge.inputs import inspect_input


def test_a_recording(cli):
    found = json.loads(cli("inspect", DATA_DIR / "pos_20_30_2026.raw.xz", "--json").stdout)
    assert (found["format"], found["compression"], found["oai_versions"]) == ("raw", "xz", ["2026"])
    assert (found["ues"], found["antennas"]) == ([{"rnti": 0x1234, "epochs": 4}], 4)
    assert found["events"]["GNB_PHY_UL_TIME_CHANNEL_ESTIMATE"] == 16


def test_files_without_epochs_are_described_too(cli, tmp_path):
    (tmp_path / "t.csv").write_text("a\x1b[2J,b\n1,2\n")
    done = cli("inspect", DATA_DIR / "ta_31.raw", DATA_DIR / "nfapi_2025.pcap", tmp_path / "t.csv")
    assert done.returncode == 0
    for fact in "RAR_PDU", "record -d", "16-byte header", "NRPPA_Procedures", "0xcafe", "a\\x1b[2J":
        assert fact in done.stdout


def test_an_unknown_file_is_refused(cli, tmp_path):
    (tmp_path / "x").write_bytes(bytes(range(256)))
    assert cli("inspect", tmp_path / "x").returncode == 2


@pytest.mark.filterwarnings("ignore::oai_tracer.InputWarning")
@pytest.mark.parametrize(
    "name",
    ["srs_4rx/zero.raw.xz", "tool_output/textlog_plain.txt", "stdout/gnb_srs_toa_pos_20_30.log"],
)
def test_real_files_show_their_generation(shared_data, name):
    old, new = (
        inspect_input(shared_data / "oai" / v / name) for v in ("nrppa_2025", "develop_2026w11")
    )
    assert (old.oai_versions, new.oai_versions) == (("nrppa", "mqtt"), ("2026",))
    assert (old.antennas, list(old.ues)) == (new.antennas, list(new.ues)) == (4, [0x1234])
