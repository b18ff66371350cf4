"""`agent`, `lmf` and `keygen`."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Option

from oai_bridge.cli.console import SiteOption, print_note, print_text
from oai_bridge.cli.options import IE_ID, LAYOUT_HELP, BatchOption, GrammarOption, IeIdOption

app = typer.Typer()

_ENDPOINT = "tcp://127.0.0.1:4046"
_SecretKey = Annotated[Path | None, Option(metavar="FILE", help="This end's CURVE .key_secret.")]
_Insecure = Annotated[
    bool, Option("--insecure", help="Allow other addresses than loopback without CURVE keys.")
]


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
) -> None:
    """Read a gNB's live T socket and report to `lmf`."""
    from oai_bridge.link.messages import site_wire
    from oai_bridge.live.security import Security
    from oai_bridge.live.service import serve_agent, stop_signal
    from oai_bridge.sites import load_site
    from oai_scenarios.relay.options import parse_address
    from oai_tracer import ReadOptions

    place = load_site(site)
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
            check_support=check_support,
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
) -> None:
    """Join the agents' reports; print a JSON line per epoch."""
    from oai_bridge.link.messages import site_wire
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
        )
    print_note(json.dumps(summary))


@app.command("keygen")
def keygen(name: Annotated[Path, typer.Argument(help="Such as keys/gnb1.")]) -> None:
    """Make a CURVE key pair for `agent` or `lmf`."""
    from oai_bridge.live.security import create_keys

    public, secret = create_keys(name)
    print_text(f"public key: {public}\nsecret key: {secret}")
