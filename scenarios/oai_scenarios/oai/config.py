"""The user's gNB configuration, libconfig or YAML, and the one that a run derives from it."""

from __future__ import annotations

import copy
import io
import ipaddress
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import libconf
import yaml

from oai_scenarios.carrier import Carrier
from oai_scenarios.errors import ScenarioError

MIN_RX_TO_TX_SLOTS = 6  # what OAI's UE needs on the simulator
WIDEST_ZERO_CORRELATION_ZONE = 15  # with the examples' 13, a UE at 1210 m sends "another" preamble
MAX_INCLUDE_DEPTH = 10  # libconfig's own limit
MAX_TRPS = 64
MAX_UES = 16  # OAI's MAX_MOBILES_PER_GNB, for each of which it keeps an SRS slot
PHY_TEST_UE = 1  # the place among them of a phy-test UE; the first to register has 0
# By dl_UL_TransmissionPeriodicity, TS 38.331's TDD-UL-DL-Pattern.
TDD_PERIODS_MS = (0.5, 0.625, 1, 1.25, 2, 2.5, 5, 10)

Places = Mapping[int, tuple[float, float, float]]  # metres by TRP id, in the order of the antennas

_AXES = "TRPxAxis", "TRPyAxis", "TRPzAxis"
_STEPS_PER_M = 1000, 100, 10  # by `Units`, which OAI of 2026 has: NRPPa's XYZ unit
_ADDRESS_KEY = re.compile(r"ip_?addr|ipv[46]|_address$", re.IGNORECASE)
_INCLUDE = re.compile(r'^[ \t]*@include[ \t]+"(.*)"', re.MULTILINE)
# libconf cannot read `mcc = 001`. Strings are matched so that they are left alone.
_LEADING_ZEROS = re.compile(r'("(?:\\.|[^"\\\n])*")|(?<![\w.])0+(?=\d)')


class _YamlLoader(yaml.SafeLoader):
    """To OAI, the `yes` of `local_rf: yes` is text."""


_YamlLoader.add_constructor("tag:yaml.org,2002:bool", lambda _, node: node.value)


@dataclass(frozen=True, slots=True)
class SrsPlan:
    """What a configuration says about the SRS of a phy-test UE."""

    prbs: int
    point_a: int | None
    bandwidth_part: int | None
    least_period: int  # in slots; OAI takes the next period that an SRS can have
    offset: int


@dataclass(frozen=True, slots=True)
class N2Peer:
    """What a gNB needs to speak NRPPa: its AMF's address, its TRPs, and any shim for SCTP."""

    amf_host: str
    trps: Places
    environment: Mapping[str, str]


@dataclass(frozen=True, slots=True)
class GnbConfig:
    path: Path
    tree: dict[str, Any]

    @classmethod
    def load(cls, path: Path) -> GnbConfig:
        try:
            if _is_yaml(path):
                tree = yaml.load(path.read_bytes(), _YamlLoader)
            else:
                text = _LEADING_ZEROS.sub(lambda match: match[1] or "", _with_includes(path, 0))
                tree = libconf.load(io.StringIO(text), filename=path.name)
        except (yaml.YAMLError, libconf.ConfigParseError) as error:
            raise ScenarioError(f"{path}: not an OAI configuration: {error}") from None
        return cls(path, tree)

    @property
    def carrier(self) -> Carrier:
        cell = self._cell
        numerology, blocks = cell.get("ul_subcarrierSpacing"), cell.get("ul_carrierBandwidth")
        if numerology not in range(5) or blocks not in range(1, 276):
            raise ScenarioError(
                f"{self.path}: servingCellConfigCommon needs ul_subcarrierSpacing (0 to 4) and "
                "ul_carrierBandwidth (1 to 275)"
            )
        # OAI takes the smallest power of two that holds the carrier, and at least 512.
        fft_size = max(512, 1 << (12 * int(blocks or 0) - 1).bit_length())
        return Carrier(15_000 << int(numerology or 0), fft_size)

    @property
    def srs(self) -> SrsPlan:
        """OAI gives its UEs the full uplink slots in turn, period by period."""
        cell, carrier = self._cell, self.carrier
        slots = uplink = carrier.slots_per_frame
        if (pattern := cell.get("dl_UL_TransmissionPeriodicity")) in range(len(TDD_PERIODS_MS)):
            slots = int(TDD_PERIODS_MS[int(pattern or 0)] * 2**carrier.numerology)
            uplink = cell.get("nrofUplinkSlots", 0)
        if not (isinstance(uplink, int) and 0 < uplink <= slots):
            raise ScenarioError(f"{self.path}: SRS needs nrofUplinkSlots, from 1 to {slots}")
        periods, place = divmod(PHY_TEST_UE, uplink)
        return SrsPlan(
            cell["ul_carrierBandwidth"],
            cell.get("ul_absoluteFrequencyPointA", cell.get("dl_absoluteFrequencyPointA")),
            cell.get("initialULBWPlocationAndBandwidth"),
            slots * MAX_UES,
            (periods + 1) * slots - uplink + place,
        )

    @property
    def antennas(self) -> int:
        return int(self._first(self.tree, "RUs").get("nb_rx", 1))

    @property
    def has_trps(self) -> bool:
        return isinstance(self.tree, dict) and "positioning_config" in self.tree

    @property
    def trps(self) -> Places:
        if not self.has_trps:
            raise ScenarioError(f"{self.path}: has no 'positioning_config' section with the TRPs")
        section = self._first(self.tree, "positioning_config")
        count = section.get("NumTRPs")
        if not (isinstance(count, int) and 0 < count <= MAX_TRPS):
            raise ScenarioError(f"{self.path}: positioning_config needs NumTRPs, 1 to {MAX_TRPS}")
        lists = []
        for key in "TRPIDs", *_AXES, "Units":
            values = section.get(key, [0] * count if key == "Units" else None)
            listed = list(values[:count]) if isinstance(values, list | tuple) else []
            if len(listed) < count or not all(isinstance(value, int) for value in listed):
                raise ScenarioError(
                    f"{self.path}: positioning_config needs {count} whole numbers in {key}"
                )
            lists.append(listed)
        if len(set(lists[0])) < count:
            raise ScenarioError(f"{self.path}: TRPIDs names a TRP twice")
        if not set(lists[-1]) <= set(range(len(_STEPS_PER_M))):
            raise ScenarioError(f"{self.path}: Units are 0 (mm), 1 (cm) or 2 (dm)")
        lists[-1] = [_STEPS_PER_M[unit] for unit in lists[-1]]
        return {i: (x / n, y / n, z / n) for i, x, y, z, n in zip(*lists, strict=True)}

    @property
    def srs_is_word(self) -> bool | None:
        """Whether `do_SRS` is written as in OAI from mid 2026; None where it is not set."""
        value = self._first(self.tree, "gNBs").get("do_SRS")
        return None if value is None else isinstance(value, str)

    def derive(
        self,
        antennas: int,
        gtp_port: int,
        simulator: object,
        *,
        random_access: bool = False,
        srs_is_word: bool | None = None,
        n2: N2Peer | None = None,
    ) -> str:
        """The text of a configuration that sounds on `antennas` and talks only to loopback."""
        tree = copy.deepcopy(self.tree)
        gnb, radio_unit = self._first(tree, "gNBs"), self._first(tree, "RUs")
        mac = self._first(tree, "MACRLCs")
        links = mac.get("tr_s_preference", "local"), mac.get("tr_n_preference", "local")
        if radio_unit.get("local_rf", "yes") != "yes" or not all("local" in str(v) for v in links):
            raise ScenarioError(
                f"{self.path}: describes a split gNB (F1, nFAPI or a remote RU); "
                "give --gnb-config the configuration of a monolithic one"
            )
        radio_unit["nb_rx"] = gnb["pusch_AntennaPorts"] = antennas
        as_word = self.srs_is_word if srs_is_word is None else srs_is_word
        gnb["do_SRS"] = "periodic" if as_word else 1
        gnb["min_rxtxtime"] = max(gnb.get("min_rxtxtime", 0), MIN_RX_TO_TX_SLOTS)
        gnb.setdefault("NETWORK_INTERFACES", {})["GNB_PORT_FOR_S1U"] = gtp_port
        if random_access:
            gnb["do_CSIRS"] = 0
            cell = self._first(gnb, "servingCellConfigCommon")
            cell["zeroCorrelationZoneConfig"] = WIDEST_ZERO_CORRELATION_ZONE
        # The launcher reads the simulator's progress in the log.
        tree.setdefault("log_config", {})["hw_log_level"] = "info"
        for section in ("channelmod", "device"):
            tree.pop(section, None)
        tree = _on_loopback(tree, "") | {"rfsimulator": simulator}
        if n2:
            self._first(tree, "gNBs")["amf_ip_address"] = ({"ipv4": n2.amf_host},)
            axes_mm = zip(*([round(1e3 * m) for m in at] for at in n2.trps.values()), strict=True)
            listed = {"NumTRPs": len(n2.trps), "TRPIDs": list(n2.trps)}
            tree["positioning_config"] = (
                listed | dict(zip(_AXES, map(list, axes_mm), strict=True)),
            )
        return str(yaml.safe_dump(tree) if _is_yaml(self.path) else libconf.dumps(tree))

    @property
    def _cell(self) -> dict[str, Any]:
        return self._first(self._first(self.tree, "gNBs"), "servingCellConfigCommon")

    def _first(self, parent: object, key: str) -> dict[str, Any]:
        value = parent.get(key) if isinstance(parent, dict) else None
        if isinstance(value, list | tuple) and value:
            value = value[0]
        if not isinstance(value, dict):
            raise ScenarioError(
                f"{self.path}: has no '{key}' section; "
                "give --gnb-config the configuration of a monolithic gNB"
            )
        return value


def simulator_section(server: str, port: int, *, listed: bool) -> object:
    """The `rfsimulator` section; `server` is an address, or "server" for the side that listens."""
    section = {"serveraddr": server, "serverport": port}
    return (section,) if listed else section


def ue_config(simulator: object) -> str:
    """All else reaches the UE in the files that the gNB writes."""
    return str(libconf.dumps({"rfsimulator": simulator}))


def _is_yaml(path: Path) -> bool:
    return path.suffix.lower() in (".yaml", ".yml")


def _with_includes(path: Path, depth: int) -> str:
    if depth > MAX_INCLUDE_DEPTH:
        raise ScenarioError(f"{path}: includes itself; remove that @include")
    text = path.read_text(encoding="utf-8-sig", errors="replace")
    return _INCLUDE.sub(lambda match: _with_includes(path.parent / match[1], depth + 1), text)


def _on_loopback(value: Any, key: str) -> Any:
    if isinstance(value, dict):
        return {name: _on_loopback(inner, str(name)) for name, inner in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(_on_loopback(inner, key) for inner in value)
    if not isinstance(value, str):
        return value
    if "INTERFACE_NAME" in key:
        return "lo"
    try:
        return "::1" if ipaddress.ip_interface(value).version == 6 else "127.0.0.1"
    except ValueError:
        return "127.0.0.1" if _ADDRESS_KEY.search(key) else value
