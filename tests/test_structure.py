"""Folders import one way, and a layout lives in one file."""

import ast
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from oai_codec.layouts import LAYOUTS

ROOT = Path(__file__).parents[1]
# Each part may import only those before it.
ORDER = {
    "codec/oai_codec": "errors arrays atomic per rtoa ngap codebook nrppa procedures layouts",
    "oai_bridge": """
        errors columns folder estimators sites inputs locate diagnosis codebooks link gnb lmf
        results exports outputs ta_check replays live scenario accounting studies cli __main__
    """,
}


def nodes(file):
    return ast.walk(ast.parse(file.read_text()))


@pytest.mark.parametrize("folder", ORDER)
def test_folders_import_one_way(folder):
    order, package, upward = ORDER[folder].split(), ROOT / folder, []
    for file in package.rglob("*.py"):
        own = file.relative_to(package).parts[0].removesuffix(".py")
        if own == "__init__":
            continue
        assert own in order, f"give {own} its place in ORDER"
        for node in nodes(file):
            modules = [alias.name for alias in getattr(node, "names", ()) if hasattr(alias, "name")]
            if isinstance(node, ast.ImportFrom):
                modules = [f"{node.module}.{name}" for name in modules]
            parts = [m.split(".")[1] for m in modules if m.startswith(f"{package.name}.")]
            upward += [(file.name, part) for part in parts if part in order[order.index(own) + 1 :]]
    assert upward == []


@pytest.mark.parametrize("folder", ["link", "gnb", "lmf", "locate", "results"])
def test_no_stage_reads_a_clock_or_a_socket(folder):
    for file in (ROOT / "oai_bridge" / folder).rglob("*.py"):
        imported = {n.module for n in nodes(file) if isinstance(n, ast.ImportFrom)}
        imported |= {a.name for n in nodes(file) if isinstance(n, ast.Import) for a in n.names}
        assert not imported & {"time", "datetime", "socket", "select", "zmq"}, file


def test_only_its_own_file_names_a_layout():
    names = {layout.name for layout in LAYOUTS} - {"standard"}  # which is also a grammar
    for file in (f for folder in ORDER for f in (ROOT / folder).rglob("*.py")):
        literals = {node.value for node in nodes(file) if isinstance(node, ast.Constant)}
        assert literals & names <= {file.stem}, file


NEW_LAYOUT = """
import numpy as np

from oai_codec.layouts.record import Form, Layout
from oai_codec.layouts.wire import Item
from oai_codec.nrppa.fast.fields import PayloadFields
from oai_codec.nrppa.fast.shapes import PayloadShape

def encode(wire, epochs, bins, batches):
    rows, shape = batches.ravel(), PayloadShape("wordEach", 2)
    items = [
        Item(trp_id, shape, PayloadFields(bins.codebook_id, own + 32768))
        for trp_id, own in zip(epochs.trp_ids, bins.values[rows].T)
    ]
    yield rows, epochs.encode(wire, rows, items)

def read(results):
    book, word = results.value
    yield results.entries(form=Form.BIN, value=word - 32768, codebook_id=book)

WORDS = Layout(
    name="words", about="sends two octets a TRP", needs="bins", batches=False, encode=encode,
    reads=lambda shape: getattr(shape, "alternative", "") == "wordEach", read=read,
)
"""


def test_a_new_layout_takes_one_file_the_asn1_and_one_list(tmp_path, cli):
    for folder in "asn1", "codec":
        shutil.copytree(ROOT / folder, tmp_path / folder)
    layouts = tmp_path / "codec/oai_codec/layouts"
    (layouts / "words.py").write_text(NEW_LAYOUT)
    with (layouts / "__init__.py").open("a") as file:
        file.write("from oai_codec.layouts.words import WORDS\nLAYOUTS += (WORDS,)\n")
    asn1 = tmp_path / "asn1/oai-bridge-extension.asn"
    head, name, rest = asn1.read_text().partition("OtherContent ::=")
    asn1.write_text(head + name + rest.replace("\n}", "\n, wordEach OCTET STRING\n}", 1))

    def run(*arguments):
        command = [sys.executable, "-m", "oai_bridge", *map(str, arguments), "--json"]
        env = {**os.environ, "PYTHONPATH": str(tmp_path / "codec")}
        done = subprocess.run(command, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    data = ROOT / "oai_bridge/data"
    walk = data / "walk_a.raw", "--truth", data / "walk_a_truth.csv", "--site", "square-100"
    summary = run("replay", *walk, "--layout", "words", "--out", tmp_path / "out")
    usual = json.loads(cli("replay", *walk, "--json").stdout)
    assert (summary["layout"], summary["decoded"]) == ("words", 500)
    assert summary["position_error_m"] == usual["position_error_m"]
    account = run("bytes")
    assert 500 * account["bytes"]["words"] == summary["bytes"]["words"]
    assert sum(account["field_bits"]["words"].values()) == 8 * account["bytes"]["words"]
