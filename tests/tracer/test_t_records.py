import gzip
import io
import lzma
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from oai_bridge import DATA_DIR
from oai_tracer import InputError, TParser, TWriter, read_blocks
from oai_tracer.events import TOA_EVENT
from tests.tracer.builders import read, read_or_refuse, toa_recording, toas

WALK = (DATA_DIR / "walk_a.raw").read_bytes()
RECORD_BYTES = 52


def test_the_shipped_walk_matches_its_injected_delays():
    epochs, warned = read(WALK)
    truth = np.loadtxt(DATA_DIR / "walk_a_truth.csv", delimiter=",", skiprows=1)
    assert not warned
    assert [[e.frame, e.slot] for e in epochs] == truth[:, 1:3].tolist()
    assert np.abs(np.array([e.toa_ns for e in epochs]) - truth[:, 6:]).max() < 5.9


@pytest.mark.parametrize("pack", [lzma.compress, gzip.compress])
def test_compressed_recordings_read_the_same_whole_or_cut(pack):
    whole, packed = read(WALK)[0], pack(WALK)
    assert read(packed) == (whole, [])
    epochs, warned = read(packed[: len(packed) // 2])
    assert len(epochs) > 100
    assert epochs == whole[: len(epochs)]
    assert len(warned) == 1


def test_ues_wrap_silence_doubles_and_antenna_counts_are_kept():
    rows = [(1, 1016, [1, -32768]), (2, 1016, [3, 4]), (1, 0, [5, 6]), (1, 0, [5, 6]), (1, 8, [7])]
    epochs, _ = read(toa_recording(rows))
    assert [(e.rnti, e.frame) for e in epochs] == [row[:2] for row in rows]
    assert [e.toa_ns for e in epochs] == [(1, None), (3, 4), (5, 6), (5, 6), (7,)]
    assert toas(toa_recording(rows), rnti=2) == [(3, 4)]


@pytest.mark.parametrize(
    "fields",
    [
        "int,subframe : int,new : int,frame : int,rnti : buffer,toa_ns",
        "buffer,toa_ns : ulong,new : int,frame : int,subframe : int,rnti",
    ],
)
def test_events_and_fields_are_found_by_name(fields):
    writer = TWriter({"OTHER": "string,text", TOA_EVENT: fields})
    event = writer.event(TOA_EVENT, frame=5, subframe=6, rnti=7, toa_ns=b"\x08\0")
    epochs, _ = read(writer.preamble() + (event + writer.event("OTHER", text="x")) * 3)
    assert [(e.frame, e.slot, e.rnti, e.toa_ns) for e in epochs] == [(5, 6, 7, (8,))] * 3


def test_recordings_of_different_builds_can_be_joined():
    assert len(toas(toa_recording([(1, 0, [1])]) + WALK)) == 501


@given(st.integers(0, len(WALK)))
def test_a_cut_anywhere_gives_every_whole_epoch_and_one_warning(cut):
    count, partial = divmod(cut - (len(WALK) - 500 * RECORD_BYTES), RECORD_BYTES)
    epochs, said = read_or_refuse(WALK[:cut])
    assert len(epochs) == max(count, 0)
    assert len(said) == (partial > 0 or count <= 0)


@pytest.mark.parametrize("length", [-1, 0, 19, 2**31 - 1])
def test_an_absurd_length_ends_the_reading_there(length):
    at = len(WALK) - 100 * RECORD_BYTES
    epochs, (warning,) = read(WALK[:at] + struct.pack("<i", length) + WALK[at + 4 :])
    assert len(epochs) == 400
    assert f"byte {at} has an impossible length" in warning


def test_malformed_events_are_counted():
    rows = [(1, 0, [1]), (1, 5000, [2]), (1, 8, []), (1, 16, [3])]
    epochs, (warning,) = read(toa_recording(rows))
    assert [e.toa_ns for e in epochs] == [(1,), (3,)]
    assert "definition: 2" in warning


@given(
    st.lists(
        st.fixed_dictionaries(
            {
                "i": st.integers(-(2**31), 2**31 - 1),
                "s": st.text(st.characters(codec="utf-8", exclude_characters="\0"), max_size=9),
                "b": st.binary(max_size=40),
                "u": st.integers(0, 2**64 - 1),
                "f": st.floats(width=32, allow_nan=False),
            }
        ),
        max_size=6,
    ),
    st.integers(1, 90),
)
def test_the_parser_returns_what_was_written_in_pieces_of_any_size(written, size):
    writer, parser = TWriter({"E": "int,i : string,s : buffer,b : ulong,u : float,f"}), TParser()
    data = writer.preamble() + b"".join(writer.event("E", **fields) for fields in written)
    batches = [b for at in range(0, len(data), size) for b in parser.feed(data[at : at + size])]
    parser.close()
    assert [event.fields for batch in batches for event in batch.events()] == written
    assert parser.damage is None


def test_long_recordings_come_in_bounded_blocks_with_progress(tmp_path):
    path, seen = tmp_path / "long.raw", []
    path.write_bytes(WALK + WALK[-500 * RECORD_BYTES :] * 99)
    sizes = [len(block) for block in read_blocks(path, progress=lambda *done: seen.append(done))]
    assert (sum(sizes), max(sizes)) == (50_000, 16_384)
    assert seen[0][0] < seen[-1][0] == seen[-1][1] == path.stat().st_size


def test_refined_needs_estimates_and_says_how_to_record_them():
    with pytest.raises(InputError, match=r"needs channel estimates.*record -d"):
        read(io.BytesIO(WALK), toa="refined")
