"""What a table's own content decides, and what it is asked for."""

import io
import warnings
import zipfile

import numpy as np
import pytest

from oai_tracer import InputError, ReadOptions, attach_truth, read_blocks
from tests.tracer.builders import read, toas

MARCH_4 = 1741082400  # 2025-03-04 10:00 UTC


def timed(*stamps, name="time", **options):
    epochs, warned = read(f"{name};toa_ns\n" + "".join(f"{s};5\n" for s in stamps), **options)
    return [epoch.time_s for epoch in epochs], warned


@pytest.mark.parametrize(
    "spelling",
    [
        "2025-03-04T10:00:0{}Z",
        "2025-03-04 11:00:0{}+01:00",
        "2025/3/4 4:30:0{} -0530",
        "04.03.2025 10:00:0{},000",
        "4 Mar 2025 10:00:0{} UTC",
        "04-MAR-25 10:00:0{}",
        "Tue, 04 Mar 2025 10:00:0{} GMT",
        "March 4, 2025 10:00:0{} AM",
        "174108240{}000",
    ],
)
def test_spellings_of_a_date(spelling):
    assert timed(spelling.format(0), spelling.format(1)) == ([MARCH_4, MARCH_4 + 1], [])


def test_day_and_month_come_from_evidence_or_an_option():
    times, (warning,) = timed("04/03/2025 10:00:00")
    assert (times, "--date-order" in warning) == ([MARCH_4], True)
    assert timed("03/04/2025 10:00:00", date_order="mdy") == ([MARCH_4], [])
    later = [MARCH_4, MARCH_4 + 9.5 * 86400]
    assert timed("3/4/2025 10:00", "3/13/2025 10:00 PM") == (later, [])
    assert timed("4/3/2025 10:00", "13/3/2025 22:00") == (later, [])


def test_numbers_as_days_seconds_and_milliseconds():
    days = [(MARCH_4 + 60 * n) / 86400 + 25569 for n in range(3)]
    assert timed(*days)[0] == pytest.approx([MARCH_4 + 60 * n for n in range(3)], abs=1e-4)
    assert timed(*(np.array([36000, 36001]) / 86400))[0] == [36000, 36001]
    assert timed(45720.08, 45720.16) == ([45720.08, 45720.16], [])
    assert timed("23:59:59.5", "00:00:00.5") == ([86399.5, 86400.5], [])
    assert "--time-unit" in timed(0, 80, 160)[1][0]
    assert timed(0, 80, time_unit="ms") == timed(0, 80, name="t (ms)") == ([0, 0.08], [])


def ues(name, *cells, **options):
    epochs, warned = read(f"{name},toa_ns\n" + "".join(f"{c},5\n" for c in cells), **options)
    return [epoch.ue or epoch.rnti for epoch in epochs], warned


def test_the_base_of_ue_numbers():
    assert ues("rnti", 4660, 17921) == ([4660, 17921], [])
    assert ues("RNTI", "0100", 4601) == ues("rnti", 100, 4601, ue_ids="hex") == ([256, 0x4601], [])
    assert ues("ue", "A", "b", "a", 7) == (["A", "b", "A", 7], [])
    assert "--ue-ids hex" in ues("rnti", *[4601] * 300, "a3f2")[1][0]
    assert "rounded by a spreadsheet" in ues("imsi", "2.0895E+14")[1][0]
    assert (
        ues("tag", "Mu\u0308ller\xa0A", "m\xfcller a", "B", ue="M\xdcLLER A")[0]
        == ["M\xfcller A"] * 2
    )


def test_many_names_keep_apart_and_few_keep_their_numbers():
    epochs, _ = read("ue,toa_ns\n" + "".join(f"tag{n},5\n" for n in range(2000)))
    assert len({epoch.rnti for epoch in epochs}) == 2000
    assert read("ue,toa_ns\nother,5\nTAG1,5\n")[0][1].rnti == epochs[1].rnti


@pytest.mark.parametrize(
    ("header", "rows", "trp_ids", "gnbs"),
    [
        ("trp_id,gnb_id,toa_ns", ["3,2,30", "1,1,10", "2,1,20"], (1, 2, 3), None),
        ("gnb,antenna,toa_ns", ["1,0,10", "2,0,20", "3,0,30"], (1, 2, 3), None),
        ("trp,antenna,toa_ns", ["1,0,10", "2,1,20", "3,2,30"], (1, 2, 3), None),
        ("gnb,antenna,toa_ns", ["1,0,10", "1,1,20", "1,2,30"], None, None),
        ("gnb,trp,toa_ns", ["g10,1,30", "g9,1,10", "g9,2,20"], None, ["g9", "g9", "g10"]),
        ("gnb,ru,toa_ns", ["1,1,10", "1,2,20", "2,1,30"], None, ["1", "1", "2"]),
        ("gnb,toas_ns", ["2,[30]", "1,[10;20]"], None, ["1", "1", "2"]),
        ("gnb,ant0_ns,ant1_ns,ant2_ns", ["7,10,20,30"], None, None),
    ],
)
def test_columns_that_name_gnbs_and_trps(header, rows, trp_ids, gnbs):
    text = f"time,{header}\n" + "".join(f"{t},{row}\n" for t in range(3) for row in rows)
    epochs, warned = read(text)
    assert ([epoch.toa_ns for epoch in epochs], warned) == ([(10, 20, 30)] * 3, [])
    assert epochs[0].trp_ids == trp_ids
    assert (epochs[0].gnb_trps and [gnb for gnb, _ in epochs[0].gnb_trps]) == gnbs


def test_one_antenna_with_repeating_times():
    rows = [f"{t},{n},{7 * t + n + 0.5},{-n - 5 * t}" for t in range(4) for n in (1, 2, 3)]
    epochs, (warning,) = read("time,Empfang,toa_ns,rsrp\n" + "\n".join(rows) + "\n")
    assert (epochs[1].toa_ns, "'Empfang' was taken" in warning) == ((8.5, 9.5, 10.5), True)
    _, (warning,) = read("time,toa_ns\n1,5\n1,6\n2,7\n2,8\n")
    assert "repeat the time" in warning
    assert "--column trp=" in warning


def test_readings_in_turn():
    def table(times):
        return "time,trp,toa_ns\n" + "".join(
            f"{t},{n % 3 + 1},{n + 5}\n" for n, t in enumerate(times)
        )

    whole = [(5, 6, 7), (8, 9, 10)]
    for times in [0, 0, 0.001, 1, 1, 1], [0, 1, 2, 10, 11, 12]:
        assert (toas(table(times)), read(table(times))[1]) == (whole, [])
    epochs, (warning,) = read(table(np.arange(6) / 100))
    assert ([epoch.toa_ns for epoch in epochs], "no clear pause" in warning) == (whole, True)
    assert "order alone" in read("trp,toa_ns\n2,5\n1,6\n2,7\n2,8\n")[1][0]


@pytest.mark.parametrize("unit", ["ns", "m"])
@pytest.mark.parametrize("filler", [0, -1, -9999, 65535])
@pytest.mark.parametrize("every", [1, 3])
def test_fillers(unit, filler, every):
    rows = [f"{30 + 9 * n},{filler if n % every == 0 else 99 - n}\n" for n in range(9)]
    text = f"toa1_{unit},toa2_{unit}\n" + "".join(rows)
    (warning,) = read(text)[1]
    assert f"--not-heard={filler}" in warning
    epochs, warned = read(text, not_heard=(filler,))
    assert (sum(epoch.toa_ns[1] is None for epoch in epochs), warned) == (9 // every, [])


def test_zero_among_its_like_is_a_time_and_any_constant_is_suspect():
    assert not read("toa1_ns,toa2_ns\n-8,1\n0,2\n8,-1\n-1,0\n")[1]
    (warning,) = read("toa1_ns,toa2_ns\n" + "".join(f"{20 * n + 5},777\n" for n in range(5)))[1]
    assert "777 ns in all 5 epochs" in warning


def paired(text, truth, **options):
    truth = truth.encode() if isinstance(truth, str) else truth
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        blocks = read_blocks(io.BytesIO(text.encode()))
        (block,) = attach_truth(blocks, io.BytesIO(truth), options=ReadOptions(**options))
    return block.truth_m[:, 0].tolist(), " ".join(str(warning.message) for warning in caught)


TWO = "time,frame,ue,toa_ns\n1,1,A,5\n1,1,B,5\n2,2,A,5\n"


@pytest.mark.parametrize(
    "truth",
    [
        "time,ue,x,y\n2,a,3,0\n1,b,2,0\n1,a,1,0\n",
        "frame,ue,x,y\n1,B,2,0\n1,A,1,0\n2,A,3,0\n",
        "ue,x,y\nB,2,0\nC,9,9\nA,1,0\nA,3,0\n",
        "time,ue,x,y,true_x,true_y\n1,A,9,9,1,0\n1,B,9,9,2,0\n2,A,9,9,3,0\n",
    ],
)
def test_truth_goes_by_ue(truth):
    assert paired(TWO, truth) == ([1, 2, 3], "")


def test_truth_that_may_be_paired_wrongly_says_so():
    one = "time,toa_ns\n1,5\n2,5\n"
    assert (
        paired("time,rnti,toa_ns\n1,4601,5\n1,a3f2,5\n", "time,rnti,x,y\n1,4601,7,0\n")[0][0] == 7
    )
    for text, truth, doubt in [
        (TWO, "time,x,y\n1,0,0\n2,1,1\n", "one track served 2 UEs"),
        (one, "time,x,y\n1,0,0\n1,50,0\n", "another position for the same time"),
        (one, "x,y\n1,0\n2,0\n3,0\n", "3 rows do not go one by one with the 2 epochs"),
        (one, "frame,x,y\n0,0,0\n1,0,0\n", "no frame numbers"),
        (one, "time,x,y\n2025-03-04 10:00:00,0,0\n", "start at 2025-03-04 10:00:00 UTC"),
        ("toa_ns\n5\n", "time,x,y\n1,0,0\n", "paired with the epochs by order"),
        ("time,rnti,toa_ns\n1,9,5\n", "time,ue,x,y\n1,car,0,0\n", "taken for the input's"),
    ]:
        assert doubt in paired(text, truth)[1]
    with pytest.raises(InputError, match="several UEs"):
        paired(one, "time,ue,x,y\n1,1,0,0\n1,2,5,5\n")


def test_truth_in_degrees_needs_an_origin():
    text, truth = "toa_ns\n5\n", "lat,lon\n48.5,7.25\n"
    assert paired(text, truth, to_metres=np.fliplr) == ([7.25], "")
    with pytest.raises(InputError, match="WGS84"):
        paired(text, truth)


def test_a_truth_that_is_no_table_prints_no_binary():
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as file:
        file.writestr("content.xml", "x")
    noise = np.random.default_rng(0).bytes(999)
    for data in archive.getvalue(), b"\xd0\xcf\x11\xe0" + noise, noise, bytes(99):
        with pytest.raises(InputError, match=r"^input: it is [ -~]*CSV[ -~]*$"):
            paired("toa_ns\n5\n", data)


def test_a_formula_without_its_result():
    book, file = pytest.importorskip("openpyxl").Workbook(), io.BytesIO()
    for row in ["toa1_ns", "toa2_ns"], [5, None], [6, "=A3*2"], [7, 8]:
        book.active.append(row)
    book.save(file)
    epochs, (warning,) = read(file.getvalue())
    assert [epoch.toa_ns for epoch in epochs] == [(5, None), (6, None), (7, 8)]
    assert warning.endswith("Cells: 1 (first: row 3)")


def test_the_largest_float_is_no_number():
    """Found by fuzzing: such values overflowed in later arithmetic."""
    epochs, _ = read("time,toa1_ns,toa2_ns\n0,-1e308,3.4e38\n-1e308,5,6\n")
    assert [(e.time_s, e.toa_ns) for e in epochs] == [(0, (None, None)), (None, (5, 6))]


def test_a_time_that_no_clock_shows_is_ignored():
    """Found by fuzzing: it overflowed the count of a group's windows."""
    epochs, (warning,) = read("time_s,toa1_ns,toa2_ns\n0,1,2\n1e22,5,6\n")
    assert [epoch.time_s for epoch in epochs] == [0, None]
    assert "time stamps ignored" in warning
