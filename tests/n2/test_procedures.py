"""The procedures' bytes, against a real gNB's and against pycrate's whole grammar."""

import contextlib
import json
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from oai_bridge.inputs.gnb_trps import read_gnb_trps
from oai_bridge.sites import load_site
from oai_codec import CodecError, wrap_ngap
from oai_codec.nrppa import decode_pdu
from oai_codec.procedures import n2
from oai_codec.procedures.messages import Message, decode_message, encode_message
from oai_codec.procedures.srs import Srs, configure_srs, read_srs
from oai_codec.procedures.trps import Trp
from tests.codec import peer
from tests.n2.peers import PLMN, SQUARE, captured, ue_message

CAPTURES = "registered_ue", "phytest_ue", "odd_requests", "no_ue"
SRS = Srs(offset=17, period=80, comb=4, comb_offset=3, cyclic_shift=11, sequence_id=1000, ports=2)


def trps(places, cell_id=7):
    return tuple(
        Trp(id=i, plmn=PLMN, cell_id=cell_id, position_m=at, origin_id=2)
        for i, at in places.items()
    )


def examples(grammar):
    srs = configure_srs(SRS, grammar, all_lists=True)
    ask = {"reporting": "onDemand", "quantities": (("rtoa", 1),), "trp_ids": (1, 65535)}
    return [
        Message("TRPInformationRequest", grammar, 1, trp_ids=(3, 4), wanted=("nrPCI", "geoCoord")),
        Message("TRPInformationResponse", grammar, 2, trps=trps({5: (-1.5, 400.25, 3.0)})),
        Message("TRPInformationFailure", None, 3, cause="radioNetwork/unspecified"),
        Message("PositioningInformationRequest", None, 4, srs_wanted="periodic"),
        Message("PositioningInformationResponse", grammar, 5, srs=srs),
        Message("PositioningInformationFailure", None, 6, cause="protocol/semantic-error"),
        Message("PositioningActivationRequest", None, 7, activate=3),
        Message("PositioningActivationResponse", None, 8, frame=1023, slot=19),
        Message("PositioningActivationFailure", None, 9, cause="misc/unspecified"),
        Message("MeasurementRequest", grammar, 10, measurement_id=300, srs=srs, **ask),
        Message("MeasurementFailure", grammar, 32767, measurement_id=9, cause="misc/unspecified"),
    ]


@pytest.mark.parametrize("grammar", ["standard", "legacy"])
def test_every_message_is_read_back_and_tells_its_grammar(grammar, cli):
    pdus = [encode_message(replace(m, grammar=grammar)) for m in examples(grammar)]
    assert list(map(decode_message, pdus)) == examples(grammar)
    lines = [cli("nrppa", "decode", pdu.hex()).stdout for pdu in pdus]
    assert [line.split(",")[0] for line in lines] == [m.name for m in examples(grammar)]
    assert "cause=protocol/semantic-error" in lines[5]
    assert "offset=17 period=80 ports=2 comb=4" in lines[9]


def test_pycrate_reads_our_standard_messages_whole():
    for message in examples("standard"):
        value = peer.read(data := encode_message(message))
        assert (value[1]["value"][0], peer.write(value)) == (message.name, data)
        assert "_unk_" not in str(value)
    (carrier,) = peer.ies(peer.read(encode_message(examples("standard")[9])))[26]["sRSCarrier-List"]
    (resource,) = carrier["activeULBWP"]["sRSConfig"]["sRSResource-List"]
    assert resource["resourceType"] == ("periodic", {"periodicity": "slot80", "offset": 17})
    assert resource["transmissionComb"] == ("n4", {"combOffset-n4": 3, "cyclicShift-n4": 11})
    assert (resource["startPosition"], resource["sequenceId"]) == (4, 1000)


@pytest.mark.parametrize("name", CAPTURES)
def test_every_real_answer_decodes(shared_data, name):
    answers = [row.data for row in captured(shared_data, name, "nrppa") if row.uplink]
    for data in answers:
        message = decode_message(data)
        if message.name == "MeasurementResponse":
            assert [item.trp_id for item in decode_pdu(data).items] == list(SQUARE)
        else:
            assert encode_message(replace(message, grammar="legacy")) == data
        if message.trps:
            assert {trp.id: trp.position_m for trp in message.trps} == SQUARE
        if message.srs:
            assert (message.grammar, message.srs.srs) == ("legacy", Srs(offset=8))
    assert len(answers) >= 5


def test_the_standard_grammar_does_not_misread_a_legacy_srs():
    with pytest.raises(CodecError):
        read_srs("standard", configure_srs(Srs(offset=8), "legacy", all_lists=True).octets)


def test_ng_setup_equals_the_real_one(shared_data):
    request, response = (row.data for row in captured(shared_data, "no_ue", "ngap")[:2])
    assert n2.setup_request(PLMN, 0xE00, "gNB-OAI") == request
    assert n2.setup_response(request, "amf") == response


@given(st.integers(0, 2**40 - 1), st.integers(0, 2**32 - 1), st.integers(1, 2000), st.data())
def test_ue_ids_are_read_as_pycrate_writes_them(amf, ran, size, data):
    ue = n2.UeIds(amf, ran)
    ngap = n2.encode_transport(n2.Transport(bytes(size), b"lmf", ue), uplink=True)
    assert n2.read_ue(ngap) == (ue, False)
    assert n2.read_ue(ue_message("PDUSessionResourceSetupResponse", ue)) == (ue, True)
    with pytest.raises(CodecError):
        n2.read_ue(ngap[: data.draw(st.integers(0, len(ngap) - 1))])


@given(st.sampled_from(examples("legacy") + examples("standard")), st.data())
def test_damage_gives_an_error_of_ours_or_a_message(message, data):
    pdu = bytearray(encode_message(message))
    pdu[data.draw(st.integers(0, len(pdu) - 1))] = data.draw(st.integers(0, 255))
    with contextlib.suppress(CodecError):
        assert isinstance(decode_message(bytes(pdu)), Message | None)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"offset": 160}, "offset cannot be 160 here; it takes 0 to 159"),
        ({"period": 7}, "period"),
        ({"start_position": 2}, "start_position"),
        ({"c_srs": 26}, "c_srs"),
        ({"shift": 3}, "shift"),
    ],
)
def test_an_srs_outside_its_slot_or_carrier_is_refused(change, cause):
    with pytest.raises(CodecError, match=cause):
        configure_srs(Srs(**change), "legacy")


def test_decode_names_the_one_grammar_of_a_capture(cli, shared_data):
    done = cli("nrppa", "decode", shared_data / "oai/nrppa_2025/n2/registered_ue.pcap", "--json")
    records = [json.loads(line) for line in done.stdout.splitlines()]
    assert (len(records), {record["grammar"] for record in records}) == (28, {"legacy"})
    assert records[1]["trps"][2]["position_m"] == [50, 50, 3]
    assert records[3]["srs"]["sequence_id"] == 40


def test_site_init_from_a_real_capture(cli, shared_data, tmp_path):
    capture = shared_data / "oai/nrppa_2025/n2/no_ue.pcap"
    assert cli("site", "init", "--trps", capture, "-o", tmp_path / "site.toml").returncode == 0
    site = load_site(tmp_path / "site.toml")
    assert {trp.id: trp.position_m for trp in site.trps} == SQUARE
    done = cli("site", "init", "--trps", capture.with_name("odd_requests.pcap"))
    assert (done.returncode, "no TRP information response" in done.stderr) == (2, True)


def test_two_gnbs_with_the_same_trp_ids(tmp_path):
    far = {i: (x + 100, y, z) for i, (x, y, z) in SQUARE.items()}
    answers = [trps(SQUARE), trps(far, cell_id=8), trps(SQUARE)]
    pdus = [encode_message(Message("TRPInformationResponse", trps=own)) for own in answers]
    (tmp_path / "dump.txt").write_text("".join(f"{wrap_ngap(pdu).hex()}\n" for pdu in pdus))
    with pytest.warns(UserWarning, match="same TRP ids"):
        rows = read_gnb_trps(tmp_path / "dump.txt")
    assert [(row["id"], row["gnb"]) for row in rows] == [(n + 1, 1 + n // 4) for n in range(8)]
    assert rows[5]["position_m"] == [150, 0, 3]


def test_trps_placed_in_wgs84(tmp_path):
    point = {"latitude": 2**30, "longitude": -(2**29), "altitude": 1280}
    point |= dict.fromkeys(("uncertaintySemi-major", "uncertaintySemi-minor"), 0)
    point |= dict.fromkeys(("orientationOfMajorAxis", "uncertaintyAltitude"), 0)
    point |= dict.fromkeys(("horizontalConfidence", "verticalConfidence"), 0)
    place = {"tRPPositionDefinitionType": ("direct", {"accuracy": ("tRPHAposition", point)})}
    facts = {"tRP-ID": 1, "tRPInformationTypeResponseList": [("geographicalCoordinates", place)]}
    listed = "TRPInformationListTRPResp", [{"tRPInformation": facts}]
    body = {"protocolIEs": [{"id": 30, "criticality": "ignore", "value": listed}]}
    head = {"procedureCode": 16, "criticality": "reject", "nrppatransactionID": 0}
    pdu = peer.write(("successfulOutcome", {**head, "value": ("TRPInformationResponse", body)}))
    (tmp_path / "dump.txt").write_text(pdu.hex())
    with pytest.warns(UserWarning, match="ellipsoid"):
        (row,) = read_gnb_trps(tmp_path / "dump.txt")
    assert [row[key] for key in ("latitude", "longitude", "height_m")] == [45, -45, 10]


CONFIG = """positioning_config = ({ NumTRPs = 3; TRPIDs = [7, 5, 6, 9];  # a spare
  TRPxAxis = [0, 30000, 100, 0]; TRPyAxis = [0, 0, 40500, 0]; TRPzAxis = [1, 2, 3, 4]; });"""


@pytest.mark.parametrize(
    ("old", "new", "result"),
    [
        ("", "", [30, 0, 0.002]),
        ("NumTRPs", "Units = [0, 1, 0]; NumTRPs", [300, 0, 0.02]),
        ("= 3;", "= 5;", "5 whole numbers in TRPIDs"),
        ("7, 5", "7, 7", "twice"),
        ("positioning_config", "Active_gNBs", "no 'positioning_config'"),
    ],
)
def test_trps_of_an_oai_configuration(tmp_path, old, new, result):
    (file := tmp_path / "gnb.conf").write_text(CONFIG.replace(old, new))
    if isinstance(result, str):
        with pytest.raises(ValueError, match=result):
            read_gnb_trps(file)
    else:
        rows = read_gnb_trps(file)
        assert [(row["id"], row["antenna"]) for row in rows] == [(5, 1), (6, 2), (7, 0)]
        assert rows[0]["position_m"] == result


def test_a_reset_type_that_cannot_be_read_ends_all_ues():
    """Found by fuzzing: pycrate gives an IE that a message should not have as plain octets."""
    data = n2.encode_transport(n2.Transport(b"abc", b"lmf1"), uplink=True)
    assert n2.read_reset(data.replace(b"\0\x59\0", b"\0\x58\0")) == [(None, None)]
