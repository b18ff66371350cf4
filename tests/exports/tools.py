"""The outside programs that check our exports."""

import json
import shutil
import subprocess

import pytest


def run(tool, *arguments, **options):
    if not shutil.which(tool):
        pytest.skip(f"needs {tool}")
    done = subprocess.run([tool, *map(str, arguments)], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


def tshark(pcap, *fields, lua=None):
    """Per packet, each field's values. Checksums are checked, and count as expert findings."""
    options = ["-n", "-o", "sctp.checksum:CRC-32C", "-o", "ip.check_checksum:TRUE", "-T", "json"]
    if lua:
        options += "-X", f"lua_script:{lua}"
        if shutil.which("tshark") and "with Lua" not in " ".join(run("tshark", "-v").split()):
            pytest.skip("needs a tshark with Lua")
    listing = run("tshark", "-r", pcap, *options, *(f"-e{field}" for field in fields))
    layers = (packet["_source"]["layers"] for packet in json.loads(listing))
    return [{field: found.get(field, []) for field in fields} for found in layers]
