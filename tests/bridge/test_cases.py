"""Inputs that release 20d0088 misread, each with its right result."""

import json
from pathlib import Path

import numpy as np
import pytest

CASES = Path(__file__).parents[1] / "cases"
FIRST_NS = [1099.54, 1294.42, 1375.77, 1253.83]  # the first epoch of most tables


@pytest.fixture
def run(cli, monkeypatch):
    """A command in a case's folder: its lines of JSON, and what it said on standard error."""

    def run(case, command, status=0):
        monkeypatch.chdir(CASES / case)
        quick = ["--layout", "packed_native"] * command.startswith("replay")
        done = cli(*command.split(), *quick, "--json")
        assert done.returncode == status, done.stderr
        return [json.loads(line) for line in done.stdout.splitlines()], done.stderr

    return run


def test_timed_truth_does_not_pair_by_row_order(run):
    command = "replay toa.csv --site square-100 --column toa=2-5 --unit ns --truth truth.csv"
    _, said = run("truth-paired-by-row-order", command, status=2)
    assert "29 rows do not go one by one with the 8 epochs" in said
    (summary,), said = run("truth-paired-by-row-order", command + " --column time=1")
    assert (summary["position_error_m"]["max"], said) == (0, "")


def test_truth_is_per_ue(run):
    (summary,), said = run(
        "truth-multi-ue", "replay two3.csv --site site.toml --truth truth_two2.csv"
    )
    assert (summary["position_error_m"]["max"], said) == (0, "")


def test_day_serials_are_dates(run):
    (summary,), said = run(
        "excel-serial", "replay serial.csv --site site.toml --truth truth_iso.csv"
    )
    assert (summary["position_error_m"]["max"] < 20, said) == (True, "")
    (found,), _ = run("excel-serial", "inspect serial.csv --truth truth_iso.csv")
    assert "day serial" in found["decisions"]["time"]
    assert (found["decisions"]["truth"], round(found["duration_s"])) == ("paired by time", 5)


def test_a_node_column_names_the_trp(cli, shared_data):
    done = cli("inspect", shared_data / "measured/ipin-2023-5g/D2_measurements.csv", "--json")
    found = json.loads(done.stdout)
    assert (found["epochs"], found["antennas"], done.stderr) == (2223, 8, "")


def test_a_trp_is_a_gnb_and_an_id_in_tables(run):
    epochs, _ = run("long-table-gnb-and-trp", "extract gnbant.csv")
    assert (len(epochs), epochs[0]["toa_ns"]) == (6, FIRST_NS)
    assert epochs[0]["gnb_trps"] == [["1", 0], ["1", 1], ["2", 0], ["2", 1]]
    (summary,), said = run("long-table-gnb-and-trp", "replay gnbtrp.csv --site site.toml")
    assert (summary["epochs"], summary["decoded"], said) == (6, 6, "")


def test_rounds_end_at_pauses(run):
    epochs, said = run("long-table-mixes-rounds", "extract ranges.csv")
    ranges_m = [[toa and round(toa * 0.299792458) for toa in e["toa_ns"]] for e in epochs]
    assert (ranges_m, said) == ([[None, 12, 13], [21, 22, 23], [31, 32, 33], [41, 42, 43]], "")


@pytest.mark.parametrize(
    ("name", "key", "ues"),
    [
        ("hexr", "rnti", [0x4601, 0x1E03, 0xA3F2] * 2),
        ("hexr2", "rnti", [0x1E03, 0x12E3] * 3),
        ("imsi", "ue", ["208950000000031", "208950000000032"] * 3),
        ("uename", "ue", ["UE_A", "UE_B"] * 3),
    ],
)
def test_ues_in_hex_and_by_name(run, name, key, ues):
    epochs, said = run("hex-rnti", f"extract {name}.csv")
    assert ([epoch[key] for epoch in epochs], said) == (ues, "")
    assert len({epoch["rnti"] for epoch in epochs}) == len(set(ues))


def test_a_filler_is_warned_of_and_can_be_named(run):
    _, said = run("not-heard-sentinels", "replay sent.csv --site site.toml")
    assert all(part in said for part in ("TRP 4", "constant value -1", "--not-heard=-1"))
    epochs, said = run("not-heard-sentinels", "extract sent.csv --not-heard=-1")
    assert (epochs[0]["toa_ns"], said) == ([*FIRST_NS[:3], None], "")


def test_times_from_the_start_of_the_frame(run):
    (summary,), said = run("absolute-toa", "replay abs.csv --site site.toml --truth truth.csv")
    assert (summary["decoded"], summary["position_error_m"]["max"] < 20) == (6, True)
    assert "earliest time was taken off" in said


def test_a_file_per_gnb(run):
    (summary,), said = run("per-gnb-files", "replay gnb1.csv gnb2.csv --join --site site.toml")
    assert (summary["epochs"], summary["decoded"], said) == (6, 6, "")


def test_fixes_span_time_stamps_and_gnbs_share_ids(run):
    control, _ = run("lmf-asks-gnbs-in-turn", "extract control_same_slot.pcap")
    times = [epoch["toa_ns"] for epoch in control]
    assert np.shape(times) == (10, 8)
    for case, name in ("lmf-asks-gnbs-in-turn", "in_turn"), ("trp-id-per-gnb", "two_gnbs"):
        assert [epoch["toa_ns"] for epoch in run(case, f"extract {name}.pcap")[0]] == times
        (summary,), said = run(case, f"replay {name}.pcap --site eight-trp-hall")
        assert (summary["epochs"], summary["decoded"]) == (10, 10)
        assert ("[1, 2, 3, 4] of gNB 192.0.2.2 as [5, 6, 7, 8]" in said) == (name == "two_gnbs")
    stated = "--gnb-id 192.0.2.1=1 --gnb-id 192.0.2.2=2"
    assert not run("trp-id-per-gnb", f"replay two_gnbs.pcap --site eight-trp-hall {stated}")[1]


def test_datagrams_seen_twice_count_once(run):
    (summary,), said = run("udp-seen-twice", "replay any.pcap --site square-100")
    assert (summary["epochs"], summary["decoded"], "tcpdump -i any: 10" in said) == (10, 10, True)


def test_ngap_without_ip(run):
    epochs, _ = run("pcap-without-ip", "extract gnb_ngap.pcap")
    assert [epoch["frame"] for epoch in epochs] == [100, 108]
    assert epochs[0]["toa_ns"] == pytest.approx([100.20, 190.73, 139.87, -114.44], abs=0.005)


def test_a_measurement_id_is_not_an_rnti(cli, shared_data):
    capture = shared_data / "oai/nrppa_2025/n2/registered_ue.pcap"
    epochs = map(json.loads, cli("extract", capture, "--json").stdout.splitlines())
    assert [(epoch["rnti"], epoch["measurement_id"]) for epoch in epochs] == [(0, 7)] * 11
    assert "0x0006" not in cli("extract", capture).stdout + cli("inspect", capture).stdout


@pytest.mark.parametrize(
    ("case", "accesses", "guessed"),
    [
        ("numerology-assumed", [(10, 780.7, 0x1A2B, True)], False),
        ("fr2", [(31, 302.5, 0x4601, False)], False),
        (
            "success-given-to-wrong-access",
            [(3, 117.1, 0xAA01, True), (27, 1054, 0xBB02, False)],
            True,
        ),
        ("completion-not-recognised", [(5, 195.2, 0x4001, True), (9, 351.3, 0x5002, True)], False),
        ("newer-ue-log", [(12, 468.4, None, True)], True),
    ],
)
def test_timing_advances(run, case, accesses, guessed):
    found, said = run(f"ta-{case}", f"ta-check {'ue' if 'ue-log' in case else 'gnb'}.log")
    facts = [(c["ta"], round(c["distance_m"], 1), c["rnti"], c["completed"]) for c in found]
    assert (facts, "mu = 1 was assumed" in said) == (accesses, guessed)


def test_a_numerology_that_the_log_contradicts(run):
    assert "shows mu = 3" in run("ta-fr2", "ta-check gnb.log --mu 1", status=2)[1]
    assert "has slot 19" in run("ta-success-given-to-wrong-access", "ta-check gnb.log --mu 0", 2)[1]


@pytest.mark.parametrize(("version", "toa_ns"), [("nrppa", None), ("mqtt", -1), ("", None)])
def test_a_failed_antenna_in_the_mac_log(run, version, toa_ns):
    flag = version and f"--oai-version {version}"
    epochs, said = run("nrppa-branch-mac-log-failed-antenna", f"extract gnb.log {flag}")
    assert [epoch["toa_ns"] for epoch in epochs] == [[120, 285, toa_ns, 243]] * 5
    assert ("--oai-version" in said) == (not version)


def test_the_fft_size_overrules_the_sites_rate(run):
    case = "prs-rate-not-checked-against-fft"
    (summary,), said = run(case, "replay ue.log --site site.toml --truth truth.csv")
    assert summary["position_error_m"]["max"] == 0
    assert "122.88 Msps does not fit its FFT size of 2048" in said
    assert "is 61.44e6" in run(case, "extract ue.log --sample-rate 122.88e6 --mu 1", status=2)[1]


def test_mqtt_with_zero_delay_in_the_middle(run):
    epochs, said = run("mqtt-srs-mqtt-dev", "extract broker.txt --sample-rate 122.88e6")
    assert epochs[0]["toa_ns"] == pytest.approx([122.07, 284.83, 358.07, 244.14], abs=0.005)
    assert not said
    assert (
        "cyclic prefix"
        in run("mqtt-srs-mqtt-dev", "extract broker.txt --sample-rate 92.16e6", 2)[1]
    )


def test_prose_is_not_nrppa(run):
    assert "not that of a known format" in run("prose-taken-for-nrppa", "inspect other.log", 2)[1]
