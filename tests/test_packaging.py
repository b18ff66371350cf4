"""The distribution: it runs away from the checkout, and its imports obey the layout."""

import ast
import json
import re
import shutil
import site
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
MAY_IMPORT = {
    "tracer/oai_tracer": set(),
    "codec/oai_codec": set(),
    "scenarios/oai_scenarios": {"oai_tracer"},
    "oai_bridge": {"oai_tracer", "oai_codec", "oai_scenarios"},
}
EXTRAS = PROJECT["project"]["optional-dependencies"]
FOR_USERS = [library for extra in EXTRAS.keys() - {"dev"} for library in EXTRAS[extra]]
OURS = {Path(folder).name for folder in MAY_IMPORT}


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_installed_demo_runs_outside_the_checkout(tmp_path, cli, source):
    pip = sys.executable, "-m", "pip", "--disable-pip-version-check"
    offline = "--no-deps", "--no-build-isolation", "--no-index"
    if source == "git":
        if not (shutil.which("git") and (ROOT / ".git").exists()):
            pytest.skip("needs git and a git checkout")
        target = f"git+{ROOT.as_uri()}"
    else:
        run(*pip, "wheel", *offline, "--wheel-dir", tmp_path, ROOT)
        (target,) = tmp_path.glob("*.whl")
    venv = tmp_path / "venv"
    run(sys.executable, "-m", "venv", "--without-pip", venv)
    (packages,) = venv.glob("lib/python*/site-packages")
    # Lends the dependencies, but not the editable install: a path's own .pth files are not read.
    (packages / "dependencies.pth").write_text("\n".join(site.getsitepackages()))
    python = venv / "bin" / "python"
    run(python, *pip[1:], "install", *offline, "--ignore-installed", target)

    assert {p.name for p in packages.iterdir() if p.is_dir() and "-" not in p.name} == OURS
    where = run(python, "-c", "import oai_codec.per as p; print(p.asn1_dir())", cwd=tmp_path)
    assert Path(where.strip()).is_relative_to(venv)
    command = venv / "bin" / "oai-bridge"
    summary = json.loads(run(command, "demo", "--json", "--out", "out", cwd=tmp_path))
    assert summary["decoded"] == 500
    assert summary["bytes"] == json.loads(cli("demo", "--json").stdout)["bytes"]
    assert (tmp_path / "out" / "report.html").stat().st_size
    assert "square-walk" in run(command, "scenario", "list", cwd=tmp_path)


def imports_of(folder):
    names = set()
    for file in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and node.module:
                names.add(node.module)
    return {name.partition(".")[0] for name in names} - sys.stdlib_module_names


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_are_allowed_and_declared(folder):
    imported = imports_of(folder) - {Path(folder).name}
    assert imported & OURS <= MAY_IMPORT[folder]
    declared = {
        re.split(r"[<>=]", d)[0].lower() for d in [*PROJECT["project"]["dependencies"], *FOR_USERS]
    }
    providers = packages_distributions()
    assert {
        name
        for name in imported - OURS
        if providers[name][0].lower().replace("_", "-") not in declared
    } == set()


def test_help_imports_no_heavy_library():
    loaded = run(sys.executable, "-c", "import sys, oai_bridge.cli.main; print(*sys.modules)")
    assert not {"numpy", "pydantic", "zmq", "asn1tools", "rich"} & set(loaded.split())
