"""The `agent` and `lmf` processes: sockets opened, run until stopped, counts returned."""

from __future__ import annotations

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from oai_bridge.codebooks import open_codebook, resolve_codebook
from oai_bridge.errors import BridgeError
from oai_bridge.inputs.antennas import site_options
from oai_bridge.link.tables import GnbCode
from oai_bridge.live.agent import Agent
from oai_bridge.live.n2.settings import N2Settings
from oai_bridge.live.n2.source import N2Source
from oai_bridge.live.sctp import N2Address
from oai_bridge.live.sctp_transport import SctpAgentLink, SctpLmfLink
from oai_bridge.live.security import Security
from oai_bridge.live.server import LmfServer
from oai_bridge.live.t_source import TSource
from oai_bridge.live.transport import AgentLink, EpochSource, LmfLink, Note
from oai_bridge.live.zmq_transport import open_agent_link, open_lmf_link
from oai_bridge.lmf.decisions import Decisions
from oai_bridge.outputs.decision_lines import decision_lines
from oai_bridge.sites import Site
from oai_codec import CodecError
from oai_codec.arrays import Floats
from oai_codec.layouts import find_layout
from oai_codec.layouts.wire import Wire
from oai_tracer import InputError, ReadOptions

_WATCH_S = 0.25
_SWITCH_S = 0.0005  # how long another thread can keep the one that passes NGAP waiting


@contextmanager
def stop_signal() -> Iterator[threading.Event]:
    """An event that Ctrl-C and SIGTERM set, so that the process ends between two steps."""
    stop = threading.Event()
    previous = {n: signal.signal(n, lambda *_: stop.set()) for n in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield stop
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def serve_agent(
    site: Site,
    gnb: int | None,
    wire: Wire,
    *,
    t_address: tuple[str, int],
    options: ReadOptions,
    endpoint: str,
    security: Security,
    stop: threading.Event,
    note: Note,
    layout: str | None,
    batch: int,
    check_support: Path | None,
    group_ms: float | None = None,
    n2: N2Settings | None = None,
    lmf_n2: N2Address | None = None,
) -> dict[str, Any]:
    """With `n2` the epochs come from NRPPa, not the T socket; with `lmf_n2` reports go by SCTP."""
    gnbs = sorted(site.gnbs)
    gnb = gnbs[0] if gnb is None and len(gnbs) == 1 else gnb
    if gnb is None or gnb not in gnbs:
        raise BridgeError(f"site {site.name} has gNBs {gnbs}; say which this is with --gnb")
    support = None
    if check_support:
        built, support = open_codebook(check_support, site)
        GnbCode.of(built, support, gnb, check_support=True)  # refuses a site with several gNBs
    options = site_options(site, options)
    chosen = find_layout(layout)
    with open_agent_link(endpoint, security, note) as zmq_link, ExitStack() as stack:
        link: AgentLink = zmq_link
        if lmf_n2:
            link = stack.enter_context(closing(SctpAgentLink(zmq_link, lmf_n2)))
        source: EpochSource = TSource(t_address, options, note)
        if n2:
            stack.callback(sys.setswitchinterval, sys.getswitchinterval())
            sys.setswitchinterval(_SWITCH_S)
            source = asker = stack.enter_context(closing(N2Source(site, gnb, n2, note)))
            note(f"waiting for the gNB on {asker.address}")
        agent = Agent(
            site,
            gnb,
            wire,
            source=source,
            link=link,
            note=note,
            layout=chosen,
            batch=batch,
            group_ms=group_ms,
            support=support,
            steadfast=n2 is not None,
        )
        agent.run(stop)
    names = "epochs", "reports", "nrppa_bytes", "dropped_reports", "unanswered_requests"
    return {name: agent.counts[name] for name in names} | ({"n2": asker.counts} if n2 else {})


def serve_lmf(
    site: Site,
    codebook: Path | None,
    wire: Wire,
    *,
    endpoint: str,
    security: Security,
    deadline_s: float,
    stop: threading.Event,
    emit: Callable[[dict[str, Any]], None],
    note: Note,
    layout: str | None = None,
    audit: int | None = None,
    n2: N2Address | None = None,
) -> dict[str, Any]:
    """Emits a record per epoch. Replacing the codebook file starts a coordinated change."""
    if not 0 < deadline_s <= 60:
        raise BridgeError(f"the deadline lies between 0 and 60 s, not {deadline_s}")

    def deliver(decisions: Decisions, latency_ms: Floats) -> None:
        for record in decision_lines(server.catalog, decisions, latency_ms):
            emit(record)

    coded = find_layout(layout).needs == "colors" or codebook
    with open_lmf_link(endpoint, security, note) as zmq_link, ExitStack() as stack:
        link: LmfLink = zmq_link
        where = zmq_link.endpoint
        if n2:
            bare = SctpLmfLink(zmq_link, n2, site, wire.ie_id, note)
            link, where = stack.enter_context(closing(bare)), f"{bare.address} (N2) and {where}"
        seen = codebook and _version(codebook)
        built, book = resolve_codebook(site, codebook) if coded else (site, None)
        server = LmfServer(
            built,
            book,
            wire,
            link=link,
            deliver=deliver,
            note=note,
            deadline_s=deadline_s,
            audit=audit,
        )
        tables = (
            f"codebook {book.id}" if book else f"no codebook, for agents with --layout {layout}"
        )
        note(f"listening on {where} with {tables}")
        if codebook:
            watched = server, site, codebook, seen, stop, note
            threading.Thread(target=_watch, args=watched, daemon=True).start()
        server.run(stop)
    return server.summary()


def _watch(
    server: LmfServer, site: Site, path: Path, seen: object, stop: threading.Event, note: Note
) -> None:
    while not stop.wait(_WATCH_S):
        try:
            if (version := _version(path)) != seen:
                seen = version
                server.change_codebook(*open_codebook(path, site))
        except (BridgeError, CodecError, InputError, OSError) as error:
            note(f"the codebook stays as it is: {error}")


def _version(path: Path) -> object:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns, status.st_size
