import dataclasses
import hashlib
import json

import numpy as np
import pytest

from oai_codec import CodecError
from oai_codec.codebook import (
    dump_codebook,
    load_codebook,
    parse_codebook,
    save_codebook,
    verify_codebook,
)


def with_header(data, **changes):
    first, header, arrays = data[:-32].split(b"\n", 2)
    body = b"\n".join([first, json.dumps(json.loads(header) | changes).encode(), arrays])
    return body + hashlib.sha256(body).digest()


def test_round_trip(codebook, tmp_path):
    dated = dataclasses.replace(codebook, valid_from=5.0, valid_until=9.5, site={"name": "é\n"})
    save_codebook(dated, tmp_path / "a")
    loaded, data = load_codebook(tmp_path / "a"), (tmp_path / "a").read_bytes()
    assert dump_codebook(loaded) == data
    assert (loaded.trp_ids, loaded.valid_until, loaded.site) == ((7, 8, 9), 9.5, {"name": "é\n"})
    assert loaded.sha256 == hashlib.sha256(data[:-32]).hexdigest()
    assert (loaded.decode(loaded.encode(loaded.support.bins)) == codebook.support.cells).all()


def test_any_flipped_byte_or_cut_is_refused_by_name(codebook):
    data = dump_codebook(codebook)
    for at in range(len(data)):
        for damaged in (data[:at], data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]):
            with pytest.raises(CodecError, match=r"^hall\.codebook: "):
                parse_codebook(damaged, "hall.codebook")


def test_newer_version_is_refused(codebook):
    with pytest.raises(CodecError, match=r"version 3.*upgrade"):
        parse_codebook(dump_codebook(codebook).replace(b"codebook 1", b"codebook 3", 1), "x")


@pytest.mark.parametrize(
    "changes",
    [
        {"id": 70000},
        {"id": "1"},
        {"trp_ids": [1, 1, 2]},
        {"guard_bins": 60000},
        {"valid_from": "now"},
        {"valid_from": 9, "valid_until": 5},
        {"site": 3},
        {"folded": True},
        {"arrays": []},
        {"arrays": [["tables", "O", [3, 12]]]},
        {"arrays": [["tables", "<i1", [10**12, 10**12]]]},
    ],
)
def test_nonsense_under_a_good_hash_is_refused(codebook, changes):
    with pytest.raises(CodecError, match="malformed"):
        parse_codebook(with_header(dump_codebook(codebook), **changes), "x")


def test_values_out_of_range(codebook):
    rows = [[-1, 0, 0], [0, 0, 12], [2**62, 0, 0], [0, 0, 0]]
    assert (codebook.encode(rows) < 0).any(axis=1).tolist() == [True, True, True, False]
    assert codebook.decode(rows)[:3].tolist() == [-1, -1, -1]
    assert codebook.in_support(rows).tolist() == [False, False, False, True]
    with pytest.raises(CodecError, match="shape"):
        codebook.decode([1, 2, 3])


def test_verifier_finds_each_kind_of_fault(codebook):
    def verified(**changes):
        return verify_codebook(dataclasses.replace(codebook, **changes))

    assert verified().conflicts == 0
    assert verified(cells=codebook.cells + (np.arange(len(codebook.cells)) == 3)).wrong
    assert verified(feasible=codebook.feasible[1:], cells=codebook.cells[1:]).wrong
    assert verified(tables=tuple(table // 2 for table in codebook.tables)).wrong
    spare = np.vstack([codebook.feasible, [[11, 11, 11]]])
    assert verified(feasible=spare, cells=np.append(codebook.cells, 0)).unreachable == 1
    assert verify_codebook(codebook, lambda bins: bins[:, 0]).wrong
