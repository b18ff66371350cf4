import contextlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from oai_codec import CodecError
from oai_codec import nrppa as n
from oai_codec.nrppa.fast.coder import Coder
from oai_codec.nrppa.fast.shapes import flatten
from oai_codec.nrppa.reference import decode_reference, encode_reference
from tests.codec import peer
from tests.codec.strategies import any_message, edgy, messages, reports

STANDARD = (
    "200b000005320000030027000300000600280003000008002a001d"
    "040000000000040c078442000064280000010000040c0783e000006428"
)
LEGACY = (
    "200b00000530000003002700020006002800020008002a001d"
    "040000000000040c078442000064280000010000040c0783e000006428"
)
WITH_UNKNOWN_IE = (
    "200b0000053c0000030027000300000600280003000008002a0027"
    "040000000000140c078442000064280000fde84004deadbeef0000010000040c0783e000006428"
)


def items(values):
    return tuple(n.TrpItem(i + 1, (n.Result(v, 100, 8),)) for i, v in enumerate(values))


def vector(grammar):
    return n.Report(items([n.Rtoa(1, 492610), n.Rtoa(1, 492512)]), "response", grammar, 5, 7, 9)


@pytest.mark.parametrize(("text", "grammar"), [(STANDARD, "standard"), (LEGACY, "legacy")])
def test_known_vectors(text, grammar):
    assert n.decode_pdu(bytes.fromhex(text)) == vector(grammar)
    assert n.encode_pdu(vector(grammar)).hex() == text


def test_the_example_in_the_manual():
    page = (Path(__file__).parents[2] / "docs" / "wire-format.md").read_text()
    lines = page.split("```text\n")[1].split("```")[0].splitlines()
    number = (1 + 31 * (2 + 31 * (3 + 31 * 4))).to_bytes(3)
    pdu = n.Report(items([n.Packed(0x1234, "colors", number)]), lmf_id=0x1235, ran_id=0x1235)
    assert bytes.fromhex("".join(line[:21] for line in lines)) == n.encode_pdu(pdu)


def test_unknown_ie_beside_a_result_is_skipped():
    assert n.decode_pdu(bytes.fromhex(WITH_UNKNOWN_IE)) == vector("standard")


@pytest.mark.parametrize(
    ("trps", "standard", "per_trp"), [(1, 42, 45), (3, 70, 79), (4, 84, 96), (8, 141, 166)]
)
def test_sizes_of_one_epoch(trps, standard, per_trp):
    data = n.encode_pdu(n.Report(items([n.Rtoa(1, 492610)] * trps)))
    results = {trp + 1: [peer.result(peer.rtoa(1, 492610))] for trp in range(trps)}
    assert data == peer.write(peer.report(results))
    assert len(data) == standard
    assert len(n.encode_pdu(n.Report(items([n.Color(7, 100)] * trps)))) == per_trp


@given(messages("standard"), edgy(1024, 65535))
def test_pycrate_reads_and_rewrites_our_bytes(pdu, ie_id):
    data = n.encode_pdu(pdu, ie_id)
    value = peer.read(data)
    assert peer.write(value) == data
    assert peer.ies(value)[39] == pdu.lmf_id


@given(reports("standard"))
def test_pycrate_finds_our_values_and_no_colour_in_a_standard_field(pdu):
    theirs = peer.ies(peer.read(n.encode_pdu(pdu)))[43 if pdu.kind == "report" else 42]
    for item, their_item in zip(pdu.items, theirs, strict=True):
        assert their_item["tRP-ID"] == item.trp_id
        for result, their in zip(item.results, their_item["measurementResult"], strict=True):
            slot = (f"sCS-{15 << result.numerology}", result.slot)
            assert their["timeStamp"] == {"systemFrameNumber": result.frame, "slotIndex": slot}
            choice, value = their["measuredResultsValue"]
            if not isinstance(result.value, n.Rtoa):
                assert (choice, value["id"]) == ("choice-extension", 65000)
            elif result.value.k >= 0:
                assert value["uLRTOAmeas"] == (f"k{result.value.k}", result.value.value)
            else:
                name = f"ReportingGranularitykminus{-result.value.k}"
                assert value["uLRTOAmeas"][1]["value"] == (name, result.value.value)


@given(any_message)
def test_round_trip(pdu):
    assert n.decode_pdu(n.encode_pdu(pdu)) == pdu


@settings(max_examples=60)
@given(any_message, st.randoms(use_true_random=False))
def test_templates_give_the_bytes_of_the_compiled_asn1(pdu, random):
    shape, _ = flatten(pdu)
    fields = shape.fields()
    rng = np.random.default_rng(random.getrandbits(32))
    rows = [
        [f.low + int.from_bytes(rng.bytes(f.bits // 8 + 2)) % (f.high - f.low + 1) for f in fields]
        for _ in range(len(fields) + 12)
    ]
    columns = [np.array(c, f.dtype) for c, f in zip(zip(*rows, strict=True), fields, strict=True)]
    coder = Coder(65000)
    pdus = coder.encode_columns(shape, columns)
    for data, row in zip(pdus[:8], rows, strict=False):
        message = shape.build(iter(row))
        assert data == encode_reference(message, 65000) == coder.encode(message)
        assert coder.decode(data) == message
    (group,) = coder.decode_columns(pdus).groups
    assert [c.tolist() for c in group.columns] == [c.tolist() for c in columns]


@settings(max_examples=40)
@given(any_message)
def test_templates_and_compiled_asn1_agree_on_damaged_bytes(pdu):
    def outcome(decode, data):
        with contextlib.suppress(CodecError):
            return decode(data)

    coder = Coder(65000)
    good = [coder.encode(pdu) for _ in range(len(flatten(pdu)[1]) + 1)][-1]
    number, bits = int.from_bytes(good), 8 * len(good)
    damaged = [(number ^ 1 << bit).to_bytes(len(good)) for bit in range(0, bits, bits // 97 + 1)]
    expected = [outcome(lambda d: decode_reference(d, 65000), data) for data in damaged]
    assert [outcome(coder.decode, data) for data in damaged] == expected
    decoded = coder.decode_columns(damaged)
    seen = list(decoded.refused)
    for group in decoded.groups:
        for row, *values in zip(group.rows, *group.columns, strict=True):
            assert (group.shape, values) == flatten(expected[row])
            seen.append(row)
    assert sorted(seen) == list(range(len(damaged)))


@given(any_message, st.data())
def test_cut_or_padded_pdus_are_refused(pdu, data):
    good = n.encode_pdu(pdu)
    for bad in good[: data.draw(st.integers(0, len(good) - 1))], good + b"\0":
        with pytest.raises(CodecError):
            n.decode_pdu(bad)


def test_a_foreign_report_with_paths_quality_and_other_results():
    quality = ("timingMeasQuality", {"measurementQuality": 9, "resolution": "m10"})
    fine = {"id": 149, "criticality": "ignore"}
    fine["value"] = ("ReportingGranularitykminus3AdditionalPath", 130801)
    more = [
        {"relativeTimeOfPath": ("choice-Extension", fine), "pathPower": {"firstPathRSRPP": 3}},
        {
            "relativeTimeOfPath": ("k5", 7),
            "multipleULAoA": {"multipleULAoA": [("ul-ZoA", {"zenithAoA": 900})]},
        },
    ]
    extended = {"id": 77, "criticality": "ignore"}
    extended["extensionValue"] = ("ExtendedAdditionalPathList", more)
    paths = [{"relativeTimeOfPath": ("k2", 4088), "pathQuality": quality}]
    value = peer.rtoa(2, 246300, additionalPathList=paths, **{"iE-extensions": [extended]})
    results = [
        peer.result(("uL-AngleOfArrival", {"azimuthAoA": 3599, "zenithAoA": 4})),
        peer.result(("uL-SRS-RSRP", 126), measurementBeamInfo={"sSB-Index": 63}),
        peer.result(("gNB-RxTxTimeDiff", {"rxTxTimeDiff": ("k0", 5)})),
        peer.result(value, measurementQuality=quality),
    ]
    data = peer.write(peer.report({300: results}))
    for _ in range(30):  # often enough to tempt the coder into a template
        (item,) = n.decode_pdu(data).items
        assert [result.value for result in item.results] == [
            n.Unread("UL-AoA"),
            n.Unread("UL-SRS-RSRP"),
            n.Unread("gNB Rx-Tx time difference"),
            n.Rtoa(2, 246300, ((2, 4088), (-3, 130801), (5, 7))),
        ]


@pytest.mark.parametrize("results", [2040, 2047, 2048, 2049, 4100, 9000])
def test_long_reports_cross_the_16k_fragmentation_as_pycrate_does(results):
    values = range(492000, 492000 + results)
    ours = n.Report((n.TrpItem(1, tuple(n.Result(n.Rtoa(1, v), 100, 8) for v in values)),))
    data = peer.write(peer.report({1: [peer.result(peer.rtoa(1, v)) for v in values]}))
    assert n.encode_pdu(ours) == data
    assert n.decode_pdu(data) == ours


def test_other_procedures_are_named(shared_data):
    folder = shared_data / "captures" / "nrppa-pdus"
    pdus = [n.decode_pdu(bytes.fromhex(p.read_text())) for p in sorted(folder.glob("*.hex"))]
    assert pdus == [
        n.OtherPdu("E-CIDMeasurementInitiation", "successful", 1),
        n.OtherPdu("PositioningInformationExchange", "initiating", 123),
    ]


def test_the_ie_id_is_configurable_above_the_assigned_range():
    pdu = n.Report(items([n.Color(1, 2)]))
    data = n.encode_pdu(pdu, 40000)
    assert n.decode_pdu(data, 40000) == pdu
    assert n.decode_pdu(data).items[0].results[0].value == n.Unread("IE 40000")
    with pytest.raises(CodecError, match="1024 to 65535"):
        n.encode_pdu(pdu, 170)


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (n.Rtoa(1, 985026), r"k1.*985025"),
        (n.Color(65536, 0), "codebookID"),
        (n.Packed(0, "colors", bytes(2560), n.Batch(1, 0)), "limit is 2560"),
    ],
)
def test_errors_name_the_field(value, cause):
    with pytest.raises(CodecError, match=cause):
        n.encode_pdu(n.Report(items([value])))
