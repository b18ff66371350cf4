import gzip
import io

import h5py
import numpy as np
import pytest

from oai_bridge import DATA_DIR
from oai_tracer import InputError, InputWarning, ReadOptions, attach_truth, read_blocks
from oai_tracer.epochs import to_blocks
from tests.tracer.builders import read, toas

WIDE = "frame,slot,toa0_ns,toa1_ns,x_m,y_m\n8,9,120.5,-3.25,1.5,2\n16,9,,1284.125,3,4\n"
LONG = "epoch,trp,toa_ns\n1,7,1\n1,5,2\n2,5,3\n3,7,4\n3,5,5\n"
TRUTH = DATA_DIR / "walk_a_truth.csv"


@pytest.mark.parametrize(
    "saved",
    [
        WIDE.encode("utf-8-sig"),
        WIDE.replace(",", "\t").encode("utf-16"),
        WIDE.encode("utf-16-be"),
        WIDE.replace(",", ";").replace(".", ","),
        WIDE.replace(",", ";").replace(".", ",").replace("1284", "1.284"),
        "sep=;\n" + WIDE.replace(",", ";"),
        "Hall B, run 2,,,,\n,,,,,\n" + WIDE.replace("\n", "\n,,,,,\n\n"),
        "Gel\xe4nde\n".encode("cp1252") + WIDE.encode(),
        "# " + WIDE.replace(",,", ",nan,").replace(",", " "),
        WIDE.upper().replace("\n", "\r\n"),
        WIDE.replace("\n", "\r"),
        WIDE.replace(",", " , ").replace("-", "\u2212").replace("_ns", " (ns)"),
        WIDE.replace("1284.125", '"1,284.125"').replace(",,", ",N/A,"),
        WIDE.replace("\n", ",\n"),
    ],
)
def test_files_as_people_save_them_read_as_clean_ones(saved):
    epochs, warned = read(saved)
    assert [(e.frame, e.slot, e.toa_ns, e.truth_m) for e in epochs] == [
        (8, 9, (120.5, -3.25), (1.5, 2)),
        (16, 9, (None, 1284.125), (3, 4)),
    ]
    assert not warned


@pytest.mark.parametrize(
    ("unit", "value", "toa_ns"),
    [
        ("s", "1e-7", 100),
        ("us", "0.1", 100),
        ("m", "29.9792458", 100),
        ("tc", "196.608", 100),
        ("samples", "6.144", 100),
        ("k1", "492611", 100.2),
        ("k0", "985024", -0.254),
        ("k1", "985025", None),
    ],
)
def test_units_from_the_name_or_an_option(unit, value, toa_ns):
    expected = [pytest.approx((toa_ns,), abs=0.01)]
    assert toas(f"frame,toa_{unit}\n1,{value}\n", sample_rate_hz=61.44e6) == expected
    assert (
        toas(f"a,b\n1,{value}\n", columns={"toa": "B"}, unit=unit, sample_rate_hz=61.44e6)
        == expected
    )


def test_long_tables_in_any_row_order():
    header, *rows = LONG.splitlines(keepends=True)
    epochs, _ = read(LONG)
    assert [(e.toa_ns, e.trp_ids) for e in epochs] == [
        (t, (5, 7)) for t in [(2, 1), (3, None), (5, 4)]
    ]
    assert read(header + "".join(sorted(rows, key=lambda row: row[2])))[0] == epochs


def test_a_long_table_cut_inside_a_row_loses_that_epoch():
    epochs, (warning,) = read(LONG[:-3])
    assert [epoch.toa_ns for epoch in epochs] == [(2, 1), (3, None)]
    assert "unfinished epochs dropped: 1" in warning


def test_long_tables_by_frame_do_not_join_across_the_wrap():
    epochs, _ = read("sfn,antenna,toa_ns\n0,1,1\n512,0,2\n512,1,3\n0,0,4\n0,1,5\n")
    assert [(e.toa_ns, e.trp_ids) for e in epochs] == [
        (t, None) for t in [(None, 1), (2, 3), (4, 5)]
    ]


def test_lists_in_cells_named_trps_and_numbered_columns():
    (epoch,), _ = read("anchor_ids,toas_ns\n\"['A_02', 'A_01']\",\"[1.5, nan]\"\n")
    assert (epoch.toa_ns, epoch.trp_ids) == ((None, 1.5), (1, 2))
    (epoch,), _ = read("trp9_ns,trp4_ns\n1,2\n")
    assert (epoch.toa_ns, epoch.trp_ids) == ((2, 1), (4, 9))
    columns = {"time": "1", "toa": "2-5/2"}
    (epoch,), _ = read("1970-01-02 0:00:01.5,1,2,3,4\n", columns=columns, unit="ns")
    assert (epoch.toa_ns, epoch.time_s) == ((1, 3), 86401.5)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("frame,range\n1,2\n", {}, "'range' has no unit.*--unit"),
        ("frame,toa_samples\n1,2\n", {}, "--sample-rate"),
        ("a,b\n1,2\n", {}, "--column toa=.*columns a, b"),
        (WIDE, {"columns": {"toa": "toa0_sn"}}, "did you mean 'toa0_ns'"),
        (WIDE, {"columns": {"taa": "1"}}, "did you mean 'toa'"),
        ("toa_ns,toa_samples\n1,2\n", {}, "choose among"),
        ("frame\ttoa_ns\n1\t1,234\n", {}, "line 2: '1,234' can be read in two ways"),
        ("time,trp,toa_ns\n1,1,5\n2,2,6\n", {}, "no two TRPs share an epoch"),
        (b"PK\x03\x04\0\0\0\0", {}, "save the sheet as .xlsx or CSV"),
    ],
)
def test_what_cannot_be_known_is_asked_for(text, options, cause):
    with pytest.raises(InputError, match=cause):
        read(text, **options)


def test_bad_rows_are_counted_with_their_place():
    epochs, warned = read(WIDE + "24,9,oops,1,1,1\n32,9,1\nTotal,9,9,9,9,9\n40,9,1,2,3,4")
    assert [epoch.frame for epoch in epochs] == [8, 16, 40]
    assert "1 (first: line 4, 'oops' is not a number)" in warned[0]
    assert "do not have 6 cells: 1 (first: line 5)" in warned[1]
    assert "sum up the others: 1" in warned[2]
    assert "no line end" in warned[3]


def truth_of(blocks, text):
    return np.concatenate(
        [block.truth_m for block in attach_truth(blocks, io.BytesIO(text.encode()))]
    )


def test_truth_follows_wrapping_frames_when_either_side_lacks_rows():
    (block,) = to_blocks(read(DATA_DIR / "walk_a.raw")[0])
    header, *rows = TRUTH.read_text().splitlines(keepends=True)
    expected = np.loadtxt(TRUTH, delimiter=",", skiprows=1)[:, 3:5]
    kept = np.r_[5:100, 99, 200:500]
    blocks = [block[kept[:50]], block[kept[50:]]]
    assert (truth_of(blocks, header + "".join(rows)) == expected[kept]).all()
    expected[np.r_[:3, 130:140]] = np.nan
    with pytest.warns(InputWarning, match="no position: 13"):
        found = truth_of([block], header + "".join(rows[3:130] + rows[140:]))
    np.testing.assert_array_equal(found, expected)


def test_truth_by_time_or_by_order():
    blocks = list(read_blocks(io.BytesIO(b"time,toa_ns\n0.25,1\n1,1\n")))
    assert truth_of(blocks, "time,x,y\n0,0,0\n1,4,8\n").tolist() == [[1, 2], [4, 8]]
    assert truth_of(blocks, "x_cm;y_cm\n50;0\n0;200\n").tolist() == [[0.5, 0], [0, 2]]
    with pytest.raises(InputError, match="needs the columns x_m and y_m"):
        truth_of(blocks, "a,b\n1,2\n")


def test_real_uwb_tables(shared_data):
    hymn, _ = read(shared_data / "measured/uwb-hymn-10anchor/uwb.csv", unit="m")
    assert (len(hymn), sum(None not in epoch.toa_ns for epoch in hymn)) == (6755, 4670)
    assert hymn[0].toa_ns[6] * 0.299792458 == pytest.approx(2.52)
    assert hymn[0].truth_m == (4.001, 33.059)
    folder = shared_data / "measured/uwb-cuhksz-8anchor"
    options = ReadOptions(columns={"time": "1", "toa": "2-25/3"}, unit="m")
    blocks = read_blocks(folder / "UWB_dynamic_exp_fast.csv", options)
    (block,) = attach_truth(blocks, folder / "motion_capture_dynamic_exp_fast.csv")
    to_anchor_0_m = np.hypot(*(block.truth_m - [-3.4203, 3.0053]).T)
    assert len(block) == 13_481
    assert np.nanmedian(np.abs(block.toa_ns[:, 0] * 0.299792458 - to_anchor_0_m)) < 0.3


def fraunhofer(shape=(-1,), **changes):
    """Bursts 10 to 13, shuffled: 11 lacks an anchor, and 12 has one twice."""
    rows = [(b, a) for b in range(10, 14) for a in range(1, 7) if (b, a) not in [(11, 3), (12, 3)]]
    burst, anchor = np.array([*rows, (12, 4)])[np.r_[0, 22:0:-1]].T
    datasets = {"B_ID": burst, "A_ID": anchor, "TD": (burst * 10 + anchor) * 1e-9}
    datasets |= {"POS_X": burst / 2, "POS_Y": -burst, "TIME_STAMP": burst + 0.5}
    file = io.BytesIO()
    with h5py.File(file, "w") as root:
        for name, values in datasets.items():
            if (arguments := changes.get(name, {"data": values.reshape(shape)})) is not None:
                root.create_dataset(name, **arguments)
    return file.getvalue()


@pytest.mark.parametrize(
    "data", [fraunhofer(), gzip.compress(fraunhofer((-1, 1)))], ids=["N", "Nx1"]
)
def test_hdf5_keeps_bursts_with_all_six_anchors(data):
    epochs, (warning,) = read(data)
    assert [(e.truth_m, e.time_s) for e in epochs] == [((5, -10), 10.5), ((6.5, -13), 13.5)]
    assert epochs[1].toa_ns == pytest.approx(range(131, 137))
    assert epochs[1].trp_ids == (1, 2, 3, 4, 5, 6)
    assert "6 anchors once: 2" in warning


def test_hdf5_refusals():
    for data, cause in [
        (fraunhofer(TD=None), "no dataset TD"),
        (fraunhofer(TD={"data": np.zeros((23, 2))}), r"shape \(N,\) or"),
        (fraunhofer(TD={"data": np.zeros(5)}), "TD has 5 rows"),
        (fraunhofer(B_ID={"shape": (10**12,), "dtype": "i8", "chunks": True}), "claims"),
        (fraunhofer()[:2000], "damaged or cut short"),
    ]:
        with pytest.raises(InputError, match=cause):
            read(data)
