import shutil
import struct
import subprocess
import zlib

import pytest
from scapy.layers.inet import UDP, fragment
from scapy.layers.inet6 import IPv6, IPv6ExtHdrFragment, fragment6
from scapy.layers.l2 import CookedLinux, CookedLinuxV2, Dot1Q
from scapy.utils import PcapNgWriter, rdpcap

from oai_bridge import DATA_DIR
from oai_tracer import InputError
from oai_tracer.fapi import layers
from tests.tracer.builders import ETHER, HOSTS, P7, pcap, read, toas

SHIPPED = DATA_DIR / "nfapi_2025.pcap"
DATAGRAMS = [bytes(packet[UDP].payload) for packet in rdpcap(str(SHIPPED))]
EXPECTED = [
    (122,),
    (None,),
    (120, 284, 354, 242),
    (0, -48, -170, -325),
    (120, 284, None, 242),
    (270, 83, 290),
]


def frame(body, message_id=0x88, header=18, order=">", word=0, checked=True):
    """Framing written from the format's description, apart from the layers under test."""
    if header == 8:
        return struct.pack(f"{order}BBHI", 1, 0, message_id, len(body)) + body
    start = struct.pack(
        f"{order}HH{'I' if header == 18 else 'H'}H", 1, message_id, header + len(body), word
    )
    checksum = ~zlib.crc32(start + bytes(4) + body) & 0xFFFFFFFF
    return start + struct.pack(f"{order}II", checksum * checked, 77) + body


def srs(order=">", ta=31, nsec=5, usage=1, tag=0, length=0, value=b"", pdus=1):
    pdu = struct.pack(f"{order}IHHhBBHI", 7, 0x1234, ta, nsec, usage, 1, tag, length) + value
    return struct.pack(f"{order}HHHB", 368, 8, 0, pdus) + pdu * pdus


def capture(*datagrams):
    return pcap(ETHER / HOSTS / P7 / datagram for datagram in datagrams)


def pcapng(datagrams):
    """Big endian, with nanosecond times: the forms that the writers at hand do not produce."""

    def block(kind, body):
        size = struct.pack(">I", 12 + len(body) + -len(body) % 4)
        return struct.pack(">I", kind) + size + body + bytes(-len(body) % 4) + size

    data = block(0x0A0D0D0A, struct.pack(">IHHq", 0x1A2B3C4D, 1, 0, -1))
    data += block(1, struct.pack(">HHIHHB", 101, 0, 0, 9, 1, 9))
    for packet in (bytes(HOSTS / P7 / datagram) for datagram in datagrams):
        data += block(6, struct.pack(">5I", 0, 0, 10**9, len(packet), len(packet)) + packet)
    return data


def test_bytes_from_oais_packer():
    epochs, warned = read(SHIPPED)
    assert [epoch.toa_ns for epoch in epochs] == EXPECTED
    assert (epochs[2].frame, epochs[2].slot, epochs[2].rnti, warned) == (240, 9, 0xCAFE, [])


def test_the_layers_rebuild_oais_bytes():
    for datagram in DATAGRAMS:
        message = layers.dissect(datagram)
        assert isinstance(message, layers.Nfapi16)
        del message.length, message.checksum, message.message_id
        assert bytes(message) == datagram
    assert layers.dissect(DATAGRAMS[2])[layers.SrsIndication].pdus[0].antenna_toas_ns()[1] == 284
    pdu = layers.RachPdu(slot=19, rssi=200, snr=255)
    pdu.preambles = [layers.Preamble(preamble_index=63, ta=31, power=2**32 - 1)]
    assert (
        bytes(layers.Nfapi16() / layers.RachIndication(sfn=135, slot=19, pdus=[pdu]))
        == DATAGRAMS[6]
    )
    with pytest.raises(InputError):
        layers.dissect(b"something else")


def test_real_messages_as_hex_text(shared_data):
    assert toas(shared_data / "oai/nrppa_2025/fapi/messages.txt") == EXPECTED
    assert toas(shared_data / "oai/develop_2026w11/fapi/p7.pcap") == EXPECTED[:2]
    assert (
        toas(shared_data / "oai/develop_2026w11/fapi/messages.txt") == [(122,)] * 2 + [(None,)] * 2
    )


@pytest.mark.parametrize("checked", [True, False])
@pytest.mark.parametrize("order", "><")
@pytest.mark.parametrize("header", [8, 16, 18])
def test_every_header_byte_order_and_toa_form(header, order, checked):
    report = bytes.fromhex("020001000000fdff" if order == ">" else "01000200fdff0000")  # 1, 2, -3
    bodies = [
        (0x88, srs(order, usage=4, length=6, value=report, pdus=2)),
        (0x88, srs(order, usage=4, length=6, value=report + bytes(16), pdus=2)),
        (0x300, struct.pack(f"{order}HHBHB3hHBh", 1, 8, 2, 5, 3, 1, 2, -3, 6, 1, -32768)),
        (0x300, struct.pack(f"{order}HHHB3h", 2, 8, 5, 3, 1, 2, -3)),
    ]
    datagrams = [frame(body, number, header, order, checked=checked) for number, body in bodies]
    epochs, warned = read(capture(*datagrams))
    assert [epoch.toa_ns for epoch in epochs] == [(1, 2, -3)] * 5 + [(None,), (1, 2, -3)]
    assert not warned
    assert layers.dissect(datagrams[3])[layers.FlatToaIndication].toa_ns == [1, 2, -3]


def test_aerials_report_after_an_offset():
    assert (
        toas(capture(frame(srs("<", tag=2, length=5, value=bytes(9), pdus=2), order="<")))
        == [(5,)] * 2
    )


def test_the_toa_message_replaces_the_first_antennas_value():
    vendor = frame(struct.pack(">HHBHB2h", 368, 8, 1, 0x1234, 2, 5, 6), 0x300)
    assert toas(capture(frame(srs()), vendor)) == toas(capture(vendor, frame(srs()))) == [(5, 6)]


def test_a_wrong_nanosecond_field_is_not_trusted():
    (epoch,), (warning,) = read(capture(frame(srs(ta=35, nsec=2))))
    assert epoch.toa_ns == pytest.approx((4 * 260.417,), abs=0.01)
    assert "timing_advance_offset_nsec is wrong" in warning
    assert toas(capture(frame(srs(ta=0xFFFF, nsec=-1)))) == [(None,)]
    assert toas(capture(frame(srs(ta=35, nsec=2))), oai_version="2026") == [(2,)]
    assert toas(capture(frame(srs(ta=31, nsec=9))), oai_version="2025") == [(0,)]


@pytest.mark.parametrize("words", [(0x8090, 0x8190, 0x0290), (0x83, 0x93, 0x23)])
def test_segments_in_any_order_and_a_lost_one(words):
    body = srs(length=40, value=bytes(40))
    a, b, c = (frame(body[25 * i : 25 * i + 25], word=word) for i, word in enumerate(words))
    for order in (a, b, c), (c, a, b), (a, b, c, c, a, b):
        assert toas(capture(*order, frame(body, word=0x90))) == [(5,)] * 2
    epochs, (warning,) = read(capture(a, c, frame(body)))
    assert len(epochs) == 1
    assert "segments dropped because the rest of their message is missing: 2" in warning


def test_damaged_messages_are_counted_by_cause():
    good = frame(srs())
    snapped = bytes(ETHER / HOSTS / P7 / good)[:-4]
    data = capture(good[:-1] + b"\1", good[:-1], frame(srs()[:-4]), b"not FAPI", good)
    epochs, warned = read(data + pcap([snapped])[24:])
    assert len(epochs) == 1
    for cause in "checksum is wrong", "length is wrong", "malformed", "cut short":
        assert sum(cause in warning for warning in warned) == 1


def test_link_layers_and_ip_fragments():
    datagram = P7 / frame(srs(length=3000, value=bytes(3000)))
    ipv6 = IPv6(src="::1", dst="::1") / IPv6ExtHdrFragment(id=1) / datagram
    for linktype, link in (1, ETHER / Dot1Q()), (113, CookedLinux()), (276, CookedLinuxV2()):
        for pieces in fragment(HOSTS / datagram, 1200)[::-1], fragment6(ipv6, 1280):
            assert len(pieces) == 3
            if linktype != 1:
                link.proto = 0x86DD if IPv6 in pieces[0] else 0x0800
            assert toas(pcap([link / piece for piece in pieces], linktype)) == [(5,)]
    assert toas(pcap([HOSTS / datagram], 101)) == [(5,)]


def test_pcapng(tmp_path):
    assert [(e.toa_ns, e.time_s) for e in read(pcapng(DATAGRAMS))[0]] == [(t, 1) for t in EXPECTED]
    with PcapNgWriter(str(tmp_path / "a")) as writer:
        writer.write(rdpcap(str(SHIPPED)))
    assert toas((tmp_path / "a").read_bytes() * 2) == EXPECTED  # two sections, and one repeats


@pytest.mark.skipif(not shutil.which("editcap"), reason="needs Wireshark's editcap")
@pytest.mark.parametrize("kind", ["pcapng", "nsecpcap"])
def test_containers_from_wireshark(tmp_path, kind):
    subprocess.run(["editcap", "-F", kind, SHIPPED, tmp_path / "a"], check=True)
    epochs, expected = read(tmp_path / "a")[0], read(SHIPPED)[0]
    assert [epoch.toa_ns for epoch in epochs] == EXPECTED
    assert [e.time_s for e in epochs] == pytest.approx([e.time_s for e in expected], abs=1e-5)
