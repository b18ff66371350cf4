import json

import pytest

from oai_tracer import read_epochs
from tests.scenarios.playing import with_real_oai


@with_real_oai
@pytest.mark.parametrize("name", ["square-walk", "nlos-bias", "trp-outage", "eight-trp-hall"])
def test_scenario(cli, tmp_path, build, name):
    result = cli("scenario", "run", name, "--oai", build, "--out", tmp_path, "--json")
    assert result.returncode == 0, result.stderr
    summary = json.loads(result.stdout)
    assert summary["radio"] == "oai"
    assert summary["max_toa_error_ns"] <= 5
    assert (tmp_path / "ue.log").stat().st_size
    assert len(list(read_epochs(tmp_path / "gnb1.raw"))) >= summary["epochs"]


@with_real_oai
def test_random_access(cli, tmp_path, build):
    result = cli("scenario", "run", "ta-lookup", "--oai", build, "--out", tmp_path, "--json")
    assert result.returncode == 0, result.stderr
    summary = json.loads(result.stdout)
    assert [summary[key] for key in ("radio", "ta", "bin", "color")] == ["oai", 31, 102, 3]
    assert "RAR" in (tmp_path / "ue.log").read_text(errors="replace")
