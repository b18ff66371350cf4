"""`agent`, `lmf` and `keygen`."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from typer import Option

from oai_bridge.cli.console import SiteOption, print_note, print_text
from oai_bridge.cli.options import (
    IE_ID,
    LAYOUT_HELP,
    AuditOption,
    BatchOption,
    GrammarOption,
    GroupFlag,
    GroupMsOption,
    IeIdOption,
)

app = typer.Typer()

_ENDPOINT = "tcp://127.0.0.1:4046"
_SecretKey = Annotated[Path | None, Option(metavar="FILE", help="This end's CURVE .key_secret.")]
_Insecure = Annotated[
    bool,
    Option("--insecure", help="Allow other addresses than loopback for N2, or without CURVE keys."),
]
_N2_PANEL = "NRPPa with the gNB, in place of the T socket"


def _n2_option(name: str, metavar: str, text: str) -> Any:
    return Option(name, metavar=metavar, help=text, rich_help_panel=_N2_PANEL)


@app.command("agent")
def agent(
    site: SiteOption,
    gnb: Annotated[int | None, Option(metavar="ID", help="Which of the site's gNBs.")] = None,
    t_socket: Annotated[str, Option(metavar="HOST:PORT", help="The gNB's.")] = "127.0.0.1:2021",
    lmf: Annotated[str, Option(metavar="ENDPOINT", help="Where `lmf` listens.")] = _ENDPOINT,
    layout: Annotated[
        str | None, Option(metavar="NAME", help=f"What it sends. {LAYOUT_HELP}")
    ] = None,
    batch: BatchOption = 1,
    group: GroupFlag = False,
    group_ms: GroupMsOption = None,
    toa: Annotated[
        Literal["oai", "refined"], Option(help="OAI's own value, or our estimator's.")
    ] = "oai",
    sample_rate: Annotated[float | None, Option(metavar="HZ", help="Default: the site's.")] = None,
    check_support: Annotated[
        Path | None,
        Option(metavar="CODEBOOK", help="Check whole tuples against this codebook's support."),
    ] = None,
    grammar: GrammarOption = "standard",
    ie_id: IeIdOption = IE_ID,
    secret_key: _SecretKey = None,
    lmf_key: Annotated[Path | None, Option(metavar="FILE", help="The LMF's CURVE .key.")] = None,
    insecure: _Insecure = False,
    lmf_n2: Annotated[
        str | None,
        Option("--lmf-n2", metavar="ADDRESS", help="Send reports by SCTP to this `lmf --n2`."),
    ] = None,
    n2: Annotated[
        str | None, _n2_option("--n2", "ADDRESS", "Listen here: the gNB's AMF address.")
    ] = None,
    amf: Annotated[
        str | None, _n2_option("--amf", "ADDRESS", "The real AMF, which gets all other NGAP.")
    ] = None,
    gnb_kind: Annotated[
        str | None, _n2_option("--gnb-kind", "NAME", "oai-nrppa (default), oai-develop or ocudu.")
    ] = None,
    gnb_config: Annotated[
        Path | None, _n2_option("--gnb-config", "FILE", "The OAI gNB's, for its SRS and its TRPs.")
    ] = None,
    srs: Annotated[
        list[str] | None,
        _n2_option("--srs", "KEY=N,...", "A UE's SRS, such as offset=9,period=160. Repeatable."),
    ] = None,
    refuse_repeats: Annotated[
        bool, _n2_option("--refuse-repeats", "", "Drop results that equal the UE's last ones.")
    ] = False,
    hold: Annotated[
        float | None,
        _n2_option("--hold", "S", "Keep the gNB's link this long for the next agent. Default: 60."),
    ] = None,
) -> None:
    """Take a gNB's measurements, from its T socket or by NRPPa, and report to `lmf`."""
    from oai_bridge.gnb.batching import GROUP_MS
    from oai_bridge.link.messages import site_wire
    from oai_bridge.live.n2.kinds import find_kind
    from oai_bridge.live.n2.settings import n2_settings
    from oai_bridge.live.sctp import N2Address
    from oai_bridge.live.security import Security
    from oai_bridge.live.service import serve_agent, stop_signal
    from oai_bridge.sites import load_site
    from oai_scenarios.oai.config import GnbConfig
    from oai_scenarios.relay.options import parse_address
    from oai_tracer import ReadOptions

    if not n2 and (amf or gnb_kind or gnb_config or srs or refuse_repeats or hold is not None):
        raise typer.BadParameter(
            "--amf, --gnb-kind, --gnb-config, --srs, --refuse-repeats and --hold need --n2"
        )
    if n2 and toa == "refined":
        raise typer.BadParameter("--toa refined needs the T socket; NRPPa has no channel estimates")
    place, settings = load_site(site), None
    if n2:
        settings = n2_settings(
            place,
            N2Address.parse(n2, insecure=insecure),
            N2Address.parse(amf, insecure=insecure) if amf else None,
            find_kind(gnb_kind),
            GnbConfig.load(gnb_config) if gnb_config else None,
            srs or (),
            refuse_repeats,
            hold,
        )
    with stop_signal() as stop:
        counts = serve_agent(
            place,
            gnb,
            site_wire(place, grammar, ie_id),
            t_address=parse_address(t_socket),
            options=ReadOptions(toa=toa, sample_rate_hz=sample_rate),
            endpoint=lmf,
            security=Security(secret_key, lmf_key, insecure),
            stop=stop,
            note=print_note,
            layout=layout,
            batch=batch,
            group_ms=GROUP_MS if group and group_ms is None else group_ms,
            check_support=check_support,
            n2=settings,
            lmf_n2=N2Address.parse(lmf_n2, insecure=insecure) if lmf_n2 else None,
        )
    print_note(json.dumps(counts))


@app.command("lmf")
def lmf(
    site: SiteOption,
    codebook: Annotated[
        Path | None,
        Option(metavar="FILE", help="Replace the file to change codebooks. Default: the site's."),
    ] = None,
    listen: Annotated[str, Option(metavar="ENDPOINT", help="For the agents.")] = _ENDPOINT,
    deadline: Annotated[
        float, Option(metavar="S", help="How long an epoch waits for its other reports.")
    ] = 1.0,
    grammar: GrammarOption = "standard",
    ie_id: IeIdOption = IE_ID,
    secret_key: _SecretKey = None,
    agent_keys: Annotated[
        Path | None, Option(metavar="DIR", help="The CURVE .key files of the allowed agents.")
    ] = None,
    insecure: _Insecure = False,
    layout: Annotated[
        str | None,
        Option(metavar="NAME", help="What the agents send. Only some layouts need a codebook."),
    ] = None,
    audit: AuditOption = None,
    n2: Annotated[
        str | None, Option("--n2", metavar="ADDRESS", help="Also take reports as NGAP over SCTP.")
    ] = None,
) -> None:
    """Join the agents' reports; print a JSON line per epoch."""
    from oai_bridge.link.messages import site_wire
    from oai_bridge.live.sctp import N2Address
    from oai_bridge.live.security import Security
    from oai_bridge.live.service import serve_lmf, stop_signal
    from oai_bridge.sites import load_site

    place = load_site(site)
    with stop_signal() as stop:
        summary = serve_lmf(
            place,
            codebook,
            site_wire(place, grammar, ie_id),
            endpoint=listen,
            security=Security(secret_key, agent_keys, insecure),
            deadline_s=deadline,
            stop=stop,
            emit=lambda record: print(json.dumps(record), flush=True),
            note=print_note,
            layout=layout,
            audit=audit,
            n2=N2Address.parse(n2, insecure=insecure) if n2 else None,
        )
    print_note(json.dumps(summary))


@app.command("keygen")
def keygen(name: Annotated[Path, typer.Argument(help="Such as keys/gnb1.")]) -> None:
    """Make a CURVE key pair for `agent` or `lmf`."""
    from oai_bridge.live.security import create_keys

    public, secret = create_keys(name)
    print_text(f"public key: {public}\nsecret key: {secret}")
