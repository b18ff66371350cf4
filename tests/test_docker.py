"""What can be checked of docker/ without an engine."""

import json
import re
import shlex
import subprocess
import sys
import tomllib
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

import libconf
import pytest
import typer
import yaml

from oai_bridge.cli.main import app
from oai_scenarios import Attach, builtin_scenarios
from oai_scenarios.oai.launcher import UE_START_RACE, UE_STARTS, Launcher, find_build, find_example
from oai_scenarios.oai.process import Softmodem
from oai_scenarios.relay.channel import Channel, TrpLink
from oai_scenarios.relay.control import DEFAULT_ENDPOINT
from oai_scenarios.relay.rfsim import GnbPort, RfsimRelay
from tests.scenarios.playing import with_real_oai
from tests.scenarios.signals import eventually, free_port

ROOT = Path(__file__).parents[1]
DOCKER = ROOT / "docker"
TEXT = re.sub(r"\$\{\w+:-(.*?)}", r"\1", (DOCKER / "compose.yaml").read_text())
COMPOSE = yaml.safe_load(TEXT)
SERVICES = COMPOSE["services"]
STEPS = [
    line.split(maxsplit=1)
    for line in (DOCKER / "Dockerfile").read_text().replace("\\\n", "").splitlines()
    if line and not line.startswith("#")
]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())


def parsed(words):
    """The parameters of an oai-bridge command line, which is not run."""
    command = typer.main.get_command(app)
    while hasattr(command, "commands"):
        command, words = command.commands[words[0]], words[1:]
    return command.make_context("oai-bridge", list(words)).params


def oai_options(service):
    return SERVICES[service]["environment"]["USE_ADDITIONAL_OPTIONS"].split()


def oai_option(service, name):
    words = oai_options(service)
    return words[words.index(name) + 1]


def test_the_image_copies_all_that_the_wheel_needs():
    copies = [rest.split()[:-1] for step, rest in STEPS if step == "COPY" and "--from" not in rest]
    copied = {source for sources in copies for source in sources}
    assert all((ROOT / source).exists() for source in copied)
    wheel = PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]
    needed = [*wheel["packages"], *wheel["force-include"], PROJECT["project"]["readme"]]
    assert {Path(path).parts[0] for path in needed} | {"pyproject.toml"} <= copied
    (entry_point,) = json.loads(dict(STEPS)["ENTRYPOINT"])
    assert entry_point in PROJECT["project"]["scripts"]


def test_services_refer_to_what_exists_and_expose_nothing():
    for name, service in SERVICES.items():
        assert service["network_mode"] == ("none" if name == "gnb" else "service:gnb")
        assert "ports" not in service
        if build := service.get("build"):
            assert (DOCKER / build["context"] / build["dockerfile"]).samefile(DOCKER / "Dockerfile")
        else:
            assert service["image"].startswith("oaisoftwarealliance/")
        for other, need in service.get("depends_on", {}).items():
            assert need["condition"] == "service_started" or "healthcheck" in SERVICES[other]
        for source in (volume.partition(":")[0] for volume in service.get("volumes", [])):
            assert source in (*COMPOSE["volumes"], "${GNB_CONFIG") or (DOCKER / source).exists()


def test_no_two_services_build_one_tag():
    built = {name: service for name, service in SERVICES.items() if "build" in service}
    assert len({service.get("image", name) for name, service in built.items()}) == len(built) == 2


def test_commands_parse_and_their_ports_agree():
    relay, scenario = (parsed(SERVICES[name]["command"]) for name in ("relay", "scenario"))
    port = "--rfsimulator.[0].serverport"
    assert list(relay["gnb"]) == [f"127.0.0.1:{oai_option('gnb', port)}"]
    (ue,) = libconf.loads((DOCKER / "ue.conf").read_text()).rfsimulator
    assert relay["listen"] == f"{ue.serveraddr}:{ue.serverport}"
    assert list(relay["antennas"]) == [int(oai_option("gnb", "--RUs.[0].nb_rx"))]
    assert relay["control"] == Attach().control == DEFAULT_ENDPOINT
    assert scenario["attach"]
    assert scenario["scenario"] in builtin_scenarios()
    assert f"./results:{scenario['out']}" in SERVICES["scenario"]["volumes"]


def test_the_documented_container_command_parses():
    (line,) = re.findall(r"docker run .* oai-bridge (.*)", (ROOT / "docs/scenarios.md").read_text())
    assert parsed(shlex.split(line))["scenario"] in builtin_scenarios()


def test_the_relays_health_check_passes_on_a_relay():
    *_, script = SERVICES["relay"]["healthcheck"]["test"]
    channel, gnb = Channel([TrpLink()], 61.44e6), GnbPort(("127.0.0.1", free_port()), 1)
    with RfsimRelay(channel, [gnb]) as relay:
        script = script.replace("RelayControl()", f"RelayControl({relay.control_endpoint!r})")
        assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


@with_real_oai
def test_the_services_complete_a_scenario_as_plain_processes(cli, tmp_path, build):
    programs = find_build(build)
    if not Launcher(build).listed_simulator:
        pytest.skip("the Compose file is for OAI of 2026")
    with ExitStack() as running:

        def start(name, *command):
            process = Softmodem(name, list(map(str, command)), tmp_path, tmp_path / f"{name}.log")
            return running.enter_context(closing(process))

        start("gnb", programs / "nr-softmodem", "-O", find_example(programs), *oai_options("gnb"))
        start("relay", sys.executable, "-m", "oai_bridge", *SERVICES["relay"]["command"])
        eventually((tmp_path / Path(SERVICES["gnb"]["healthcheck"]["test"][-1]).name).exists, 90)
        for _ in range(UE_STARTS):  # here the UE has no tunnel, unlike in its container
            ue = start(
                "ue", programs / "nr-uesoftmodem", "-O", DOCKER / "ue.conf", *oai_options("ue")
            )
            if eventually(partial(ue.search, f"In synch|{UE_START_RACE}"), 90)[0] == "In synch":
                break
        result = cli(*SERVICES["scenario"]["command"][:-1], tmp_path / "results")
    assert result.returncode == 0, result.stderr
    assert "radio: oai" in result.stdout
