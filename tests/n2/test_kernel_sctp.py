"""The socket code on a real kernel's SCTP, and `bytes` against what that kernel sends.

The kernel is Debian's User-Mode Linux: installed, or unpacked in the folder that OAI_BRIDGE_UML
names, as .ci/run does.
"""

import json
import os
import shlex
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import pytest
from scapy.layers.sctp import SCTPChunkData, SCTPChunkSACK
from scapy.utils import rdpcap

from oai_bridge.outputs.packets import acknowledgement_bytes, ip_bytes
from oai_codec.procedures.grammars import encode_value
from oai_codec.procedures.n2 import load_ngap

ROOT = Path(__file__).parents[2]
UML = Path(os.getenv("OAI_BRIDGE_UML", "/"))
KERNEL = UML / "usr/bin/linux.uml"
COUNT = 6


def run_guest(folder):
    load_ngap(), encode_value("standard", "TrpList", [{"trpID": 1}])  # the guest cannot cache them
    command = [sys.executable, "-m", "tests.n2.guest", UML / "usr/lib/uml/modules", folder]
    (init := folder / "init").write_text(
        f"#!/bin/sh\ncd {shlex.quote(str(ROOT))}\nexport PYTEST_DISABLE_PLUGIN_AUTOLOAD=1\n"
        f"exec {shlex.join(map(str, command))}\n"
    )
    init.chmod(0o755)
    apart = ["unshare", "-n"]  # it has no network device in any case
    if subprocess.run([*apart, "true"], capture_output=True).returncode:
        apart = []
    options = "mem=768M rootfstype=hostfs rootflags=/ ro quiet con=null con0=null,fd:1"
    with tempfile.TemporaryDirectory(dir="/dev/shm") as memory, (folder / "log").open("w") as log:
        guest = subprocess.Popen(
            [*apart, KERNEL, *options.split(), f"init={init}", f"uml_dir={memory}"],
            env={"TMPDIR": memory, "HOME": memory, "PATH": os.environ["PATH"]},
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
        try:
            guest.wait(220)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(guest.pid, signal.SIGKILL)
    return (folder / "log").read_text(errors="replace")


@pytest.mark.skipif(not KERNEL.is_file(), reason="needs Debian's user-mode-linux; see .ci/run")
def test_the_sockets_work_and_the_byte_counts_hold_on_a_real_kernel(cli, tmp_path):
    account = json.loads(cli("bytes", "--period-ms", 20, "--json").stdout)
    layers = account["layers"]
    plan = {name: (sizes["ngap"], 0.02, COUNT) for name, sizes in layers.items()}
    plan |= {"seldom": (66, 0.25, COUNT), "long": (2600, 0.02, COUNT)}
    (tmp_path / "plan.json").write_text(json.dumps(plan))
    log = run_guest(tmp_path)
    assert (tmp_path / "status").is_file(), log
    assert (tmp_path / "status").read_text() == "0", log
    assert "this kernel has SCTP" in log

    for name, (ngap_bytes, period_s, _) in plan.items():
        packets = rdpcap(str(tmp_path / f"{name}.pcap"))
        data, acks = (
            sum(len(p) for p in packets if c in p) for c in (SCTPChunkData, SCTPChunkSACK)
        )
        assert data + acks == sum(map(len, packets))
        assert data == COUNT * (layers[name]["sctp_ip"] if name in layers else ip_bytes(ngap_bytes))
        # A stall of the machine can turn one acknowledgement of two packets into two.
        each = account["ack_bytes_per_epoch"].get(name)
        expected = COUNT * (each or acknowledgement_bytes(ngap_bytes, 1e3 * period_s))
        assert acks in (expected, expected + 48)
