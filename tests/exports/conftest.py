"""The exported C, built once under sanitizers, behind two drivers."""

import warnings
from functools import partial
from pathlib import Path

import pytest

from oai_bridge.exports.c_code import export_c
from oai_codec.codebook import load_codebook
from tests.exports.books import RELEASED, all_gnbs, books, wide_site
from tests.exports.tools import STRICT, run

SANITIZE = "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    """The tables of books(), then of wide_site(), then of the first release's codebook."""
    path = tmp_path_factory.mktemp("c")
    with warnings.catch_warnings(action="ignore"):
        for index, (_, book) in enumerate(books()):
            export_c(book, path, name=f"b{index}")
    export_c(wide_site(), path, name="wide", with_codebook=False)
    export_c(load_codebook(RELEASED / "v1/site.codebook"), path, name="v1")
    gnbs = [*(f"b{index}_gnb{gnb}" for index, _, _, gnb in all_gnbs()), "wide_gnb5"]
    lmfs = [*(f"b{index}_lmf" for index in range(len(books()))), "wide_lmf", "v1_lmf"]
    (path / "books.h").write_text(
        "".join(f'#include "{name}.h"\n' for name in gnbs + lmfs)
        + f"static const oaib_gnb *const gnbs[] = {{&{', &'.join(gnbs)}}};\n"
        + f"static const oaib_lmf *const lmfs[] = {{&{', &'.join(lmfs)}}};\n"
    )
    return path


@pytest.fixture(scope="session")
def drivers(folder):
    sources = *Path(__file__).parent.glob("*.c"), *folder.glob("*.c")
    run("gcc", "-std=c99", "-Og", *STRICT, *SANITIZE, "-I.", "-c", *sources, cwd=folder)
    library = [path.name for path in folder.glob("oaib*.o")]
    tables = [path for path in folder.glob("*_*.o") if path.stem[:4] not in ("oaib", "link")]
    for name, own in ("driver", ["oaib_encode.o", "oaib_decode.o"]), ("link_driver", library):
        run("gcc", *SANITIZE, f"{name}.o", *own, *tables, "-o", name, cwd=folder)
    return folder


def _ask(program, calls):
    """Runs lists of words through a driver; gives a list of words for each."""
    text = "".join(" ".join(map(str, words)) + "\n" for words in calls)
    # The leak checker needs ptrace, which containers often lack; the library never allocates.
    answers = run(str(program), input=text, env={"ASAN_OPTIONS": "detect_leaks=0"})
    return [line.split() for line in answers.splitlines()]


@pytest.fixture(scope="session")
def call(drivers):
    return partial(_ask, drivers / "driver")


@pytest.fixture(scope="session")
def link(drivers):
    return partial(_ask, drivers / "link_driver")
