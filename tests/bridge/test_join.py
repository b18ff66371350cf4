"""`replay --join`: the parts of a run give the epochs of the whole."""

import numpy as np
import pytest

from oai_bridge import BridgeError, load_site, read_blocks, replay
from oai_bridge.replays.join import join_inputs
from oai_tracer import InputWarning
from tests.bridge.links import flight_ns
from tests.bridge.recordings import write_recording, write_table

HALL = load_site("eight-trp-hall")
TOA = flight_ns(HALL, 600).round()
FRAMES, UES = np.arange(600) // 2 * 8, np.arange(600) % 2 + 7


def joined(*files, site=HALL):
    (block,) = join_inputs(site, [(file.name, read_blocks(file)) for file in files])
    return block


def tables(folder, first, second):
    return [
        write_table(folder / f"{n}.csv", HALL.trp_ids[own], TOA[:, own], **columns)
        for n, (own, columns) in enumerate([(slice(4), first), (slice(4, 8), second)])
    ]


def test_recordings_that_start_cycles_apart_join_by_ue_and_radio_time(tmp_path):
    first = write_recording(tmp_path / "1.raw", TOA[:, :4], FRAMES, UES)
    second = write_recording(tmp_path / "2.raw", TOA[400:, 4:], FRAMES[400:], UES[400:])
    with pytest.warns(InputWarning, match="400 of the inputs before it, have no partner"):
        block = joined(first, second)
    assert np.array_equal(block.toa_ns[400:], TOA[400:])
    assert np.isnan(block.toa_ns[:400, 4:]).all()
    assert np.array_equal([block.frame, block.rnti], [FRAMES % 1024, UES])


def test_the_parts_replay_as_the_whole_does(tmp_path):
    when = {"frame": FRAMES % 1024, "rnti": UES}
    truth = write_table(tmp_path / "truth.csv", (), TOA[:, :0], **when, x_m=UES, y_m=UES)
    options = {"layout": "packed_native", "batch": 16, "truth": truth}
    parts = replay(tables(tmp_path, when, when), HALL, join=True, **options)
    whole = replay(write_table(tmp_path / "all.csv", HALL.trp_ids, TOA, **when), HALL, **options)
    assert parts.decoded == 600
    assert parts.to_dict() | {"inputs": []} == whole.to_dict() | {"inputs": []}


def test_without_frames_the_nearest_time_joins(tmp_path):
    seconds = FRAMES / 100 + np.random.default_rng(0).uniform(-0.015, 0.015, (2, 600))
    block = joined(*tables(tmp_path, *({"time_s": own, "ue": UES} for own in seconds)))
    assert not block.has_radio_time
    for ue in 7, 8:
        assert np.array_equal(block.toa_ns[block.rnti == ue], TOA[ue == UES])


def test_gnbs_that_count_their_own_frames_and_rntis_join_by_time(tmp_path):
    count = np.arange(600)
    own = [
        {"frame": (8 * count + 3 * n) % 1024, "time_s": 0.08 * count, "rnti": [n + 1] * 600}
        for n in range(2)
    ]
    with pytest.warns(InputWarning) as caught:
        assert np.array_equal(joined(*tables(tmp_path, *own)).toa_ns, TOA)
    assert ["taken as one" in str(w.message) for w in caught] == [True, False]


def test_frames_and_clocks_that_disagree_are_warned_of(tmp_path):
    own = [{"frame": FRAMES % 1024, "ue": UES, "time_s": FRAMES / 100 + 2 * n} for n in range(2)]
    with pytest.warns(InputWarning, match="by 2.0 s"):
        assert np.array_equal(joined(*tables(tmp_path, *own)).toa_ns, TOA)


def test_at_a_site_of_one_gnb_the_antennas_lie_side_by_side(tmp_path):
    files = [write_recording(tmp_path / f"{n}.raw", TOA[:9, 2 * n : 2 * n + 2]) for n in range(2)]
    assert np.array_equal(joined(*files, site=load_site("square-100")).toa_ns, TOA[:9, :4])
    with pytest.raises(BridgeError, match=r"hold 2 \+ 2 \+ 2 antennas"):
        joined(*files, files[0])


@pytest.mark.parametrize(
    ("second", "cause"),
    [({"ue": UES}, "needs one of the two"), ({"frame": FRAMES, "ue": UES + 2}, "by one RNTI")],
)
def test_what_cannot_be_joined_is_refused(tmp_path, second, cause):
    files = tables(tmp_path, {"frame": FRAMES, "ue": UES}, second)
    with pytest.raises(BridgeError, match=cause):
        joined(*files)
    with pytest.raises(BridgeError, match="both hold TRP 1"):
        joined(files[0], files[0])
