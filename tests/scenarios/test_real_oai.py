import json
import runpy
import subprocess
from contextlib import ExitStack, closing
from functools import partial

import pytest

from oai_bridge.live.sctp import has_kernel_sctp
from oai_bridge.sites import load_site
from oai_scenarios.oai.config import GnbConfig, N2Peer, simulator_section, ue_config
from oai_scenarios.oai.launcher import find_build, find_example
from oai_scenarios.oai.process import Softmodem
from oai_scenarios.relay.channel import Channel, TrpLink
from oai_scenarios.relay.rfsim import GnbPort, RfsimRelay
from oai_tracer import read_epochs
from tests.bridge.test_live import decisions, last_words
from tests.n2.peers import SQUARE, captured, start_command, until
from tests.scenarios.playing import with_real_oai

SIMULATORS = ("server", 4043), ("127.0.0.1", 4044)


@pytest.fixture
def shim(build, tmp_path, request):
    """None on a kernel with SCTP. Skips a build that speaks no NRPPa."""
    if not (find_build(build) / "libnrppa.a").is_file():
        pytest.skip("needs a build of NRPPA_Procedures")
    if has_kernel_sctp():
        return None
    source = request.getfixturevalue("shared_data").parent / "tools/sctp_shim.c"
    subprocess.run(["gcc", "-shared", "-fPIC", "-o", tmp_path / "shim.so", source], check=True)
    return tmp_path / "shim.so"


@with_real_oai
@pytest.mark.parametrize("name", ["square-walk", "nlos-bias", "trp-outage", "eight-trp-hall"])
def test_scenario(cli, tmp_path, build, name):
    result = cli("scenario", "run", name, "--oai", build, "--out", tmp_path, "--json")
    assert result.returncode == 0, result.stderr
    summary = json.loads(result.stdout)
    assert summary["radio"] == "oai"
    assert summary["max_toa_error_ns"] <= 5
    assert (tmp_path / "ue.log").stat().st_size
    assert len(list(read_epochs(tmp_path / "gnb1.raw"))) >= summary["epochs"]


@with_real_oai
def test_random_access(cli, tmp_path, build):
    result = cli("scenario", "run", "ta-lookup", "--oai", build, "--out", tmp_path, "--json")
    assert result.returncode == 0, result.stderr
    summary = json.loads(result.stdout)
    assert [summary[key] for key in ("radio", "ta", "bin", "color")] == ["oai", 31, 102, 3]
    assert "RAR" in (tmp_path / "ue.log").read_text(errors="replace")


@with_real_oai
def test_a_walk_via_n2(cli, tmp_path, build, shim):
    options = "--via", "n2", "--oai", build, "--out", tmp_path, "--json"
    result = cli("scenario", "run", "n2-walk", *options, *(("--sctp-shim", shim) if shim else ()))
    assert result.returncode == 0, result.stderr
    summary = json.loads(result.stdout)
    assert (summary["radio"], summary["wrong_unflagged"]) == ("oai", 0)
    assert summary["measured"] >= 190
    assert summary["max_toa_error_ns"] <= 2.5


@with_real_oai
@pytest.mark.timeout(600)
def test_a_ue_registers_through_the_agent_and_is_located(tmp_path, build, shim, shared_data):
    pytest.importorskip("cryptography", reason="the stand-in core needs it")
    lab = runpy.run_path(str(shared_data.parent / "tools/stand_in_core.py"))
    programs, site = find_build(build), load_site("square-50")
    peer = N2Peer("127.0.0.4", SQUARE, {"LD_PRELOAD": str(shim)} if shim else {})
    simulators = [simulator_section(at, port, listed=False) for at, port in SIMULATORS]
    config = GnbConfig.load(find_example(programs)).derive(4, 2152, simulators[0], n2=peer)
    (tmp_path / "gnb.conf").write_text(config)
    (tmp_path / "ue.conf").write_text(ue_config(simulators[1]))
    # The round trip's other half and the timing advance are common to all TRPs.
    delays_ns = site.distances_m([[15, 35]])[0] / 0.299792458
    channel = Channel([TrpLink(delay_ns=ns, noise_rms=10) for ns in delays_ns.tolist()], 61.44e6, 0)
    with ExitStack() as stack:
        start = partial(start_command, stack, tmp_path)
        core = lab["Amf"](link=partial(lab["Shim"], 38413) if shim else lab["Kernel"])
        stack.callback(core.close)
        n2, amf = ("unix:sctp/38412", "unix:sctp/38413") if shim else (peer.amf_host, "127.0.0.5")
        lmf = start("lmf", "--listen", f"ipc://{tmp_path}/lmf")
        start_agent = partial(start, "agent", "--lmf", f"ipc://{tmp_path}/lmf", "--n2", n2)
        agent = start_agent("--amf", amf)
        until(lambda: "waiting for the gNB" in agent.err.read_text(), "the agent's start")

        def softmodem(program, name, *options):
            command = [str(programs / program), "-O", f"{name}.conf", "--rfsim", "--sa", *options]
            started = Softmodem(name, command, tmp_path, tmp_path / f"{name}.log", peer.environment)
            return stack.enter_context(closing(started))

        gnb = softmodem("nr-softmodem", "gnb")
        assert core.pump(90, lambda: core.seen and gnb.search("No connected device"))
        ports = [GnbPort(("127.0.0.1", SIMULATORS[0][1]), 4)]
        stack.enter_context(RfsimRelay(channel, ports, SIMULATORS[1]))
        cell = "-r 106 --numerology 1 --band 78 -C 3619200000 --ssb 516"
        keys = {"imsi": lab["IMSI"], "key": lab["K"].hex(), "opc": lab["OPC"].hex()}
        sim = " ".join(f"--uicc0.{name} {value}" for name, value in keys.items())
        softmodem("nr-uesoftmodem", "ue", *cell.split(), *sim.split())
        assert core.pump(300, lambda: "PDUSessionResourceSetupResponse" in core.seen)
        assert core.pump(120, lambda: len(decisions(lmf)) >= 20), agent.err.read_text()
        assert not core.nrppa

        # The core's own LMF, with the requests that OAI's sends.
        rows = [row for row in captured(shared_data, "registered_ue", "nrppa") if not row.uplink]
        for row in rows[:6]:
            answer = core.ask(row.data, row.note, ue=bool(row.stream))
            assert answer[:5] == b"\x20" + row.data[1:5]

        assert last_words(agent)["n2"]["core_requests"] == 6
        agent, before = start_agent("--amf", amf), len(decisions(lmf))
        assert core.pump(120, lambda: len(decisions(lmf)) >= before + 20), agent.err.read_text()

        core.close()  # the core restarts
        core = lab["Amf"](link=partial(lab["Shim"], 38413) if shim else lab["Kernel"])
        stack.callback(core.close)
        assert core.pump(120, lambda: core.seen and len(decisions(lmf)) >= before + 60)
        gnb.check()
        assert {(line["rnti"], line["cell"]) for line in decisions(lmf)} == {(1, "1,3")}
