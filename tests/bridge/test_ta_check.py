import io
import json

import pytest

from oai_bridge import DATA_DIR
from oai_tracer import InputError, TWriter
from oai_tracer.accesses import read_accesses

GNB_LOG = """[PHY] Initializing frame parms for mu 0, N_RB 106, Ncp 0
[NR_PHY] [RAPROC] 1023.9 Initiating RA procedure with preamble 5, energy 9.1 dB (I0 0), delay 59 st
[NR_MAC] UE 00aa: 0.3 Generating RA-Msg2 DCI, RA RNTI 0x10b, state 1, CoreSetType 0, RAPID 5
[NR_MAC] UE 00bb: 2.3 Generating RA-Msg2 DCI, state 1, preamble_index(RAPID) 5, timing_offset = 7 (
[NR_MAC] UE 00aa RA failed at state WAIT_Msg3 (Reached msg3 max harq rounds)
\x1b[32m[NR_MAC]    3. 4 UE 00bb: Received Ack of Msg4. CBRA procedure succeeded!
"""
UE_LOG = """[NR_MAC] [UE 0][RAPROC][220.10] Found RAR with the intended RAPID 63
[MAC]    received TA command 31
[MAC]    received TA command 62
[NR_MAC] [UE 0][220.10][RAPROC] RA procedure succeeded. CFRA: RAR successfully received.
"""


def checks(cli, *arguments):
    done = cli("ta-check", *arguments, "--json")
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


@pytest.mark.parametrize(
    "arguments", [("--ta", 31), (DATA_DIR / "ta_31.raw",), (DATA_DIR / "nfapi_2025.pcap",)]
)
def test_ta_31_is_bin_102_and_colour_3(cli, arguments):
    (check,) = checks(cli, *arguments)
    assert (check["ta"], check["bin"], check["color"], check["completed"]) == (31, 102, 3, None)
    assert check["distance_m"] == pytest.approx(1210.1, abs=0.01)
    assert "not UL-RTOA" in cli("ta-check", *arguments).stdout


def test_other_numerologies_trps_and_sites(cli):
    (check,) = checks(cli, "--ta", 31, "--numerology", 3, "--trp", 1)
    assert (round(check["distance_m"], 1), check["bin"], check["trp_id"]) == (302.5, 25, 1)
    (far,) = checks(cli, "--ta", 100)
    assert (far["bin"], far["saturated"], check["saturated"]) == (119, True, False)


def test_a_gnb_log_joins_its_lines_and_marks_false_preambles(cli, tmp_path):
    (tmp_path / "gnb.log").write_text(GNB_LOG)
    found = checks(cli, tmp_path / "gnb.log")
    assert [(c["ta"], c["rnti"], c["completed"]) for c in found] == [
        (59, 0xAA, False),
        (7, 0xBB, True),
    ]
    assert found[1]["distance_m"] == pytest.approx(7 * 78.07, abs=0.01)
    assert "1 of 2 never completed" in cli("ta-check", tmp_path / "gnb.log").stdout


def test_a_ue_log_prints_31_too_much():
    found = read_accesses(io.BytesIO(UE_LOG.encode()))
    assert [(access.ta, access.completed) for access in found] == [(0, False), (31, True)]


def test_a_pdu_with_two_responses():
    name = "GNB_MAC_DL_RAR_PDU_WITH_DATA"
    writer = TWriter({name: "int,frame : int,slot : buffer,data"})
    pdu = bytes.fromhex("80c1 00f8 000000 111142 7830 000000 22220000000000000000")
    found = read_accesses(io.BytesIO(writer.preamble() + writer.event(name, data=pdu)))
    assert [(a.preamble, a.ta, a.rnti) for a in found] == [(1, 31, 0x1111), (2, 3846, 0x2222)]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((), "either INPUT or --ta"),
        (("--ta", 3847), "0 to 3846"),
        (("--ta", 1, "--numerology", 9), "--numerology 9"),
        (("--ta", 1, "--trp", 8), "no TRP 8"),
        ((DATA_DIR / "walk_a.raw",), "record -d"),
    ],
)
def test_bad_usage(cli, arguments, cause):
    done = cli("ta-check", *arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr


@pytest.mark.parametrize(
    ("version", "completed"), [("develop_2026w11", True), ("nrppa_2025", False)]
)
def test_real_gnb_log_ue_log_and_recording_agree(shared_data, version, completed):
    folder = shared_data / "oai" / version / "random_access"
    found = [
        [(access.ta, access.completed) for access in read_accesses(folder / f"ta_31{end}")]
        for end in ("_gnb.log", ".raw.xz", "_ue.log")
    ]
    assert found == [[(31, completed)], [(31, completed)], [(31, True)]]


def test_real_false_preambles_and_lte(shared_data):
    found = list(read_accesses(shared_data / "captures/oai-gnb-logs/newliteon-VNF.log"))
    assert [a.ta for a in found] == [19, 28, 1, 32, 59, 32, 30, 28, 53, 39, 46, 61, 20, 8, 0]
    assert [a.rnti for a in found if a.completed] == [0x90C4]
    with pytest.raises(InputError, match="LTE"):
        list(read_accesses(shared_data / "captures/oai-t-tracer-lte/example.raw"))
