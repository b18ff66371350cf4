"""Which gNB, TRP, fix and access a message belongs to."""

import io
import struct

import numpy as np
import pytest

from oai_bridge import BridgeError, load_site, read_blocks
from oai_bridge.inputs.antennas import in_site_order, site_ids
from oai_bridge.replays.join import join_inputs
from oai_tracer import InputWarning
from oai_tracer.accesses import read_accesses
from tests.tracer.builders import read
from tests.tracer.test_disorder import answer, capture_head, ip, packet, sctp

HALL, SQUARE = load_site("eight-trp-hall"), load_site("square-100")
# Of a real OAI gNB with the id 0xe00
NG_SETUP = bytes.fromhex(
    "00150033000004001b00090000f110300000e000005240090300674e422d4f4149"
    "0066000d00000000010000f110000000080015400100"
)


def n2(*messages):
    """From (seconds, host, port, NGAP)."""
    return capture_head() + b"".join(
        packet(time_s, ip(132, host, sctp(tsn, data, port)))
        for tsn, (time_s, host, port, data) in enumerate(messages)
    )


def blocks(text):
    return read_blocks(io.BytesIO(text.encode() if isinstance(text, str) else text))


def test_gnbs_are_known_by_ng_setup_address_or_port():
    first, second = answer(0, {1: 5}), answer(0, {1: 9})
    (epoch,), _ = read(n2((0, 2, 1, NG_SETUP), (1, 2, 1, first), (1, 1, 1, second)))
    assert epoch.gnb_trps == (("127.0.0.1", 1), ("3584", 1))
    (epoch,), _ = read(n2((1, 1, 1, first), (1, 1, 2, second)))
    assert epoch.gnb_trps == (("127.0.0.1", 1), ("127.0.0.1:2", 1))
    restarted, _ = read(n2((1, 1, 1, first), (30, 1, 2, second)))
    assert [epoch.trp_ids for epoch in restarted] == [(1,), (1,)]
    assert "different gNBs'" in read(first + second)[1][0]


def test_fixes_of_three_gnbs_with_a_lost_answer_and_their_own_frame_counts():
    messages = [
        (3 * fix + gnb / 5, gnb, 1, answer((300 * fix + 77 * gnb) % 1024, {gnb: fix}, fix // 2 + 1))
        for fix in range(5)
        for gnb in (1, 2, 3)
        if (fix, gnb) != (2, 3)
    ]
    epochs, _ = read(n2(*messages), oai_version="2026")
    fixes = [[toa and round(toa) for toa in epoch.toa_ns] for epoch in epochs]
    assert fixes == [[0, 0, 0], [1, 1, 1], [2, 2, None], [3, 3, 3], [4, 4, 4]]


NGAP = answer(0, {1: 5})
VXLAN = b"\x08" + bytes(19) + b"\x08\0" + ip(132, 1, sctp(0, NGAP))


@pytest.mark.parametrize(
    ("link_type", "data"),
    [
        (152, NGAP),
        (248, sctp(0, NGAP)),
        (252, b"\0\x0c\0\x08ngap\0\0\0\0\0\x14\0\x04\x7f\0\0\x01\0\0\0\0" + NGAP),
        (252, b"\0\x0c\0\x04ip\0\0\0\0\0\0" + ip(132, 1, sctp(0, NGAP))),
        (101, ip(4, 2, ip(132, 1, sctp(0, NGAP)))),
        (101, ip(17, 2, struct.pack(">HHHH", 9, 4789, 8 + len(VXLAN), 0) + VXLAN)),
    ],
    ids=["srsRAN", "SCTP", "exported", "exported IP", "IP in IP", "VXLAN"],
)
def test_ngap_under_other_layers(link_type, data):
    (epoch,), warned = read(capture_head(link_type) + packet(0, data), oai_version="2026")
    assert (round(epoch.toa_ns[0]), warned) == (5, [])


def columns(**gnbs):
    return tuple((gnb[1:], number) for gnb, numbers in gnbs.items() for number in numbers)


def test_from_gnbs_and_their_numbers_to_a_site():
    assert site_ids(HALL, "", columns(g1=[0, 1, 3], g2=[1, 2, 3, 4])) == (1, 2, 4, 5, 6, 7, 8)
    with pytest.warns(InputWarning, match=r"of gNB x as \[1, 2, 3, 4\]"):
        assert site_ids(HALL, "", columns(g2=range(4), gx=range(4))) == (5, 6, 7, 8, 1, 2, 3, 4)
    for unclear in columns(g1=[1, 2], g2=[1, 2]), columns(g1=[1], g2=[1], g3=[1]):
        with pytest.raises(BridgeError, match="--gnb-id"):
            site_ids(HALL, "", unclear)


def test_joined_inputs_with_the_same_trp_ids_and_absolute_times():
    head = "frame,ue,trp1_ns,trp2_ns\n"
    parts = {"a": "8,Car,4000010,4000020\n", "b": "8,CAR,4000030,4000040\n"}
    with pytest.warns(InputWarning) as caught:
        (block,) = join_inputs(SQUARE, [(name, blocks(head + row)) for name, row in parts.items()])
    assert (block.toa_ns.tolist(), list(block.ue_names.values())) == ([[0, 10, 20, 30]], ["Car"])
    assert ["by their order" in str(warning.message) for warning in caught] == [True, False]


def test_times_that_cannot_come_from_the_site():
    head = "toa1_ns,toa2_ns,toa3_ns,toa4_ns\n"
    with pytest.warns(InputWarning, match="check --unit"):
        list(in_site_order(SQUARE, "", blocks(head + "99540,294420,375770,253830\n")))
    with pytest.raises(BridgeError, match="too large to keep their nanoseconds"):
        list(in_site_order(SQUARE, "", blocks(head + ",".join(["1.7e18"] * 4) + "\n")))
    with pytest.warns(InputWarning, match="common term"):
        (block,) = in_site_order(SQUARE, "", blocks(head + "-7000010,-7000020,,-7000000\n"))
    np.testing.assert_array_equal(block.toa_ns, [[10, 0, np.nan, 20]])


def test_a_log_without_frames_has_no_radio_time():
    for line in (
        "[NR_MAC] TRP 0: ToA: 12",
        "gNB id: 0, dl_toa: 26115, peak channel pwr: 12.6, snr: 4",
    ):
        assert [epoch.has_radio_time for epoch in read(f"{line}\n" * 2)[0]] == [False, False]


def outcomes(*lines):
    log = io.BytesIO("".join(f"[NR_MAC] {line}\n" for line in lines).encode())
    return [(access.ta, access.completed) for access in read_accesses(log)]


def preamble(frame, ta):
    return f"[RAPROC] {frame}.19 Initiating RA procedure with preamble {ta}, energy 9, delay {ta} "


def test_a_success_goes_to_its_rnti_or_to_none():
    success = "(UE RNTI 0xaa01) Received Ack of RA-Msg4. CBRA procedure succeeded!"
    named = "7.19 UE RA-RNTI 010b TC-RNTI {}: Activating RA process".format
    both = preamble(7, 3), preamble(7, 27)
    assert outcomes(*both, named("aa01"), named("bb02"), success) == [(3, True), (27, False)]
    assert outcomes(preamble(7, 3), named("bb02"), success) == [(3, False)]
    assert outcomes(preamble(7, 3), preamble(90, 27), success) == [(3, False), (27, True)]
    with pytest.warns(InputWarning, match="fit several preambles"):
        assert outcomes(*both, success) == [(3, None), (27, None)]


def test_a_ues_success_is_its_own_last_access():
    rar, success = "[UE {}] RAR 70.7 RAPID 6 absolute TA {} Msg3", "[UE 0] RA procedure succeeded"
    assert outcomes(rar.format(0, 4), rar.format(1, 9), success) == [(4, True), (9, False)]
    again = "[UE 0][RAPROC][90.7] Found RAR with the intended RAPID 6"
    assert outcomes(rar.format(0, 4), "received TA command 35", again, success) == [(4, False)]
