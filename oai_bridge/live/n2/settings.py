"""What an agent knows of its gNB before they meet: from options, and from its configuration."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from oai_bridge.errors import BridgeError
from oai_bridge.link.epochs import RNTIS
from oai_bridge.live.n2.kinds import ACTIVATION, KINDS, GnbKind
from oai_bridge.live.sctp import N2Address
from oai_bridge.sites import Site
from oai_codec import CodecError
from oai_codec.procedures.srs import PERIODS_SLOTS, WIDTHS_PRB, Srs, configure_srs
from oai_scenarios.oai.config import GnbConfig, Places

HOLD_S = 60.0

_LONGEST_HOLD_S = 3600
_KEYS = ("ue", *(f.name for f in dataclasses.fields(Srs) if f.type != "str"))


@dataclass(frozen=True, kw_only=True)
class N2Settings:
    address: N2Address
    amf: N2Address | None = None
    kind: GnbKind = KINDS[0]
    signals: Mapping[int, Srs] = field(default_factory=dict)  # by the number that the UE gets
    places: Places | None = None  # the TRPs in the gNB's configuration
    refuse_repeats: bool = False
    hold_s: float = 0.0  # how long the associations outlive the agent, for the next one


def n2_settings(
    site: Site,
    address: N2Address,
    amf: N2Address | None,
    kind: GnbKind,
    config: GnbConfig | None,
    srs_options: Sequence[str],
    refuse_repeats: bool = False,
    hold_s: float | None = None,
) -> N2Settings:
    hold_s = HOLD_S if hold_s is None else hold_s
    if not 0 <= hold_s <= _LONGEST_HOLD_S:
        raise BridgeError(f"--hold lies between 0 and {_LONGEST_HOLD_S} s, not {hold_s}")
    if amf and amf.resolve() == address.resolve():
        raise BridgeError(f"--n2 and --amf are both {amf}; the agent needs an address of its own")
    if ACTIVATION in kind.requests and (srs_options or not amf):
        raise BridgeError(
            f"{kind.name} measures only a UE that it has activated, and so only registered ones; "
            "give --amf, and no --srs"
        )
    if not (amf or config or srs_options):
        raise BridgeError(
            "without --amf the agent cannot learn a UE's SRS; give --gnb-config FILE, or --srs, "
            "such as --srs offset=9"
        )
    usual = configured_srs(config) if config else Srs(numerology=site.numerology)
    signals: dict[int, Srs] = {}
    for text in srs_options or ([] if amf else [f"offset={usual.offset}"]):
        ue, srs = _parse_srs(text, usual, kind, has_offset=config is not None)
        if ue in signals or srs in signals.values():
            raise BridgeError(f"--srs {text}: another --srs has the same signal or the same ue")
        signals[ue] = srs
    if wrong := {srs.numerology for srs in (usual, *signals.values())} - {site.numerology}:
        raise BridgeError(
            f"the gNB has numerology {min(wrong)}, but site {site.name} has {site.numerology}"
        )
    places = None
    if config and kind.trp_limits_m:
        places = config.trps
        if len(places) < config.antennas:
            raise BridgeError(
                f"{config.path}: has {config.antennas} antennas (nb_rx) but {len(places)} TRPs in "
                "positioning_config; the gNB would abort at its first measurement"
            )
    return N2Settings(
        address=address,
        amf=amf,
        kind=kind,
        signals=signals,
        places=places,
        refuse_repeats=refuse_repeats,
        hold_s=hold_s,
    )


def configured_srs(config: GnbConfig) -> Srs:
    """The SRS that OAI gives a phy-test UE: the widest that is narrower than the carrier."""
    plan = config.srs
    width = max((width for width in WIDTHS_PRB if width < plan.prbs), default=WIDTHS_PRB[0])
    return Srs(
        offset=plan.offset,
        period=next((p for p in PERIODS_SLOTS if p >= plan.least_period), PERIODS_SLOTS[-1]),
        c_srs=WIDTHS_PRB.index(width),
        numerology=config.carrier.numerology,
        point_a=plan.point_a or Srs.point_a,
        prbs=plan.prbs,
        bandwidth_part=plan.bandwidth_part,
    )


def _parse_srs(text: str, usual: Srs, kind: GnbKind, has_offset: bool) -> tuple[int, Srs]:
    """`offset=8,period=160`. The UE's number is its slot offset unless `ue` gives another."""
    values = {}
    for pair in text.split(","):
        key, _, value = (word.strip() for word in pair.partition("="))
        key = key.lower().replace("-", "_")
        if key not in _KEYS or not value.isdecimal():
            raise BridgeError(
                f"--srs {text}: write it like offset=8,period=160, with whole numbers for any of "
                + ", ".join(_KEYS)
            )
        values[key] = int(value)
    if not (has_offset or "offset" in values):
        raise BridgeError(f"--srs {text}: needs an offset, such as offset=9 for a phy-test UE")
    ue = values.pop("ue", values.get("offset", usual.offset))
    srs = dataclasses.replace(usual, **values)  # type: ignore[arg-type]
    if ue >= RNTIS:
        raise BridgeError(f"--srs {text}: ue is at most {RNTIS - 1}")
    try:
        configure_srs(srs, kind.grammar)
    except CodecError as error:
        raise BridgeError(f"--srs {text}: {error}") from None
    return ue, srs
