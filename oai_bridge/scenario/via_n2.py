"""A scenario's measurements by NRPPa: an N2 source for each gNB, and what its procedure costs."""

from __future__ import annotations

import os
import select
import time
import uuid
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from oai_bridge.errors import BridgeError
from oai_bridge.live.n2.settings import N2Settings, configured_srs
from oai_bridge.live.n2.source import N2Source
from oai_bridge.live.sctp import N2Address, has_kernel_sctp
from oai_bridge.live.transport import Note
from oai_bridge.outputs.packets import ip_bytes
from oai_bridge.scenario.emulated_n2 import EmulatedN2
from oai_bridge.sites import Site
from oai_codec.arrays import Floats
from oai_codec.ngap import SCTP_PORT
from oai_codec.procedures.srs import Srs
from oai_scenarios.emulated import srs as emulated_srs
from oai_scenarios.emulated.gnb import RNTI
from oai_scenarios.oai.config import GnbConfig, Places
from oai_scenarios.sync import POLL_S
from oai_tracer import Epoch

_EMULATED_SRS = Srs(offset=emulated_srs.SLOT, period=emulated_srs.PERIOD_SLOTS)
_MEASUREMENT = 11  # the procedure's code, which is an NRPPa PDU's second octet


class _Sent(NamedTuple):
    unix_s: float
    uplink: bool
    nrppa_bytes: int
    ngap_bytes: int
    measures: bool


@dataclass
class _Probe:
    source: N2Source
    period: int | None
    trouble: str = "the gNB has not completed NG Setup"

    @property
    def enabled(self) -> tuple[str, ...]:
        return ("NRPPa",) * self.source.ready

    def poll(self) -> list[Epoch]:
        select.select(self.source.filenos(), (), (), POLL_S)
        return [epoch for block in self.source.poll() for epoch in block]


@dataclass
class _RadioEnd:
    n2: EmulatedN2

    def await_request(self) -> None:
        self.n2.await_request()

    def measured(self, slots: int, toas_ns: Sequence[float]) -> None:
        self.n2.advance(slots, {_EMULATED_SRS: toas_ns})


class N2Run:
    """`shim` is a library that, preloaded, turns a gNB's SCTP socket into the Unix stand-in."""

    def __init__(self, site: Site, shim: Path | None, note: Note) -> None:
        if shim and not shim.is_file():
            raise BridgeError(f"{shim}: no such library")
        self.sources: dict[int, N2Source] = {}
        self._site, self._shim, self._note = site, shim, note
        self._periods: dict[int, int] = {}
        self._sent: dict[int, list[_Sent]] = {}
        self._emulated: list[EmulatedN2] = []
        self._parts = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._parts.close()

    def listen(self, gnb: int, trps: Places, config: GnbConfig) -> tuple[str, Mapping[str, str]]:
        host = f"127.0.38.{len(self.sources) + 1}"  # OAI cannot be given another port
        address = N2Address(host)
        if self._shim or not has_kernel_sctp():
            if not (self._shim or os.getenv("LD_PRELOAD")):
                raise BridgeError(
                    "OAI needs SCTP, which this kernel does not offer; load it with 'modprobe "
                    "sctp', or give --sctp-shim"
                )
            if len(self._site.gnbs) > 1:
                raise BridgeError("a site with several gNBs needs the kernel's SCTP, not a shim")
            address = N2Address(f"sctp/{SCTP_PORT}", None)
        self._open(gnb, address, trps, configured_srs(config))
        return host, {"LD_PRELOAD": str(self._shim.absolute())} if self._shim else {}

    def emulate(self, gnb: int, trps: Places) -> _RadioEnd:
        address = N2Address("127.0.0.1", 0)
        if not has_kernel_sctp():
            address = N2Address(f"oai-bridge/{uuid.uuid4()}", None)
        source = self._open(gnb, address, trps, _EMULATED_SRS)
        self._emulated.append(self._parts.enter_context(EmulatedN2(source.address, trps)))
        return _RadioEnd(self._emulated[-1])

    def probe(self, gnb: int) -> _Probe:
        return _Probe(self.sources[gnb], self._periods[gnb])

    def check(self) -> None:
        for emulated in self._emulated:
            emulated.check()

    def costs(self, source_s: Mapping[int, Floats]) -> dict[str, Any] | None:
        """Of the scenario's epochs, given when each gNB's answers came, and of setting up."""
        if not self.sources:
            return None
        counted = [sent for log in self._sent.values() for sent in log if not sent.measures]
        for gnb, times_s in source_s.items():
            first_s, last_s = np.fmin.reduce(times_s), np.fmax.reduce(times_s)
            log = [sent for sent in self._sent[gnb] if sent.measures and sent.unix_s <= last_s]
            # The first answer is the last message before its epoch, and its request precedes it.
            counted += log[max(sum(sent.unix_s <= first_s for sent in log) - 2, 0) :]
        parts = {
            "set_up": [sent for sent in counted if not sent.measures],
            "requests": [sent for sent in counted if sent.measures and not sent.uplink],
            "responses": [sent for sent in counted if sent.measures and sent.uplink],
        }
        return {
            "agents": dict(sum((source.counts for source in self.sources.values()), Counter())),
            "messages": {name: len(part) for name, part in parts.items()},
            "bytes": {name: sum(s.nrppa_bytes for s in part) for name, part in parts.items()},
            "ip_bytes": {n: sum(ip_bytes(s.ngap_bytes) for s in part) for n, part in parts.items()},
        }

    def _open(self, gnb: int, address: N2Address, trps: Places, srs: Srs) -> N2Source:
        log = self._sent[gnb] = []

        def tap(uplink: bool, ngap: bytes, nrppa: bytes) -> None:
            log.append(_Sent(time.time(), uplink, len(nrppa), len(ngap), nrppa[1] == _MEASUREMENT))

        settings = N2Settings(address=address, signals={RNTI: srs}, places=trps)
        source = N2Source(self._site, gnb, settings, self._note, tap)
        self.sources[gnb], self._periods[gnb] = (
            self._parts.enter_context(closing(source)),
            srs.period,
        )
        return source
