"""Plays a scenario on an open radio: an agent per gNB and an LMF side, over real sockets."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

from oai_bridge.errors import BridgeError
from oai_bridge.live.security import Security
from oai_bridge.live.server import LmfServer
from oai_bridge.live.t_source import TSource
from oai_bridge.live.transport import EpochSource, Note
from oai_bridge.live.zmq_transport import open_agent_link, open_lmf_link
from oai_bridge.lmf.decisions import Decisions
from oai_bridge.scenario.faulty_agent import FaultyAgent
from oai_bridge.sites import Site
from oai_codec.arrays import Floats
from oai_codec.codebook import Codebook
from oai_codec.layouts.wire import Wire
from oai_scenarios import Radio, Scenario
from oai_tracer import ReadOptions
from oai_tracer.source import Progress

Change = tuple[int, Site, Codebook]  # its first epoch

_TICK_S = 0.02
_DEADLINE_S = 2.0
_CONNECT_S = 20.0
_DRAIN_S = 3.0
_OFFER_AHEAD_FRAMES = 300  # early enough for every acknowledgement, and under half a cycle


class Testbed:
    """A gNB without one of the `sources` is read on its T socket."""

    def __init__(
        self, scenario: Scenario, radio: Radio, note: Note, sources: Mapping[int, EpochSource]
    ) -> None:
        self._sources = sources
        self.agents: list[FaultyAgent] = []
        self.decisions: dict[int, Decisions] = {}  # by epoch
        self._scenario, self._radio, self._note = scenario, radio, note
        self._tasks: list[Future[None]] = []

    def play(
        self,
        site: Site,
        codebook: Codebook,
        changes: Sequence[Change],
        wire: Wire,
        out_dir: Path | None,
        progress: Progress,
    ) -> LmfServer:
        radio, self._wire = self._radio, wire
        with ExitStack() as stack:
            lmf = stack.enter_context(open_lmf_link("tcp://127.0.0.1:*", Security(), _quiet))
            server = LmfServer(
                site,
                codebook,
                wire,
                link=lmf,
                deliver=self._keep,
                note=self._note,
                deadline_s=_DEADLINE_S,
            )
            options = ReadOptions(toa=radio.toa, sample_rate_hz=radio.sample_rate_hz)
            for gnb, address in radio.t_addresses.items():
                # Written as it comes, like the logs, so that it survives a crash.
                tee = (
                    stack.enter_context(Path(out_dir, f"gnb{gnb}.raw").open("wb"))
                    if out_dir and gnb not in self._sources
                    else None
                )
                agent = FaultyAgent(
                    self._scenario,
                    radio,
                    site=site,
                    gnb=gnb,
                    wire=wire,
                    source=self._sources.get(gnb) or TSource(address, options, _quiet, tee),
                    link=stack.enter_context(open_agent_link(lmf.endpoint, Security(), _quiet)),
                    note=_quiet,
                    batch=self._scenario.batch,
                )
                self.agents.append(agent)
            pool = stack.enter_context(ThreadPoolExecutor(len(self.agents) + 1))
            stop = threading.Event()
            stack.callback(stop.set)
            self._tasks = [
                pool.submit(run, stop) for run in (server.run, *(a.run for a in self.agents))
            ]
            if not self._wait(lambda: all(agent.ready for agent in self.agents), _CONNECT_S):
                raise BridgeError("a gNB's T socket does not answer; is another client using it?")
            radio.start()
            self._run(server, list(changes), progress)
        for task in self._tasks:
            task.result()
        return server

    def _run(
        self,
        server: LmfServer,
        changes: list[Change],
        progress: Progress,
    ) -> None:
        radio, epochs = self._radio, self._scenario.epochs
        period_frames = (radio.occasion(1)[0] - radio.occasion(0)[0]) % 1024 or 1
        while not radio.finished:
            self._tick()
            latest = max(agent.latest_epoch for agent in self.agents)
            progress(latest + 1, epochs)
            if changes and (changes[0][0] - latest) * period_frames < _OFFER_AHEAD_FRAMES:
                start, site, codebook = changes.pop(0)
                server.change_codebook(site, codebook, radio.occasion(start)[0])
        self._wait(lambda: all(a.latest_epoch == epochs - 1 for a in self.agents), _DRAIN_S)
        self._wait(lambda: epochs - 1 in self.decisions and not server.pending, _DRAIN_S)
        self._tick()  # a gNB that has not survived the run fails it

    def _keep(self, decisions: Decisions, latency_ms: Floats) -> None:
        frames, slots = self._wire.stamp(decisions.time_slots)
        for row, (frame, slot) in enumerate(zip(frames.tolist(), slots.tolist(), strict=True)):
            if truth := self._radio.truth(frame, slot):
                self.decisions.setdefault(truth.epoch, decisions[row : row + 1])

    def _wait(self, done: Callable[[], bool], timeout_s: float) -> bool:
        deadline = time.monotonic() + timeout_s
        while not done() and time.monotonic() < deadline:
            self._tick()
        return done()

    def _tick(self) -> None:
        time.sleep(_TICK_S)
        self._radio.check()
        for task in self._tasks:
            if task.done():
                task.result()


def _quiet(text: str) -> None:
    pass
