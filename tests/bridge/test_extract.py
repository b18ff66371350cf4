import io
import json
import sys

import pytest

from oai_bridge import DATA_DIR
from oai_bridge.cli.input_options import FormatOption
from oai_bridge.inputs import FORMATS

WALK, CAPTURE = DATA_DIR / "walk_a.raw", DATA_DIR / "nfapi_2025.pcap"


def test_json_lines_of_several_inputs(cli):
    done = cli("extract", WALK, CAPTURE, "--json")
    rows = [json.loads(line) for line in done.stdout.splitlines()]
    assert (done.returncode, len(rows), done.stderr) == (0, 506, "")
    assert rows[0].items() >= {"frame": 376, "slot": 8, "rnti": 0x1234}.items()
    assert rows[-2]["toa_ns"] == [120, 284, None, 242]


def test_a_cut_recording_on_standard_input(cli, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(WALK.read_bytes()[:-9])))
    done = cli("extract", "-")
    assert (done.returncode, len(done.stdout.splitlines())) == (0, 1 + 499)
    assert done.stdout.split()[7:11] == ["376", "8", "0x1234", "268.00"]
    assert done.stderr.count("warning: standard input: ends in the middle") == 1


def test_the_flags_reach_the_reader(cli, tmp_path):
    (tmp_path / "t").write_text("ue;a;b\n1;9;9\n0x20;1.000;2\n")
    flags = "--column toa=b --column toa=a --unit samples --sample-rate 1e9 --decimal , --rnti 0x20"
    assert json.loads(cli("extract", tmp_path / "t", *flags.split(), "--json").stdout)[
        "toa_ns"
    ] == [2, 1000]


def test_the_help_names_every_format():
    assert all(form.name in FormatOption.__metadata__[0].help for form in FORMATS)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--format pcpa", "did you mean 'pcap'"),
        ("--format pcap", "does not start as a pcap"),
        ("--toa best", "choose from oai refined"),
        ("--sample-rate 61.44", "in hertz"),
        ("--rnti 5", "none of its 500 epochs"),
        ("--rnti cafe", "0x1234"),
        ("--column toa", "ROLE=COLUMNS"),
    ],
)
def test_bad_usage(cli, flags, cause):
    done = cli("extract", WALK, *flags.split())
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr
