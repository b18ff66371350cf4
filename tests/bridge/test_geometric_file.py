"""Damaged and hand-edited codebook files of the newer kinds."""

import hashlib
import json

import pytest

from oai_codec import CodecError, build_from_table
from oai_codec.codebook import dump_codebook, parse_codebook
from tests.codec.codebook.test_storage import with_header
from tests.released.test_v2_geometric import BOOK

DATA = BOOK.read_bytes()
NAN = float("nan")


def refusal(cli, folder, data):
    (folder / "bad").write_bytes(data)
    shown = cli("codebook", "show", folder / "bad", "--json")
    assert shown.returncode == 2
    assert "bad: " in shown.stderr
    return shown.stderr


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"moduli": []}, "the moduli"),
        ({"moduli": [48] * 5}, "the TRP ids"),
        ({"moduli": [48, 24, 48, 24, 24, 0]}, "moduli lie in"),
        ({"moduli": [48, 24, 48, 24, 24, 7]}, "must divide"),
        ({"moduli": [48, 24, 48, 24, 24, 2.0]}, "the moduli"),
        ({"alphabet": 2**70}, "moduli lie in"),
        ({"alphabet": 96}, "do not match"),
        ({"folded": False}, "do not match"),
        ({"decoder": None}, "malformed"),
        ({"decoder": {"name": "newer"}}, "upgrade"),
        ({"decoder": {"name": "geometric", "error_ns": 1, "newer": 1}}, "upgrade"),
        ({"decoder": {"name": "geometric", "error_ns": -1}}, "timing error"),
        ({"decoder": {"name": "geometric"}}, "timing error"),
        ({"settings": {"ambiguous_rate": NAN}}, "malformed"),
        ({"site": {}}, "holds no site"),
        ({"site": {"table": {"columns": [], "symbols": [], "labels": []}}}, "do not match"),
    ],
)
def test_nonsense_under_a_good_hash_is_refused(cli, tmp_path, changes, cause):
    assert cause in refusal(cli, tmp_path, with_header(DATA, **changes))


def test_damage_is_refused():
    longer = DATA[:-32] + b"x"
    for data in DATA[:-1], DATA.replace(b"48", b"49", 1), longer + hashlib.sha256(longer).digest():
        with pytest.raises(CodecError, match=r"damaged|its length"):
            parse_codebook(data, "x")


@pytest.mark.parametrize("changes", [{"labels": [NAN, 1]}, {"labels": [1]}, {"symbols": [[1], 2]}])
def test_names_that_do_not_fit_a_table_codebook_are_refused(cli, tmp_path, changes):
    data = dump_codebook(build_from_table([(1, 2), (3, 4)], "ab", "paper").codebook)
    table = json.loads(data.split(b"\n")[1])["site"]["table"] | changes
    assert "do not match" in refusal(cli, tmp_path, with_header(data, site={"table": table}))
