"""What a run needs from whoever speaks NRPPa with its gNBs, since this package has no codec."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Protocol

from oai_scenarios.emulated.gnb import Nrppa
from oai_scenarios.oai.config import GnbConfig, Places
from oai_scenarios.sync import Probe


class ViaN2(Protocol):
    """`trps` has one TRP for each of the gNB's antennas."""

    def listen(self, gnb: int, trps: Places, config: GnbConfig) -> tuple[str, Mapping[str, str]]:
        """Await a real gNB. Gives the host to name as its AMF, and its environment."""

    def emulate(self, gnb: int, trps: Places) -> Nrppa:
        """The N2 end of an emulated gNB, already on its way to an agent."""

    def probe(self, gnb: int) -> Probe:
        """That gNB's measurements, with a column for each of the site's TRPs there."""

    def check(self) -> None: ...
