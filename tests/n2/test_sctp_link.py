"""Reports and requests between the two ends of the SCTP link, in one process."""

from contextlib import ExitStack, closing

from oai_bridge.live import protocol
from oai_bridge.live.sctp_transport import SctpAgentLink, SctpLmfLink
from oai_bridge.live.security import Security
from oai_bridge.live.transport import FromGnb, LmfRestart
from oai_bridge.live.zmq_transport import open_agent_link, open_lmf_link
from oai_bridge.sites import load_site
from oai_codec.layouts.wire import Wire
from oai_codec.nrppa import DEFAULT_IE_ID, Report, Result, Rtoa, TrpItem, encode_pdu
from tests.n2.peers import free_address, until


def test_reports_go_by_sctp_and_only_the_state_beside_them():
    site, address = load_site("eight-trp-hall"), free_address()
    report = encode_pdu(Report((TrpItem(site.gnb_trp_ids(2)[0], (Result(Rtoa(1, 7), 3, 8),)),)))
    terms = protocol.Terms.of(site, 2, Wire())
    state = protocol.AgentState(
        gnb=2, terms=terms, holds={}, activated=None, stamp_slots=68, wait_s=0, source_s=[1.0]
    )
    with ExitStack() as stack:
        tables = stack.enter_context(open_lmf_link("tcp://127.0.0.1:*", Security(), print))
        own = stack.enter_context(open_agent_link(tables.endpoint, Security(), print))
        agent = stack.enter_context(closing(SctpAgentLink(own, address)))
        assert not agent.send(state, [report])
        for _ in range(2):  # the LMF side starts late, and then again
            with closing(SctpLmfLink(tables, address, site, DEFAULT_IE_ID, print)) as lmf:
                exchange(agent, lmf, state, report)


def exchange(agent, lmf, state, report):
    def both_arrived():
        assert agent.send(state, [report])
        arrived.update((isinstance(message, FromGnb), message) for message in lmf.receive(0.01))
        return len(arrived) == 2

    arrived = {}
    until(lambda: any(isinstance(m, LmfRestart) for m, _ in agent.receive(0.01, [])), "a link")
    until(both_arrived, "a report and a state")
    bare, beside = arrived[True], arrived[False]
    assert (bare.gnb, bare.pdu) == (2, report)
    assert (beside.pdus, beside.state.source_s, beside.state.stamp_slots) == ([], [], None)
    lmf.send(bare.peer, protocol.Requests(), [b"a request"])
    assert until(lambda: list(agent.receive(0.01, [])), "it") == [
        (protocol.Requests(), [b"a request"])
    ]
