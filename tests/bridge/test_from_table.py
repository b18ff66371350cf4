"""Codebooks from a user's own tuples and labels."""

import itertools
import json

import numpy as np
import pytest

from oai_codec import CodecError, TableCode, build_from_table, load_codebook, verify_codebook
from tests.benchmarks.codebook_rsrp import levels, transfer

JOINT = "aoa_deg;rsrp;beam;zone\n10,5;-80;A;dock\n20;-90;B;hall\n10,5;;B;dock\n30;-80;A;07\n"


@pytest.mark.parametrize("method", ["paper", "search"])
def test_a_sum_modulo_three_needs_three_colours_each(method):
    tuples = np.array(list(itertools.product(range(-90, -81), repeat=3)))
    code = build_from_table(tuples, tuples.sum(axis=1) % 3, method, effort=0)
    assert code.codebook.sizes == (3, 3, 3)
    assert verify_codebook(code.codebook).conflicts == 0
    assert code.decode(code.encode(tuples)) == (tuples.sum(axis=1) % 3).tolist()
    assert code.decode(code.encode([[-90, -90, 5]])) == [None]


def test_a_tuple_with_two_labels_needs_a_majority():
    tuples, labels = [(1, 2), (1, 2), (1, 2), (3, 4)], ["b", "a", "b", "a"]
    with pytest.raises(CodecError, match=r"\(1, 2\) has both label 'b' and 'a'"):
        build_from_table(tuples, labels)
    code = build_from_table(tuples, labels, majority=True, effort=0)
    assert code.decode(code.encode(tuples)) == ["b", "b", "b", "a"]
    assert code.codebook.settings["overruled"] == 1


@pytest.mark.parametrize(
    ("tuples", "labels", "cause"),
    [
        ([], [], "one label"),
        ([(1, 2)], [1, 2], "one label"),
        ([(1, 2)], [np.nan], "one label"),
        ([(1, 2), (1,)], [1, 2], "tuple 2 has 1 values"),
        ([1, 2], [1, 2], "as rows"),
        ([()], [1], "1 to 64 values"),
        ([([1], 2)], [1], "numbers or text"),
        ([(i / 7,) for i in range(5000)], [0] * 5000, "quantize"),
    ],
)
def test_bad_tuples_are_refused(tuples, labels, cause):
    with pytest.raises(CodecError, match=cause):
        build_from_table(tuples, labels)


def test_the_command_keeps_text_numbers_and_empty_cells(cli, tmp_path):
    table, file = tmp_path / "joint.csv", tmp_path / "joint.codebook"
    table.write_text(JOINT)
    built = cli("codebook", "build", "--from-table", table, "-o", file, "--effort", 0, "--json")
    facts = json.loads(built.stdout)
    assert facts["symbols"] == [[10.5, 20, 30], [-90, -80, None], ["A", "B"]]
    assert cli("codebook", "verify", file).returncode == 0
    assert "aoa_deg" in cli("codebook", "show", file).stdout
    code = TableCode.of(load_codebook(file))
    assert code.decode(code.encode([(10.5, None, "B"), (30.0, -80, "A")])) == ["dock", "07"]
    assert (
        "holds no site" in cli("replay", table, "--site", "square-100", "--codebook", file).stderr
    )


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("a,b,label\n1,2,u\n3,4,\n", [], "line 3 has no label"),
        ("a,b,label\n1,2,u\n3,4\n5,6,v\n7,8,v\n", [], "every row must be whole"),
        ("a,b,label\n", [], "no tuples"),
        (JOINT, ["--label", "cell"], "one column named 'cell'"),
        (JOINT, ["--guard", 1], "needs --site"),
        (JOINT, ["--site", "square-100"], "either --site or --from-table"),
    ],
)
def test_a_bad_table_is_refused(cli, tmp_path, text, options, cause):
    table, file = tmp_path / "t.csv", tmp_path / "t.codebook"
    table.write_text(text)
    refused = cli("codebook", "build", "--from-table", table, "-o", file, *options)
    assert (refused.returncode, file.exists()) == (2, False)
    assert cause in refused.stderr


def test_rsrp_of_ipin(shared_data):
    train, test = (levels(shared_data, run, 8) for run in ("D2", "D5"))
    code, recurs, decoded, _ = transfer(train, test, effort=0)
    assert code.codebook.rate_bits < 1.5
    assert decoded >= recurs > 0.4
