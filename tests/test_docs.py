"""The manual's examples run, and its links lead somewhere."""

import doctest
import json
import re
import shlex
import shutil
from pathlib import Path

import pytest

from oai_bridge import DATA_DIR

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S)


def test_the_api_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    results = doctest.testfile(str(ROOT / "docs" / "api.md"), module_relative=False)
    assert results.attempted > 20
    assert results.failed == 0


def test_the_tutorial(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(DATA_DIR / "walk_b.raw", "srs.raw")
    shutil.copy(DATA_DIR / "walk_b_truth.csv", "truth.csv")
    Path("trps.csv").write_text(*blocks("docs/tutorial.md", "csv"))
    for line in "".join(blocks("docs/tutorial.md", "sh")).splitlines():
        done = cli(*shlex.split(line)[1:])
        assert done.returncode == 0, (line, done.stderr)
    summary = json.loads(Path("run/summary.json").read_text())
    assert (summary["site"], summary["batch"], summary["wrong_unflagged"]) == ("yard", 16, 0)
    assert summary["decoded"] >= 490


def test_the_readme_shows_what_the_demo_prints(cli):
    assert blocks("README.md", "text")[0] == cli("demo").stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for link in re.findall(r"\]\((?!https?:)(.*?)\)", page.read_text()):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]
    assert page == PAGES[0] or f"(docs/{page.name})" in PAGES[0].read_text()
