"""An input that is cut, repeated or reordered gives the right epochs, a warning or a refusal."""

import itertools
import struct

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from oai_codec.ngap import wrap_ngap
from oai_codec.nrppa import encode_pdu
from oai_codec.nrppa.model import Report, Result, Rtoa, TrpItem
from tests.tracer.builders import read, read_or_refuse
from tests.tracer.test_fapi import frame

EPOCHS, TRPS = range(8), range(4)


def value(epoch, trp):
    return 100 * epoch + 10 * trp + 105


def ip(protocol, host, payload):
    head = struct.pack(">BxH5xB2x", 0x45, 20 + len(payload), protocol)
    return head + bytes([127, 0, 0, host, 127, 0, 0, 99]) + payload


def packet(time_s, data):
    return struct.pack("<IIII", int(time_s), int(time_s % 1 * 1e6), len(data), len(data)) + data


def capture_head(link_type=101):
    return struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 1 << 16, link_type)


def p7(epoch):
    body = struct.pack(">HHBHB4h", 8 * epoch, 8, 1, 7, 4, *(value(epoch, trp) for trp in TRPS))
    data = frame(body, 0x300)
    return packet(
        epoch / 12, ip(17, 1, struct.pack(">HHHH", 50010, 50011, 8 + len(data), 0) + data)
    )


def sctp(tsn, data, port=5000):
    chunk = struct.pack(">BBHIHHI", 0, 3, 16 + len(data), tsn, 0, 0, 60) + data
    return struct.pack(">HHII", port, 38412, 1, 0) + chunk


def answer(frame_number, values, lmf_id=1):
    items = (TrpItem(n, (Result(Rtoa(1, 492512 + v), frame_number, 8),)) for n, v in values.items())
    return wrap_ngap(encode_pdu(Report(tuple(items), "response", lmf_id=lmf_id)))


def n2(epoch, gnb):
    """Two gNBs, each with the TRP ids 1 and 2, asked in turn."""
    values = {n + 1: value(epoch, 2 * gnb + n) for n in range(2)}
    data = sctp(2 * epoch + gnb, answer(40 * epoch + 8 * gnb, values))
    return packet(0.4 * epoch + 0.08 * gnb, ip(132, gnb + 1, data))


def lines(head, form):
    return head.encode(), [form(e, n, value(e, n)).encode() + b"\n" for e in EPOCHS for n in TRPS]


def srs_log(epoch, antenna, toa):
    due = f"[NR_PHY] ({8 * epoch}.8) gNB is waiting for SRS, id = 0\n" * (antenna == 0)
    return f"{due}[NR_PHY] [first] srs_toa_ns[{antenna}] = {toa}"


INPUTS = {  # a head, and the records after it
    "wide": (
        b"time,toa1_ns,toa2_ns,toa3_ns,toa4_ns\n",
        [f"{e},{','.join(str(value(e, n)) for n in TRPS)}\n".encode() for e in EPOCHS],
    ),
    "long": lines("time,trp,toa_ns\n", lambda e, n, v: f"{e},{n + 1},{v}"),
    "by epoch": lines("epoch,trp,toa_ns\n", lambda e, n, v: f"{e},{n + 1},{v}"),
    "by frame": lines("frame,gnb,ant,toa_ns\n", lambda e, n, v: f"{8 * e},{n // 2},{n % 2},{v}"),
    "rounds": lines("time,trp,toa_ns\n", lambda e, n, v: f"{e / 10 + n / 1000},{n + 1},{v}"),
    "srs": lines("", srs_log),
    "prs": lines(
        "",
        lambda e, n, v: (
            f"[gNB {n}][rsc 0][Rx 0][sfn {e}][slot 2] DL PRS ToA ==> {v} / 2048 "
            "samples, peak channel power -50 dBm"
        ),
    ),
    "p7": (capture_head(), [p7(epoch) for epoch in EPOCHS]),
    "n2": (capture_head(), [n2(epoch, gnb) for epoch in EPOCHS for gnb in range(2)]),
}


@st.composite
def mishaps(draw, records):
    """One stretch of records is lost, repeated, reversed or moved."""
    start, stop = sorted(draw(st.lists(st.integers(0, len(records)), min_size=2, max_size=2)))
    before, own, after = records[:start], records[start:stop], records[stop:]
    doubled = [record for record in own for _ in range(2)]
    middles = [], own + own, doubled, own[::-1]
    return draw(
        st.sampled_from([*(before + m + after for m in middles), own, before + after + own])
    )


@pytest.mark.parametrize("name", INPUTS)
@given(data=st.data())
@settings(max_examples=100)
def test_no_silent_misread(name, data):
    head, records = INPUTS[name]
    whole, warned = read(head + b"".join(records), sample_rate_hz=61.44e6)
    assert (len(whole), len(whole[0].toa_ns), warned) == (8, 4, [])
    owner = {toa: number for number, epoch in enumerate(whole) for toa in epoch.toa_ns}
    kept = data.draw(mishaps(records))
    if name == "srs":  # its lines name no occasion, so nothing shows a seam between two antennas
        steps = [(records.index(b) - records.index(a), b) for a, b in itertools.pairwise(kept)]
        assume(all(step == 1 or step % 4 != 1 or b"waiting" in line for step, line in steps))
    epochs, said = read_or_refuse(head + b"".join(kept), sample_rate_hz=61.44e6)
    if not said:
        owners = [{owner[toa] for toa in epoch.toa_ns if toa is not None} for epoch in epochs]
        assert all(len(own) == 1 for own in owners), "an epoch mixes two"
        order = [min(own) for own in owners]
        assert order == sorted(set(order)), "an epoch is doubled, split or out of order"
        heard = sum(toa is not None for epoch in epochs for toa in epoch.toa_ns)
        assert heard == len(set(kept)) * 32 // len(records), "a time was lost"
