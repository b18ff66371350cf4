"""From the text of `oai-bridge relay`'s options to a relay."""

from __future__ import annotations

from collections.abc import Sequence

from oai_scenarios.errors import ScenarioError
from oai_scenarios.relay.channel import Channel, TrpLink
from oai_scenarios.relay.rfsim import GnbPort
from oai_scenarios.relay.stream import Address
from oai_scenarios.relay.wire import MAX_ANTENNAS
from oai_tracer.settings import validate_settings


def parse_address(text: str) -> Address:
    """`HOST:PORT`, or `PORT` on 127.0.0.1."""
    host, _, port = text.strip().rpartition(":")
    if "/" in host or not (port.isdecimal() and int(port) < 1 << 16):
        raise ScenarioError(f"'{text}' is not an address; write it like 127.0.0.1:4043")
    return host.strip("[]") or "127.0.0.1", int(port)


def gnb_ports(addresses: Sequence[str], antennas: Sequence[int]) -> list[GnbPort]:
    """One count of antennas serves for all gNBs."""
    counts = list(antennas) * len(addresses) if len(antennas) == 1 else antennas
    if len(counts) != len(addresses) or not all(1 <= count <= MAX_ANTENNAS for count in counts):
        raise ScenarioError(f"give --antennas once, or once for each --gnb: 1 to {MAX_ANTENNAS}")
    return list(map(GnbPort, map(parse_address, addresses), counts))


def initial_channel(
    trps: int, delays_ns: str | None, noise_rms: float, sample_rate_hz: float, seed: int
) -> Channel:
    try:
        delays = [float(word) for word in delays_ns.split(",")] if delays_ns else [0.0] * trps
    except ValueError:
        delays = []
    if len(delays) != trps:
        raise ScenarioError(f"--delays-ns: give {trps} numbers, one per TRP, with commas between")
    tables = [{"delay_ns": delay, "noise_rms": noise_rms} for delay in delays]
    links = [validate_settings(table, TrpLink, "relay options") for table in tables]
    return Channel(links, sample_rate_hz, seed)
