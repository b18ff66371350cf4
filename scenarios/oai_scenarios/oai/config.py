"""The user's gNB configuration, libconfig or YAML, and the one that a run derives from it."""

from __future__ import annotations

import copy
import io
import ipaddress
import re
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

_ADDRESS_KEY = re.compile(r"ip_?addr|ipv[46]|_address$", re.IGNORECASE)
_INCLUDE = re.compile(r'^[ \t]*@include[ \t]+"(.*)"', re.MULTILINE)
# libconf cannot read `mcc = 001`. Strings are matched so that they are left alone.
_LEADING_ZEROS = re.compile(r'("(?:\\.|[^"\\\n])*")|(?<![\w.])0+(?=\d)')


class _YamlLoader(yaml.SafeLoader):
    """To OAI, the `yes` of `local_rf: yes` is text."""


_YamlLoader.add_constructor("tag:yaml.org,2002:bool", lambda _, node: node.value)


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
        cell = self._first(self._first(self.tree, "gNBs"), "servingCellConfigCommon")
        numerology, blocks = cell.get("ul_subcarrierSpacing"), cell.get("ul_carrierBandwidth")
        if numerology not in range(5) or blocks not in range(1, 276):
            raise ScenarioError(
                f"{self.path}: servingCellConfigCommon needs ul_subcarrierSpacing (0 to 4) and "
                "ul_carrierBandwidth (1 to 275)"
            )
        # OAI takes the smallest power of two that holds the carrier, and at least 512.
        fft_size = max(512, 1 << (12 * int(blocks or 0) - 1).bit_length())
        return Carrier(15_000 << int(numerology or 0), fft_size)

    def derive(
        self, antennas: int, gtp_port: int, simulator: object, *, random_access: bool = False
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
        gnb["do_SRS"] = "periodic" if isinstance(gnb.get("do_SRS"), str) else 1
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
        return str(yaml.safe_dump(tree) if _is_yaml(self.path) else libconf.dumps(tree))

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
