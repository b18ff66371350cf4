"""No output takes the place of a user's file."""

import errno
import os
import resource
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from oai_bridge.errors import BridgeError
from oai_bridge.folder import CODEBOOK, RUN_FILES, SITE, guard_file, guard_folder, open_folder
from oai_codec.atomic import atomic_file, write_atomic

SITE_FILE = Path(__file__).parents[2] / "oai_bridge/sites/builtin/square-100.toml"


def test_an_input_is_known_under_any_name(tmp_path):
    site = tmp_path / "site.toml"
    site.write_bytes(SITE_FILE.read_bytes())
    (tmp_path / "soft").symlink_to(site)
    os.link(site, tmp_path / "hard")
    for name in "site.toml", "soft", "hard":
        with pytest.raises(BridgeError, match=r"is an input.*--force"):
            guard_file(tmp_path / name, SITE, ["square-100", None, site])
    guard_file(site, SITE, [site], force=True)
    guard_file(site, SITE, ["square-100"])
    with pytest.raises(BridgeError, match="is not a codebook"):
        guard_file(site, CODEBOOK)


@pytest.mark.parametrize(
    ("kind", "name"), [("c", "oaib.h"), ("c", "site_lmf.c"), ("wireshark", "")]
)
def test_an_export_replaces_only_its_own(cli, tmp_path, kind, name):
    out = tmp_path / "out"
    command = "export", kind, "three-trp", "-o", out
    assert [cli(*command).returncode for _ in range(2)] == [0, 0]
    (out / name).write_text("my own work")
    refused = cli(*command)
    assert (refused.returncode, "--force" in refused.stderr) == (2, True)
    assert (out / name).read_text() == "my own work"
    assert cli(*command, "--force").returncode == 0
    assert (out / name).read_text() != "my own work"


def test_a_folder_is_refused_before_the_work_and_other_files_may_stay(tmp_path):
    (tmp_path / "figures").mkdir()
    (tmp_path / "figures/map.svg").write_text("mine")
    with guard_folder(tmp_path, RUN_FILES), open_folder(tmp_path) as folder:
        folder.discard("figures/map.svg")
        with pytest.raises(BridgeError, match=r"map\.svg: exists"):
            folder.open("figures/map.svg")
    assert (tmp_path / "figures/map.svg").read_text() == "mine"
    (tmp_path / "epochs.csv").write_text("frame,slot,toa_ns\n")
    with pytest.raises(BridgeError, match=r"epochs\.csv"), guard_folder(tmp_path, RUN_FILES):
        pytest.fail("the work began")


def test_a_write_that_fails_names_the_path_and_keeps_the_old_file(tmp_path):
    path = tmp_path / "out"
    path.write_text("old")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 24, limits[1]))  # as a disk that fills up
    try:
        with pytest.raises(OSError, match="too large") as caught:
            write_atomic(path, bytes(1 << 25))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (caught.value.errno, caught.value.filename) == (errno.EFBIG, str(path))
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("out", "old")]


def test_leftovers_of_a_killed_run_go_but_a_living_writer_keeps_its_own(tmp_path):
    path = tmp_path / "a[1].csv"
    killed = (
        "import os, pathlib, sys, oai_codec.atomic as a\n"
        "with a.atomic_file(pathlib.Path(sys.argv[1])) as f:\n"
        "    f.write(b'half'); f.flush(); os.kill(os.getpid(), 9)"
    )
    assert subprocess.run([sys.executable, "-c", killed, path]).returncode == -signal.SIGKILL
    assert len(list(tmp_path.iterdir())) == 1
    with atomic_file(path) as living:
        living.write(b"last")
        living.flush()
        write_atomic(path, "first")
    assert [(file, file.read_text()) for file in tmp_path.iterdir()] == [(path, "last")]
