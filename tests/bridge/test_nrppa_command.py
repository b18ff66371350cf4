import json

import pytest

from oai_codec import nrppa
from tests.codec.test_nrppa import LEGACY, STANDARD, WITH_UNKNOWN_IE, items


def decoded(done):
    return [json.loads(line) for line in done.stdout.splitlines()]


def values(record):
    return [(m["trp_id"], m["k"], m["value"]) for m in record["measurements"]]


@pytest.mark.parametrize(
    ("text", "grammar"),
    [
        (STANDARD, "standard"),
        (WITH_UNKNOWN_IE, "standard"),
        ("0x" + LEGACY.upper(), "legacy"),
        (bytes.fromhex(LEGACY).hex(":"), "legacy"),
    ],
)
def test_hex_as_people_type_it(cli, text, grammar):
    (record,) = decoded(cli("nrppa", "decode", text, "--json"))
    assert (record["grammar"], values(record)) == (grammar, [(1, 1, 492610), (2, 1, 492512)])


def test_a_colour_is_not_a_measurement(cli):
    data = nrppa.encode_pdu(nrppa.Report(items([nrppa.Color(7, 3)] * 30)))
    (record,) = decoded(cli("nrppa", "decode", data.hex(), "--json"))
    assert values(record) == []
    assert [(e["codebook_id"], e["color"]) for e in record["extensions"]] == [(7, 3)] * 30
    assert "color=3" in cli("nrppa", "decode", data.hex()).stdout


def test_a_damaged_pdu_in_a_file_is_named_and_the_others_are_printed(cli, tmp_path):
    (tmp_path / "dump.txt").write_text(f"{STANDARD}\n{STANDARD[:-2]}\n{LEGACY}\n")
    done = cli("nrppa", "decode", tmp_path / "dump.txt", "--json")
    assert [record["grammar"] for record in decoded(done)] == ["standard", "legacy"]
    assert "dump.txt" in done.stderr


@pytest.mark.parametrize(("text", "cause"), [("200", "3 hex digits"), (STANDARD[:-4], "offset")])
def test_bad_hex(cli, text, cause):
    done = cli("nrppa", "decode", text)
    assert done.returncode == 2
    assert cause in done.stderr
