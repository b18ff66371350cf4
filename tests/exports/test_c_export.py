"""What `export c` writes, how it builds, and what it refuses."""

import json
import re
from pathlib import Path

import pytest

from oai_bridge.errors import BridgeError
from oai_bridge.exports.c_code import export_c
from oai_bridge.exports.wireshark import wireshark_dissector
from oai_bridge.sites import M_PER_NS
from oai_codec.codebook import save_codebook
from oai_codec.codebook.labelled import build_from_table
from tests.exports.books import GEOMETRIC, books, wide_site
from tests.exports.tools import STRICT, run

LIBC = {"memcmp", "memcpy", "memmove", "memset"}


def test_a_gnb_holds_only_its_own_tables_and_needs_no_library(folder, tmp_path):
    sources = folder / "b2_gnb7.c", *folder.glob("oaib*.c")
    run("gcc", "-std=c99", "-O2", *STRICT, "-fno-stack-protector", "-c", *sources, cwd=tmp_path)
    needed = set(run("nm", "-uj", *tmp_path.glob("*.o")).split())
    assert {name for name in needed if not name.startswith("oaib_code_")} <= LIBC
    assert not re.search(" [bBC] ", run("nm", *tmp_path.glob("*.o")))  # no global state
    symbols = run("nm", "-j", tmp_path / "b2_gnb7.o").split()
    assert sorted(symbols) == ["b2_gnb7", "colors_894", "colors_900", "trps"]


def test_cpp_calls_the_c(folder, tmp_path):
    (tmp_path / "lmf.cpp").write_text(
        '#include "b2_lmf.h"\n#include "b2_gnb7.h"\n'
        "int main() { return oaib_cell(&b2_lmf, 0, nullptr, 0) != OAIB_STALE"
        " || b2_gnb7.trp_count != B2_GNB7_TRPS || B2_LMF_IE_ID != 65000; }\n"
    )
    sources = [folder / name for name in ("b2_lmf.c", "b2_gnb7.c", "oaib_decode.c")]
    run("gcc", "-c", *sources, cwd=tmp_path)
    run("g++", "-std=c++11", *STRICT, f"-I{folder}", "lmf.cpp", *tmp_path.glob("*.o"), cwd=tmp_path)
    run(str(tmp_path / "a.out"))


def test_the_manuals_example_finds_the_cell(tmp_path):
    site, book = books()[0]
    export_c(book, tmp_path)
    manual = Path(__file__).parents[2].joinpath("docs/integration.md").read_text()
    toa_ns = site.distances_m([[35, 75]])[0] / M_PER_NS + 1234
    (tmp_path / "example.c").write_text(
        "".join(re.findall(r"```c\n(.*?)```", manual, re.DOTALL))
        + "static void take(void *cell, size_t i, size_t n, const uint8_t *value, size_t size)\n"
        "{ *(int32_t *)cell = i || n != 1 ? -1 : first_cell(1, value, size, 0); }\n"
        f"int main(void) {{ int32_t cell = -1; double toa_ns[] = {{{str(toa_ns.tolist())[1:-1]}}};"
        "report_epoch(8, toa_ns, 0, take, &cell); return cell != 73; }\n"
    )
    run("gcc", "-std=c99", *STRICT, *tmp_path.glob("*.c"), cwd=tmp_path)
    run(str(tmp_path / "a.out"))


def test_asn1c_compiles_the_extension_module(folder, tmp_path):
    run("asn1c", "-fcompound-names", "-gen-PER", folder / "oai-bridge-extension.asn", cwd=tmp_path)
    ours = [path for path in tmp_path.glob("*.c") if "OaiBridgeExtension" in path.read_text()]
    assert {"CodedResult.c", "Batch.c", "NativeRequest.c"} <= {path.name for path in ours}
    run("gcc", "-w", "-I.", "-fsyntax-only", *ours, cwd=tmp_path)


def test_the_command_exports_a_codebook_file(cli, tmp_path):
    save_codebook(books()[1][1], tmp_path / "book")
    done = cli("export", "c", tmp_path / "book", "-o", tmp_path / "c", "--ie-id", 4000, "--json")
    assert sorted(json.loads(done.stdout)["files"]) == sorted(map(str, tmp_path.glob("c/*")))
    assert "SITE_GNB1_IE_ID 4000" in (tmp_path / "c/site_gnb1.h").read_text()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["square100"], "square100: no such file; name a file"),
        ([__file__], "test_c_export.py: not a codebook"),
        (["three-trp", "--name", "a;b"], "cannot name C tables"),
        (["three-trp", "--name", "oaib"], "cannot name C tables"),
    ],
)
def test_bad_input_writes_nothing(cli, tmp_path, arguments, cause):
    done = cli("export", "c", *arguments, "-o", tmp_path / "c")
    assert done.returncode == 2
    assert cause in done.stderr
    assert not list(tmp_path.iterdir())


def test_a_geometric_codebook_refuses_its_cells_by_name(call, tmp_path):
    book = books()[GEOMETRIC][1]
    with pytest.warns(UserWarning, match="geometric.*OAIB_NO_DECODER"):
        export_c(book, tmp_path)
    assert "SITE_LMF_HAS_CELLS 0" in (tmp_path / "site_lmf.h").read_text()
    assert call([["c", GEOMETRIC, 2e9, book.id, *[0] * len(book.sizes)]]) == [["-4"]]


def test_a_site_is_exported_without_building_a_codebook(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    export_c(wide_site(), tmp_path / "c", with_codebook=False)
    assert (
        "alphabets.colors["
        not in wireshark_dissector("square-100", with_codebook=False).split("local proto")[0]
    )
    assert not (tmp_path / "cache").exists()
    with pytest.raises(BridgeError, match="needs a site"):
        export_c(books()[0][1], tmp_path / "d", with_codebook=False)


@pytest.mark.parametrize("kind", ["c", "wireshark"])
def test_the_commands_take_a_site_alone(cli, tmp_path, kind):
    out = tmp_path / "out"
    assert cli("export", kind, "square-100", "--no-codebook", "-o", out).returncode == 0
    text = (out / "site_lmf.h" if kind == "c" else out).read_text()
    assert ("SITE_LMF_HAS_CELLS 0" in text) if kind == "c" else ("57220" not in text)


@pytest.mark.parametrize("kind", ["c", "wireshark"])
def test_a_codebook_from_a_table_is_refused_by_name(cli, tmp_path, kind):
    code = build_from_table([(0, 0), (0, 1), (1, 1)], "aab", effort=0, jobs=1)
    save_codebook(code.codebook, tmp_path / "book")
    done = cli("export", kind, tmp_path / "book", "-o", tmp_path / "out")
    assert (done.returncode, "--from-table" in done.stderr) == (2, True)
    assert not (tmp_path / "out").exists()
