"""The launcher against shell scripts that stand in for the softmodems."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import libconf
import pytest
import yaml

from oai_scenarios import ScenarioError, load_scenario, open_radio
from oai_scenarios.carrier import Carrier
from oai_scenarios.oai import launcher
from oai_scenarios.oai.config import GnbConfig, simulator_section
from tests.scenarios.playing import SQUARE
from tests.scenarios.signals import eventually

CONFIG = """
gNBs = ({
  gNB_name = "lab 007"; plmn_list = ({ mcc = 001; mnc = 01 }); nr_cellid = 7L;
  servingCellConfigCommon = ({ ul_subcarrierSpacing = 1; ul_carrierBandwidth = 273, x = 1.05 });
  amf_ip_address = ({ ipv4 = "amf.example"; ipv6 = "2001:db8::1" });  # a " in a comment
  NETWORK_INTERFACES: { GNB_IPV4_ADDRESS_FOR_NGU = "192.0.2.9/24"; GNB_INTERFACE_NAME = "eth0" };
});
MACRLCs = ({ tr_s_preference = "local_L1"; tr_n_preference = "local_RRC" });
rfsimulator: { serveraddr = "192.0.2.1"; options = ("chanmod") };
@include "ru.conf"
"""
# Like a traced softmodem it has a child, and that child ignores SIGTERM.
RUNS = """echo "Version: Branch: x Abrev. Hash: abc123 Date: today"
(trap '' TERM; exec sleep 300) &
echo $$ $! >> "$(dirname "$0")/pids"
echo "No connected device, generating void samples"
wait"""


@pytest.fixture
def config(tmp_path):
    (tmp_path / "ru.conf").write_text('RUs = ({ local_rf = "yes" nb_rx = 1 bands = [78] });')
    (tmp_path / "lab.conf").write_text(CONFIG)
    return tmp_path / "lab.conf"


def fake_build(folder, gnb=RUNS, ue=RUNS):
    for program, script in ("nr-softmodem", gnb), ("nr-uesoftmodem", ue):
        (folder / program).write_text(f"#!/bin/sh\n{script}\n")
        (folder / program).chmod(0o755)
    (folder / "pids").touch()
    return folder


def pids(folder):
    return (folder / "pids").read_text().split()


def all_gone(folder):
    def alive(pid):
        try:
            return Path(f"/proc/{pid}/stat").read_text().split()[2] != "Z"
        except OSError:
            return False

    return pids(folder) and not any(map(alive, pids(folder)))


def test_the_derived_configuration(config):
    loaded = GnbConfig.load(config)
    assert loaded.carrier == Carrier(30_000, 4096)
    text = loaded.derive(4, 40000, simulator_section("server", 5000, listed=True))
    tree = libconf.loads(text)
    (gnb,), (radio_unit,) = tree.gNBs, tree.RUs
    assert (radio_unit.nb_rx, gnb.pusch_AntennaPorts, gnb.do_SRS, gnb.min_rxtxtime) == (4, 4, 1, 6)
    assert (gnb.gNB_name, gnb.plmn_list[0].mcc, radio_unit.bands) == ("lab 007", 1, [78])
    assert gnb.servingCellConfigCommon[0].x == 1.05
    assert "7L" in text
    assert gnb.amf_ip_address == ({"ipv4": "127.0.0.1", "ipv6": "::1"},)
    assert list(gnb.NETWORK_INTERFACES.values()) == ["127.0.0.1", "lo", 40000]
    assert tree.rfsimulator == ({"serveraddr": "server", "serverport": 5000},)
    (gnb,) = libconf.loads(loaded.derive(1, 40000, {}, random_access=True)).gNBs
    assert (gnb.do_CSIRS, gnb.servingCellConfigCommon[0].zeroCorrelationZoneConfig) == (0, 15)


@pytest.mark.parametrize(
    ("help_text", "example", "value"),
    [("(none, periodic, or aperiodic)", None, "periodic"), ("", '"none"', "periodic"), ("", 0, 1)],
)
def test_do_srs_is_written_as_the_build_takes_it(tmp_path, help_text, example, value):
    case = Path(__file__).parents[1] / "cases/do-srs-string/gnb.conf"
    build = fake_build(tmp_path, f"# {help_text}\n{RUNS}")
    if example is not None:
        (build / launcher.EXAMPLE_CONFIG).parent.mkdir(parents=True)
        (build / launcher.EXAMPLE_CONFIG).write_text(f"gNBs = ({{ do_SRS = {example}; }});")
    with launcher.Launcher(build, case, tmp_path / "out") as oai:
        oai.start_gnb(1, 4)
    assert libconf.loads((tmp_path / "out/gnb1.conf").read_text()).gNBs[0].do_SRS == value


def test_yaml_stays_yaml(tmp_path):
    (tmp_path / "gnb.yaml").write_text(
        "gNBs: [{do_SRS: none, amf_ip_address: [{ipv4: 192.0.2.1}]}]\n"
        "RUs: [{local_rf: yes}]\nMACRLCs: [{}]"
    )
    (gnb,) = yaml.safe_load(GnbConfig.load(tmp_path / "gnb.yaml").derive(2, 40000, {}))["gNBs"]
    assert (gnb["do_SRS"], gnb["amf_ip_address"]) == ("periodic", [{"ipv4": "127.0.0.1"}])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("local_RRC", "f1", "split gNB"),
        ("gNBs", "eNBs", "no 'gNBs' section"),
        ("= 273", "= 999", "ul_carrierBandwidth"),
        ("MACRLCs = (", "MACRLCs = )", "not an OAI configuration.*row 8"),
        ("ru.conf", "lab.conf", "includes itself"),
    ],
)
def test_unusable_configurations(tmp_path, config, old, new, message):
    config.write_text(CONFIG.replace(old, new))
    with pytest.raises(ScenarioError, match=f"lab.conf: .*{message}"):
        start(fake_build(tmp_path), config)
    assert not pids(tmp_path)


def start(build, config=None, **options):
    scenario = load_scenario("square-walk")
    with open_radio(scenario, SQUARE, oai_dir=build, gnb_config=config, **options):
        pytest.fail("a script cannot be in sync")


def test_missing_programs_and_examples(tmp_path):
    with pytest.raises(ScenarioError, match="no nr-softmodem"):
        start(tmp_path)
    with pytest.raises(ScenarioError, match="pass --gnb-config"):
        start(fake_build(tmp_path))


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("echo '[LOADER] library libdfts.so is not loaded'; exit 1", "status 1: a library is miss"),
        ("printf 'Assertion (n < 5) failed!\\nIn f()\\nToo many\\n'; exit 6", "assert.*Too many"),
        ("kill -9 $$", "lack of memory"),
    ],
)
def test_a_crash_is_explained_and_the_rest_stopped(tmp_path, config, script, message):
    with pytest.raises(ScenarioError, match=f"ue ended .*{message}.*out/ue.log"):
        start(fake_build(tmp_path, ue=script), config, out_dir=tmp_path / "out")
    assert {path.name for path in (tmp_path / "out").iterdir()} == {
        "gnb1.conf",
        "gnb1.log",
        "ue.conf",
        "ue.log",
    }
    assert eventually(lambda: all_gone(tmp_path))


def test_a_ue_that_loses_oais_start_up_race_is_started_again(tmp_path, config):
    script = '[ -e raced ] && exit 3; touch raced; echo "Error in pthread_setname_np()"; exit 6'
    with pytest.raises(ScenarioError, match="ue ended with status 3"):
        start(fake_build(tmp_path, ue=script), config, out_dir=tmp_path / "out")


def test_a_stall_is_explained(tmp_path, config, monkeypatch):
    monkeypatch.setattr(launcher, "START_TIMEOUT_S", 1)
    build = fake_build(tmp_path, gnb="echo 'bind: Address already in use'; sleep 300")
    with pytest.raises(ScenarioError, match="gnb1 did not start; a port is taken"):
        start(build, config, out_dir=tmp_path / "out")


@pytest.mark.parametrize("blow", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_the_softmodems_end_with_the_run(tmp_path, config, blow):
    script = (
        "import signal, sys, pathlib, tests.scenarios.test_launcher as t\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "t.start(*map(pathlib.Path, sys.argv[1:]))"
    )
    command = [sys.executable, "-c", script, fake_build(tmp_path), config]
    environment = {**os.environ, "TMPDIR": str(tmp_path)}
    with subprocess.Popen(command, cwd=Path(__file__).parents[2], env=environment) as run:
        try:
            eventually(lambda: len(pids(tmp_path)) == 4)
            run.send_signal(blow)
            assert run.wait(30) == -blow
        finally:
            run.kill()
    assert eventually(lambda: all_gone(tmp_path))
