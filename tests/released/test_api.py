"""The names, parameters, commands, options and JSON keys of each release still exist.

api/ has one literal list for each release, named by its commit. Never edit or regenerate one.
"""

import json
from pathlib import Path

import pytest

from oai_bridge import DATA_DIR
from tests.released import surface

HERE = Path(__file__).parent
RELEASES = [json.loads(file.read_text()) for file in sorted(HERE.glob("api/*.json"))]
# Defaults that changed their spelling only: the released calls still give what they gave.
SAME_DEFAULT = {"capture_layout='packed'": "capture_layout=None"}


def cases(part):
    return [pytest.param(k, v, id=k[:50]) for release in RELEASES for k, v in release[part].items()]


def check_call(name, released, now):
    """Every call that the released parameters allowed must still bind to the same ones."""
    released = [SAME_DEFAULT.get(p, p) for p in released.split(", ") if p]
    positional = released[: released.index("*")] if "*" in released else released
    optional = {p.partition("=")[0] for p in now if "=" in p}
    now = [p if p in released else p.partition("=")[0] for p in now]
    assert now[: len(positional)] == positional, name
    assert set(released) - {"*"} <= set(now), name
    assert {p for p in now if p not in released and p[0] != "*"} <= optional, name


@pytest.mark.parametrize(("module", "names"), cases("python"))
def test_names_and_parameters(module, names):
    now = surface.python_names(module)
    assert names.keys() - now.keys() == set()
    for name, parameters in names.items():
        if parameters is not None:
            check_call(name, parameters, now[name])


@pytest.mark.parametrize(
    "now",
    [["a", "*"], ["b=1", "a", "*", "c=2"], ["a", "b=2", "*", "c=2"], ["a", "b=1", "*", "c=2", "d"]],
)
def test_the_check_notices_a_lost_moved_changed_or_newly_required_parameter(now):
    check_call("f", "a, b=1, *, c=2", ["a", "b=1", "e=0", "*", "d=3", "c=2"])
    with pytest.raises(AssertionError):
        check_call("f", "a, b=1, *, c=2", now)


@pytest.mark.parametrize(("command", "flags"), cases("commands"))
def test_commands_and_options(command, flags):
    released, now = flags.split(), surface.command_options()[command]
    assert {flag.rstrip("!") for flag in released} <= {flag.rstrip("!") for flag in now}
    assert {flag for flag in now if flag.endswith("!")} <= set(released)


@pytest.mark.parametrize(("command", "keys"), cases("json"))
def test_json_keys(cli, tmp_path, monkeypatch, command, keys):
    monkeypatch.chdir(tmp_path)
    words = [
        word.replace("DATA/", f"{DATA_DIR}/").replace("V1/", f"{HERE}/v1/")
        for word in command.split()
    ]
    done = cli(*words, "--json")
    assert done.returncode == 0, done.stderr
    assert set(keys.split()) - set(surface.json_keys(done.stdout)) == set()


def test_the_output_folder(cli, tmp_path):
    assert cli("demo", "--out", tmp_path).returncode == 0
    header = (tmp_path / "epochs.csv").read_text().partition("\n")[0]
    for release in RELEASES:
        assert header.startswith(release["epochs.csv"])
        assert [name for name in release["files"] if not (tmp_path / name).is_file()] == []
