import io
import textwrap

import pytest
from scapy.layers.sctp import SCTP, SCTPChunkData, SCTPChunkSACK

from oai_bridge import DATA_DIR
from oai_bridge.inputs import nrppa_pdus
from oai_codec.ngap import wrap_ngap
from oai_codec.nrppa import encode_pdu
from oai_codec.nrppa.model import Report, Result, Rtoa, TrpItem
from oai_tracer import InputError
from tests.tracer.builders import ETHER, HOSTS, pcap, read, toas

# MeasurementResponse, frame 100, slot 8: TRP 1 has k1 = 492610 and TRP 2 has k1 = 492512.
LIST = "002a001d040000000000040c078442000064280000010000040c0783e000006428"
STANDARD = bytes.fromhex("200b000005320000030027000300000600280003000008" + LIST)
LEGACY = bytes.fromhex("200b00000530000003002700020006002800020008" + LIST)
OTHER = bytes.fromhex("000900007b03000000")
TC_NS = 1 / 1.96608


def report(values, frame=0, lmf_id=1, k=1):
    items = (TrpItem(trp, (Result(Rtoa(k, v), frame, 8),)) for trp, v in values.items())
    return encode_pdu(Report(tuple(items), lmf_id=lmf_id))


def chunk(tsn, data, first=1, last=1):
    return SCTPChunkData(tsn=tsn, proto_id=60, beginning=first, ending=last, data=data)


def sctp(*chunks):
    return ETHER / HOSTS / SCTP(sport=5000, dport=38412, tag=1) / b"".join(map(bytes, chunks))


def ngap_capture(*pdus):
    return pcap(sctp(chunk(tsn, wrap_ngap(pdu))) for tsn, pdu in enumerate(pdus))


def dump(data, row):
    return "".join(row(at, data[at : at + 16]) + "\n" for at in range(0, len(data), 16))


@pytest.mark.parametrize(
    "write",
    [
        lambda pdu: pdu,
        lambda pdu: pdu.hex() + "\n",
        lambda pdu: f"# a comment\nresponse: 0x{pdu.hex().upper()}\r\n",
        lambda pdu: pdu.hex(":") + "\n",
        lambda pdu: textwrap.fill(pdu.hex(), 60) + "\n",
        lambda pdu: wrap_ngap(pdu).hex(" ") + "\n",
        lambda pdu: dump(pdu, lambda at, b: f"{at:08x}: {b.hex(' ', -2):39}  face.."),
        lambda pdu: dump(pdu, lambda at, b: f"{at:04x}   {b.hex(' '):47}   ab"),
        lambda pdu: (
            dump(pdu, lambda at, b: f"{at:08x}  {b[:8].hex(' ')}  {b[8:].hex(' ')}  |..|")
            + f"{len(pdu):08x}\n"
        ),
    ],
)
def test_both_grammars_in_every_kind_of_dump(write):
    data = write(STANDARD) + write(LEGACY)
    epochs, warned = read(data)
    assert [(e.frame, e.slot, e.trp_ids) for e in epochs] == [(100, 8, (1, 2))] * 2
    assert [e.toa_ns for e in epochs] == [pytest.approx((195 * TC_NS, -TC_NS))] * 2
    assert not warned
    data = data if isinstance(data, bytes) else data.encode()
    assert list(nrppa_pdus(io.BytesIO(data))) == [STANDARD, LEGACY]


@pytest.mark.parametrize("k", range(-6, 6))
def test_every_step(k):
    value = int((985024 + 640) * 2.0**-k)
    assert toas(report({1: value}, k=k)) == [pytest.approx(((640 - 2.0**k / 2) * TC_NS,))]


def test_additional_paths_leave_the_first_path_alone():
    item = TrpItem(1, (Result(Rtoa(1, 492610, ((1, 4200),)), 0, 8),))
    assert toas(encode_pdu(Report((item,)))) == toas(report({1: 492610}))


def test_bundled_fragmented_and_retransmitted_chunks():
    a, b, c = (wrap_ngap(report({1: 492600 + frame}, frame)) for frame in (0, 8, 16))
    packets = [
        sctp(SCTPChunkSACK(), chunk(1, a), chunk(2, wrap_ngap(OTHER)), chunk(3, b[:9], last=0)),
        sctp(chunk(5, b[20:], first=0)),
        sctp(chunk(1, a), chunk(4, b[9:20], 0, 0), chunk(6, c), chunk(7, c[:9], last=0)),
    ]
    epochs, warned = read(pcap(packets))
    assert [epoch.frame for epoch in epochs] == [0, 8, 16]
    for cause in "PositioningInformationExchange", "repeat an earlier", "message is missing":
        assert sum(cause in warning for warning in warned) == 1
    assert len(list(nrppa_pdus(io.BytesIO(pcap([sctp(chunk(1, a), chunk(2, b))]))))) == 2


def test_several_gnbs_and_ues_are_joined_across_the_frame_wrap():
    pdus = [
        report({trp: 492512 + 10 * count + ue}, 128 * count % 1024, ue)
        for count in range(20)
        for trp in (5, 3)
        for ue in ((1, 2) if trp == 5 else (2, 1))
        if (count, trp, ue) != (0, 3, 1)
    ]
    epochs, warned = read(ngap_capture(*pdus), oai_version="2026")
    steps = [[toa and round(toa / TC_NS / 2) for toa in epoch.toa_ns] for epoch in epochs]
    assert steps == [[None, 1], *[[10 * n + ue] * 2 for n in range(20) for ue in (1, 2)][1:]]
    assert ({epoch.trp_ids for epoch in epochs}, warned) == ({(3, 5)}, [])


def test_gnbs_with_their_own_measurement_ids_are_joined_with_a_warning():
    (epoch,), (warning,) = read(ngap_capture(report({1: 9}, lmf_id=4), report({2: 9}, lmf_id=5)))
    assert epoch.trp_ids == (1, 2)
    assert "measurement ids differ: 1" in warning


def test_a_replays_standard_capture_reads_back(cli, tmp_path):
    walk = DATA_DIR / "walk_a.raw"
    cli("replay", walk, "--site", "square-100", "--capture-layout", "standard", "--out", tmp_path)
    epochs, warned = read(tmp_path / "reports.pcap")
    assert [(e.frame, e.rnti, e.toa_ns) for e in epochs] == [
        (e.frame, e.rnti, pytest.approx(e.toa_ns, abs=1.001 * TC_NS)) for e in read(walk)[0]
    ]
    assert not warned


def test_disguised_failures():
    pdu = report({1: 492511, 2: 460300, 3: 985025})

    def heard(**options):
        (epoch,), warned = read(pdu, **options)
        return [toa is not None for toa in epoch.toa_ns], sum("--oai-version" in w for w in warned)

    assert heard() == ([True, True, False], 2)
    assert heard(oai_version="nrppa") == ([False, True, False], 0)
    assert heard(oai_version="mqtt") == ([True, False, False], 0)


def test_a_cut_line_costs_only_its_own_pdu():
    epochs, (warning,) = read(f"{STANDARD[:30].hex()}\n{LEGACY.hex()}\n")
    assert len(epochs) == 1
    assert "malformed: 1 (first: line 1" in warning


def test_other_procedures_are_named():
    with pytest.raises(InputError, match="PositioningInformationExchange"):
        read(OTHER.hex())
