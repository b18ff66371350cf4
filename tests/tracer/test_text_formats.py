import json

import numpy as np
import pytest

from oai_tracer import InputError
from tests.tracer.builders import SAMPLE_NS, channel, read, toas

TEXTLOG = "".join(
    f"00:56:40.500000000 [1797728357]: GNB_PHY_UL_SRS_TOA_NS gNB_ID 0 rnti 4660 frame {frame} "
    "subframe 8 toa_ns {buffer size:4 [7a 00 00 80 ]}\n"
    for frame in (496, 504, 512)
)
GNB_LOG = "".join(
    f"\x1b[0m\x1b[34m[NR_PHY]   {line}\n"
    for frame in (8, 16)
    for line in (
        f"({frame}.9) gNB is waiting for SRS, id = 0",
        "[first] srs_toa_ns[0] = 120",
        "[first] srs_toa_ns[1] = 65535",
        "[second] srs_toa_ns[0] = 120",
        f"({frame}.9) gNB is waiting for SRS, id = 1",
        "[first] srs_toa_ns[0] = -48",
        "[first] srs_toa_ns[1] = 354",
        f"({frame}.9) UL_info->srs_ind.pdu_list[0].rnti: 0x1234",
        f"({frame}.9) UL_info->srs_ind.pdu_list[1].rnti: 0xcafe",
        "ToA[0] = 120  k1[0] = 492630",
    )
)
PRS_LOG = "".join(
    f"[gNB {gnb}][rsc 0][Rx 0][sfn {frame}][slot {2 + gnb}] DL PRS ToA ==> -3.5 / 2048 samples, "
    f"peak channel power {power} dBm, SNR +4.0 dB, rsrp +nan dBm\n\n"
    for frame, gnb, power in [
        (1, 1, -54.5),
        (2, 0, -54.5),
        (2, 1, "-inf"),
        (3, 0, -50),
        (3, 1, -50),
    ]
)


def mqtt(paths_by_antenna):
    lines = []
    for antenna, paths in enumerate(paths_by_antenna):
        response = np.abs(np.fft.ifft(np.fft.ifftshift(channel(paths)))) * 9000
        message = {"peak_index": int(response.argmax()), "peak_val": int(response.max())}
        message |= {"source": 0, "antenna_index": antenna}
        lines.append(json.dumps({**message, "ch_est_T": [*map(int, response), *[99999] * 2048]}))
    return "".join(f"srs_toa_ns {line}\n" for line in lines)


def test_textlog_with_buffers():
    epochs, warned = read("connecting to 127.0.0.1:2021\n" + TEXTLOG)
    assert [(e.frame, e.rnti, e.toa_ns) for e in epochs[:1]] == [(496, 4660, (122, None))]
    assert (len(epochs), epochs[0].time_s, warned) == (3, 1797728357.5, [])


@pytest.mark.parametrize(
    "text",
    [
        TEXTLOG.replace(" [7a 00 00 80 ]", ""),
        "t,rnti,frame,subframe\n00:59:17.405650,4660,320,8\n",
        "[NR_MAC] Frame.Slot 128.0\n",
    ],
)
def test_text_without_times_of_arrival_names_the_record_command(text):
    with pytest.raises(InputError, match=r"record -d T_messages.txt .* -on GNB_PHY_UL_SRS_TOA_NS"):
        read(text)


def test_a_log_of_two_ues_counts_each_measurement_once():
    epochs, warned = read(GNB_LOG)
    assert [(e.frame, e.slot, e.rnti, e.toa_ns) for e in epochs] == [
        (frame, 9, rnti, toa_ns)
        for frame in (8, 16)
        for rnti, toa_ns in ((0x1234, (120, None)), (0xCAFE, (-48, 354)))
    ]
    assert not warned


def test_a_number_cut_short_is_not_taken():
    epochs, (warning,) = read(GNB_LOG[: GNB_LOG.rindex("354") + 2])
    assert [epoch.toa_ns for epoch in epochs] == [(120, None), (-48, 354), (120, None)]
    assert "unfinished epochs dropped: 1" in warning


@pytest.mark.parametrize(
    ("lines", "trp_ids"),
    [
        (
            [
                "TRP 7, ToA  12, mu 1, k value 5",
                "Invalid Measurement: TRP 9, ToA -32768, k value 1",
            ],
            (7, 9),
        ),
        (["TRP 0: ToA: 12", "TRP 1: ToA: -32768"], None),
        (["ToA[0] = 12  [MAC] k1[0] = 492524", "ToA[1] = -1  [MAC] k1[1] = 492511"], None),
    ],
)
def test_mac_level_lines(lines, trp_ids):
    epochs, _ = read("".join(f"[NR_MAC] {line}\n" for line in lines) * 2)
    assert [(e.frame, e.toa_ns, e.trp_ids) for e in epochs] == [
        (f, (12, None), trp_ids) for f in (0, 1)
    ]


def test_prs_epochs_have_a_column_per_gnb_and_no_invalid_reading():
    toa = pytest.approx(-3.5 * SAMPLE_NS)
    epochs, (warning,) = read(PRS_LOG)
    assert [epoch.toa_ns for epoch in epochs] == [(None, toa), (toa, None), (toa, toa)]
    assert "61.44 Msps was assumed" in warning
    assert read(PRS_LOG, sample_rate_hz=61.44e6) == (epochs, [])


def test_mqtt_wraps_negative_delays_and_refines_to_the_first_path():
    text = mqtt([[(-3, 1)], [(10, 0.5), (20, 1)], []]) * 2
    own = np.array(toas(text, sample_rate_hz=61.44e6), float) / SAMPLE_NS
    refined = np.array(toas(text, sample_rate_hz=61.44e6, toa="refined"), float) / SAMPLE_NS
    assert own == pytest.approx(np.array([[-3, 20, np.nan]] * 2), nan_ok=True)
    assert refined == pytest.approx(np.array([[-3, 10, np.nan]] * 2), abs=0.2, nan_ok=True)
    epochs, warned = read(text.split("\n", 1)[1])
    assert len(epochs) == 1
    assert ["missing: 1" in warned[0], "--sample-rate" in warned[1]] == [True, True]


@pytest.mark.parametrize(
    ("version", "text", "recording"),
    [
        ("develop_2026w11", "textlog_full_rawtime.txt.xz", "t_socket/gnb_to_tracer.bin.xz"),
        ("develop_2026w11", "textlog_toa_pos_20_30.txt", "srs_4rx/pos_20_30.raw.xz"),
        ("nrppa_2025", "textlog_full_rawtime.txt.xz", "t_socket/gnb_to_tracer.bin.xz"),
        ("nrppa_2025", "textlog_toa_pos_20_30.txt.xz", "srs_4rx/pos_20_30.raw.xz"),
    ],
)
def test_real_textlog_equals_its_recording(shared_data, version, text, recording):
    folder = shared_data / "oai" / version
    ours, theirs = (
        [(e.frame, e.slot, e.rnti, e.toa_ns) for e in read(path)[0]]
        for path in (folder / "tool_output" / text, folder / recording)
    )
    assert ours == theirs


def test_real_console_logs_and_files_without_times(shared_data):
    log = "stdout/gnb_srs_toa_pos_20_30.log"
    assert toas(shared_data / "oai/develop_2026w11" / log) == [(122, 284, 358, 244)] * 2
    assert toas(shared_data / "oai/nrppa_2025" / log) == [(120, 284, 354, 242)] * 2
    patterns = "oai/*/tool_output/*.csv", "oai/*/tool_output/textlog_plain.txt", "captures/*/*.raw"
    paths = [path for pattern in patterns for path in shared_data.glob(pattern)]
    assert len(paths) == 7
    for path in paths:
        with pytest.raises(InputError, match="record -d"):
            read(path)


def test_real_prs_logs_give_the_published_counts(shared_data):
    four = toas(shared_data / "measured/oai-prs-4gnb-2023/experiments/exp0_40mhz_0.txt")
    three = toas(shared_data / "measured/oai-prs-3gnb-2022/exp4/prs_rx_4")
    assert sum(None not in epoch for epoch in four) == 152
    assert (len(three), three[0][0]) == (1494, pytest.approx(26115 / 16 / 92.16e-3))
