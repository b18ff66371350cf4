"""The outside programs that check our exports."""

import json
import os
import shutil
import subprocess

import pytest

from oai_bridge.link.messages import Messages
from oai_bridge.outputs.capture import Capture
from oai_codec.layouts.wire import Wire

STRICT = "-Wall", "-Wextra", "-Wpedantic", "-Wconversion", "-Wshadow", "-Werror"
ROUNDS = int(os.environ.get("OAI_BRIDGE_FUZZ_ROUNDS", "1"))


def run(tool, *arguments, **options):
    if not shutil.which(tool):
        pytest.skip(f"needs {tool}")
    done = subprocess.run([tool, *map(str, arguments)], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


def tshark(pcap, *fields, lua=None, passes=1):
    """Per packet, each field's values. Checksums are checked, and count as expert findings."""
    options = ["-n", "-o", "sctp.checksum:CRC-32C", "-o", "ip.check_checksum:TRUE", "-T", "json"]
    options += ["-2"] * (passes - 1)
    if lua:
        options += "-X", f"lua_script:{lua}"
        if shutil.which("tshark") and "with Lua" not in " ".join(run("tshark", "-v").split()):
            pytest.skip("needs a tshark with Lua")
    listing = run("tshark", "-r", pcap, *options, *(f"-e{field}" for field in fields))
    layers = (packet["_source"]["layers"] for packet in json.loads(listing))
    return [{field: found.get(field, []) for field in fields} for found in layers]


def dissect(tmp_path, pdus, *fields, lua=None, passes=1):
    """Per PDU, the values of the dissector's fields, and the expert findings."""
    if lua:
        (tmp_path / "x.lua").write_text(lua)
    with (tmp_path / "x.pcap").open("wb") as file:
        capture = Capture(file, Wire(), [1])
        capture.add(1, True, Messages(pdus))
        capture.flush()
    names = [*(f"oai_bridge.{field}" for field in fields), "_ws.expert.message"]
    packets = tshark(tmp_path / "x.pcap", *names, lua=tmp_path / "x.lua", passes=passes)
    return [dict(zip([*fields, "expert"], packet.values(), strict=True)) for packet in packets]
