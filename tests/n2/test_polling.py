"""What the agent asks and what it believes, with no socket and with time passed in."""

import math
from collections import Counter
from dataclasses import replace
from pathlib import Path

import pytest

from oai_bridge.errors import BridgeError
from oai_bridge.live.n2.kinds import find_kind
from oai_bridge.live.n2.poller import Poller
from oai_bridge.live.n2.proxy import Proxy
from oai_bridge.live.n2.settings import N2Settings, configured_srs
from oai_bridge.live.sctp import N2Address
from oai_bridge.scenario.emulated_n2 import NrppaResponder
from oai_bridge.sites import load_site
from oai_codec import nrppa
from oai_codec.procedures import n2
from oai_codec.procedures.messages import Message, decode_message, encode_message
from oai_codec.procedures.srs import Srs, configure_srs
from oai_codec.procedures.trps import Trp
from oai_scenarios import ScenarioError
from oai_scenarios.oai.config import GnbConfig
from tests.n2.peers import PLMN, SQUARE, captured, ue_message

A, B, C = Srs(offset=8), Srs(offset=9), Srs(offset=88)
UE = n2.UeIds(70000, 1)
SLOT_S = 0.0005
MEASURE = Message(
    "MeasurementRequest",
    "legacy",
    77,
    measurement_id=7,
    trp_ids=(11,),
    reporting="onDemand",
    srs=configure_srs(A, "legacy", all_lists=True),
)
FATAL = {
    "periodic": replace(MEASURE, reporting="periodic"),
    "no SRS": replace(MEASURE, srs=None),
    "two lists": replace(MEASURE, srs=configure_srs(A, "legacy")),
    "id 65536": replace(MEASURE, measurement_id=65536),
    "abort": Message("MeasurementAbort", "legacy", measurement_id=7, ran_measurement_id=2),
    "deactivation": Message("PositioningDeactivation", "legacy"),
    "error": Message("ErrorIndication", "legacy", cause="misc/unspecified"),
    "no UE": Message("PositioningInformationRequest", "legacy"),
    "too far": Message("TRPInformationRequest", "legacy"),
}


class Link:
    """A proxy's ends, and an emulated gNB that `run` drives slot by slot."""

    def __init__(self, site="square-50", gnb=1, trps=SQUARE, core=False, **settings):
        self.has_core, self.now_s, self.slots = core, 0.0, 0
        self.sent, self.passed, self.epochs, self.notes, self.counts = [], [], [], [], Counter()
        settings = N2Settings(address=N2Address("localhost"), **settings)
        self.poller = Poller(load_site(site), gnb, settings, self.counts, self.notes.append)
        self.proxy = Proxy(self.poller, self, self.counts, self.notes.append)
        self.gnb, self.inbox = NrppaResponder(trps), []
        self.to_core, self.deliver = self.passed.append, self.epochs.append
        self.from_gnb(request := n2.setup_request(PLMN, 1, "test"))
        if core:
            self.from_core(n2.setup_response(request, "core"))
        self.wait(1)

    def unix_s(self):
        return self.now_s

    def to_gnb(self, frame):
        self.sent.append(frame)
        if frame[2][:2] in n2.DOWNLINK_NRPPA:
            self.inbox.append(n2.decode_transport(frame[2]))

    def from_gnb(self, data, stream=0):
        self.proxy.from_gnb((stream, 60, data), self.now_s)

    def from_core(self, data, stream=0):
        self.proxy.from_core((stream, 60, data), self.now_s)

    def answer(self, transport):
        if transport:
            self.from_gnb(n2.encode_transport(transport, uplink=True), int(bool(transport.ue)))

    def wait(self, seconds):
        self.now_s += seconds
        if self.now_s >= self.poller.wake_s:
            self.proxy.tick(self.now_s)

    def run(self, periods, signals):
        """`signals` gives each UE's delays for a period's number."""
        for _ in range(160 * periods):
            self.slots += 1
            self.wait(SLOT_S)
            while self.inbox:
                self.answer(self.gnb.receive(self.inbox.pop(0)))
            self.answer(self.gnb.advance(self.slots, signals(self.slots // 160)))

    def register(self, ue, srs):
        self.gnb.ues[ue] = srs
        self.from_gnb(ue_message("PDUSessionResourceSetupResponse", ue), 1)


def walking(*signals):
    return lambda period: {srs: [10 * period + srs.offset, 100, 200, 300] for srs in signals}


def without_ids(pdu):
    """With no transaction id, and no measurement id where there is one."""
    return pdu[:3] + pdu[5:13] + pdu[15:] if pdu[1] == 11 else pdu[:3] + pdu[5:]


def test_requests_for_a_phy_test_ue_equal_the_captured_ones(shared_data):
    rows = captured(shared_data, "phytest_ue", "nrppa")
    link = Link(signals={1: B}, places=SQUARE)
    for request, answer in zip(rows[::2], rows[1::2], strict=True):
        (ours,) = link.inbox
        assert without_ids(ours.nrppa) == without_ids(request.data)
        real = answer.data[:3] + ours.nrppa[3:5] + answer.data[5:]
        link.answer(replace(link.inbox.pop(), nrppa=real))
        link.wait(0.02)
    assert [(epoch.frame, epoch.slot) for epoch in link.epochs] == [
        (n, 9) for n in (216, 224, 232, 240)
    ]
    assert link.epochs[-1].toa_ns == pytest.approx((120.3, 141.5, 120.3, 94.3), abs=1.8)


def test_a_real_registration_passes_and_its_ue_is_asked_for_as_in_the_capture(shared_data):
    rows, link = captured(shared_data, "registered_ue", "ngap"), Link(core=True)
    del link.sent[:], link.passed[:]
    for row in rows[:14]:
        (link.from_gnb if row.uplink else link.from_core)(row.data, row.stream)
    for frames, uplink in (link.passed, True), (link.sent, False):
        assert frames == [(r.stream, 60, r.data) for r in rows[:14] if r.uplink == uplink]
    for request, answer in (rows[16:18], rows[20:22]):
        link.wait(1)
        stream, _, data = link.sent[-1]
        ours, theirs = n2.decode_transport(data), n2.decode_transport(request.data)
        assert (stream, without_ids(ours.nrppa)) == (request.stream, without_ids(theirs.nrppa))
        assert data.replace(ours.nrppa, theirs.nrppa).replace(b"oaib", b"lmf1") == request.data
        real = n2.decode_transport(answer.data).nrppa
        link.answer(replace(ours, nrppa=real[:3] + ours.nrppa[3:5] + real[5:]))
    assert [(e.frame, e.slot, e.rnti, e.toa_ns) for e in link.epochs] == [(600, 8, 1, (0,) * 4)]
    assert len(link.passed) == 9


def test_the_emulated_gnb_answers_as_the_real_one(shared_data):
    def ask(row):
        return gnb.receive(n2.Transport(row.data, b"lmf1", UE if row.stream else None))

    gnb, rows = NrppaResponder(SQUARE), captured(shared_data, "no_ue", "nrppa")
    gnb.ues[UE] = A
    for request, answer in zip(rows[:6:2], rows[1:6:2], strict=True):
        assert ask(request).nrppa == answer.data
    assert [ask(rows[6]), ask(rows[7])] == [None, None]  # the standard grammar; a measurement
    assert gnb.advance(232 * 20 + 8, {}).nrppa == rows[8].data
    rows = captured(shared_data, "registered_ue", "nrppa")
    assert decode_message(ask(rows[2]).nrppa).srs.srs == decode_message(rows[3].data).srs.srs
    assert ask(rows[4]).nrppa == rows[5].data
    *rows, last = captured(shared_data, "odd_requests", "nrppa")
    for row in rows:
        if not row.uplink:
            assert ask(row) is None
            continue
        stamp = nrppa.decode_pdu(row.data).items[0].results[0]
        delays = [-140, -118, math.nan if stamp.frame > 900 else -140, -166]
        assert gnb.advance(20 * stamp.frame + stamp.slot, {A: delays}).nrppa == row.data
    with pytest.raises(ScenarioError, match="PositioningDeactivation"):
        ask(last)


@pytest.mark.parametrize("name", FATAL)
def test_what_ends_the_real_gnb_is_never_sent_and_ends_the_emulated_one(name):
    far = {**SQUARE, 12: (65.536, 0, 3)}
    with pytest.raises(BridgeError, match="was not sent"):
        find_kind("oai-nrppa").check(FATAL[name], ue=False, places_m=far.values())
    with pytest.raises(ScenarioError, match="would have ended the real one"):
        NrppaResponder(far).receive(n2.Transport(encode_message(FATAL[name]), b"x"))


def test_our_request_for_native_values_would_end_it():
    request = nrppa.encode_pdu(nrppa.NativeRequest((11,), 1, 0, 8, grammar="legacy"))
    with pytest.raises(ScenarioError, match="all four lists"):
        NrppaResponder(SQUARE).receive(n2.Transport(request, b"x"))


@pytest.mark.parametrize("places", [None, {**SQUARE, 12: (100, 0, 3)}])
def test_trp_information_is_asked_only_where_it_is_known_to_be_safe(places):
    link = Link(trps={**SQUARE, 12: (100, 0, 3)}, signals={65535: A}, places=places)
    link.run(5, walking(A))
    assert [epoch.frame for epoch in link.epochs] == [0, 8, 16, 24, 32]
    assert any("100.0 m by the gNB" in note for note in link.notes) == bool(places)


def test_ues_are_measured_in_turn_until_they_leave():
    link, other = Link(core=True), n2.UeIds(70000 + 65536, 2)
    link.register(UE, A)
    link.register(other, C)
    link.run(16, walking(A, C))
    assert [epoch.rnti for epoch in link.epochs[-8:]] == [4464, 4465] * 4
    assert [epoch.frame for epoch in link.epochs[-8:]] == list(range(96, 128, 4))
    link.from_gnb(ue_message("UEContextReleaseComplete", UE), 1)
    link.run(4, walking(C))
    assert [epoch.rnti for epoch in link.epochs[-4:]] == [4465] * 4
    assert [frame[2][:2] for frame in link.passed] == [b"\0\x15", *[b" \x1d"] * 2, b" \x29"]


def test_gnbs_of_one_site_measure_the_same_ue_and_may_reuse_trp_ids():
    local = dict(enumerate(SQUARE.values(), 1))
    links = [Link("eight-trp-hall", gnb, local, signals={1: A, 2: B, 3: C}) for gnb in (1, 2)]
    links[1].slots = 4 * 160  # it starts later
    for link, periods in zip(links, (16, 12), strict=True):
        link.run(periods, walking(A, B, C))
    first, second = ([(e.frame, e.rnti, e.toa_ns) for e in link.epochs[-9:]] for link in links)
    assert first == second
    assert Counter(ue for _, ue, _ in first) == {1: 3, 2: 3, 3: 3}


def test_the_cores_lmf_has_its_turn():
    link = Link(core=True, signals={1: A})
    link.run(3, walking(A))
    request = n2.encode_transport(n2.Transport(encode_message(MEASURE), b"lmf1"), uplink=False)
    link.from_core(request)
    assert link.sent[-1] == (0, 60, request)
    link.run(4, walking(A))
    answer = n2.decode_transport(link.passed[-1][2])
    assert (answer.routing_id, nrppa.decode_pdu(answer.nrppa).transaction) == (b"lmf1", 77)
    assert [epoch.frame for epoch in link.epochs] == [0, 8, 16, 32, 40, 48]
    assert len(link.passed) == 2


def test_a_ue_is_learned_from_the_cores_own_exchange():
    link = Link(core=True)
    link.gnb.ues[UE] = B
    asked = n2.Transport(encode_message(FATAL["no UE"]), b"lmf1", UE)
    link.from_core(n2.encode_transport(asked, uplink=False), 1)
    link.run(4, walking(B))  # the first occasion is left to the core
    assert [(epoch.slot, epoch.rnti) for epoch in link.epochs] == [(9, 4464)] * 3


def test_stale_repeats_and_failure_values_are_refused():
    link = Link(signals={1: A, 2: C})  # the second never sounds
    link.run(4, lambda period: {A: [5, 6, math.nan, 8] if period < 3 else [math.nan] * 4})
    assert [(e.rnti, e.toa_ns[2]) for e in link.epochs] == [(1, None)] * 3
    assert (link.counts["stale_repeats"], link.counts["nothing_heard"]) == (3, 2)
    strict = Link(signals={1: A}, refuse_repeats=True)
    strict.run(6, lambda period: walking(A)(period) if period < 2 else {})
    assert (len(strict.epochs), strict.counts["stale_repeats"]) == (2, 4)


def test_a_lost_request_is_repeated_and_a_garbled_routing_id_is_still_ours():
    link = Link(core=True, signals={1: A})
    link.run(40, walking(A))
    link.gnb.pending = None
    link.run(3, walking(A))
    transport, request = link.gnb.pending
    link.gnb.pending = replace(transport, routing_id=bytes(4)), request
    link.run(1, walking(A))
    assert (len(link.epochs), link.counts["timeouts"], len(link.passed)) == (43, 1, 1)


@pytest.mark.parametrize("kind", ["oai-develop", "ocudu"])
def test_standard_gnbs_get_what_their_records_say(kind):
    def reply(name, **fields):
        asked = link.inbox.pop()
        request = decode_message(asked.nrppa, "standard")
        if name == "results":
            items = [
                nrppa.TrpItem(i, (nrppa.Result(nrppa.Rtoa(1, 492600 + i), 3, 8),)) for i in (4, 1)
            ]
            pdu = nrppa.encode_pdu(
                nrppa.Report(tuple(items), "response", transaction=request.transaction)
            )
        else:
            pdu = encode_message(Message(name, "standard", request.transaction, **fields))
        link.answer(replace(asked, nrppa=pdu))
        link.wait(0.11)
        return request, asked.ue

    link = Link(core=True, kind=find_kind(kind))
    link.register(UE, A)
    link.wait(0.6)
    reply("TRPInformationFailure", cause="misc/unspecified")
    request, _ = reply("TRPInformationResponse", trps=tuple(Trp(id=i, pci=1) for i in (1, 2, 3, 4)))
    assert "geoCoord" in request.wanted
    assert reply("PositioningInformationResponse", srs=configure_srs(A, "standard"))[1] == UE
    for answer in "MeasurementFailure", "results":
        if kind == "oai-develop":
            request, ue = reply("PositioningActivationResponse")
            assert (request.name, ue) == ("PositioningActivationRequest", UE)
        request, ue = reply(answer, measurement_id=1, cause="radioNetwork/unspecified")
        assert (request.trp_ids, request.quantities, ue) == ((1, 2, 3, 4), (("rtoa", 1),), None)
        assert (request.reporting, request.srs.counts) == ("onDemand", (1, 0, 1, 0))
    assert link.epochs[0].toa_ns == pytest.approx((90.5, None, None, 93.6), abs=0.6)
    assert link.counts["failures"] == 2
    assert "MeasurementRequest: radioNetwork/unspecified" in link.notes[-1]


def test_the_srs_of_a_configuration(tmp_path):
    case = Path(__file__).parents[1] / "cases/do-srs-string/gnb.conf"
    assert configured_srs(GnbConfig.load(case)) == Srs(offset=1, period=320)  # FDD
    tdd = "dl_UL_TransmissionPeriodicity = 6; nrofUplinkSlots = 2; ul_sub"
    (tmp_path / "gnb.conf").write_text(case.read_text().replace("ul_sub", tdd))
    assert configured_srs(GnbConfig.load(tmp_path / "gnb.conf")) == B


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("agent --n2 unix:x", "--gnb-config FILE, or --srs"),
        ("agent --amf 127.0.0.1", "need --n2"),
        ("agent --n2 127.0.0.5 --amf 127.0.0.5:38412", "an address of its own"),
        ("agent --n2 unix:x --srs period=80", "needs an offset"),
        ("agent --n2 unix:x --srs offset=8,slot=2", "write it like"),
        ("agent --n2 unix:x --srs offset=200", "0 to 159"),
        ("agent --n2 unix:x --srs offset=8 --srs offset=8,ue=2", "the same signal"),
        ("agent --n2 unix:x --srs offset=8 --gnb-kind oai-develop", "give --amf"),
        ("agent --n2 unix:x --srs offset=8 --gnb-kind other", "oai-nrppa, oai-develop, ocudu"),
        ("agent --n2 127.0.0.1:99999", "not an N2 address"),
    ],
)
def test_bad_options(cli, options, cause):
    done = cli(*options.split(), "--site", "square-50")
    assert (done.returncode, cause in done.stderr) == (2, True), done.stderr


@pytest.mark.parametrize("text", ["0.0.0.0", "192.0.2.1:38412", "[::]:1", "::", "amf.invalid"])
def test_other_addresses_need_the_flag(text):
    """Parsing opens nothing and looks nothing up."""
    with pytest.raises(BridgeError, match=r"no authentication.*--insecure"):
        N2Address.parse(text)
    assert N2Address.parse(text, insecure=True).port
