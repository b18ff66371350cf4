"""`scenario run` and `scenario list`."""

from __future__ import annotations

import signal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer
from typer import Option

from oai_bridge.cli.console import (
    JsonFlag,
    print_json,
    print_note,
    print_table,
    print_text,
    progress_bar,
)
from oai_bridge.cli.input_options import ForceFlag
from oai_bridge.cli.options import CodebookOption, OutOption
from oai_bridge.cli.summary import print_summary

if TYPE_CHECKING:
    from oai_bridge.scenario.access import AccessSummary
    from oai_bridge.scenario.run import ScenarioSummary
    from oai_scenarios import Attach

_RADIO_FILES = "gnb*.raw", "gnb*.log", "gnb*.conf", "gnb*.y*ml", "ue.conf", "ue.log"

app = typer.Typer()
group = typer.Typer(help="Multi-TRP scenarios on the RFsimulator.", no_args_is_help=True)
app.add_typer(group, name="scenario")


@group.command("list")
def list_scenarios(as_json: JsonFlag = False) -> None:
    """Name the built-in scenarios."""
    from oai_scenarios import builtin_scenarios, load_scenario

    for plan in map(load_scenario, builtin_scenarios()):
        if as_json:
            print_json({"name": plan.name, "site": plan.site, "description": plan.description})
        else:
            print_text(f"{plan.name:19}{plan.description}")


@group.command("run")
def run(
    scenario: Annotated[str, typer.Argument(help="A built-in name or a TOML file.")],
    oai: Annotated[
        Path | None, Option(metavar="DIR", help="An OAI build. Default: the embedded radio.")
    ] = None,
    gnb_config: Annotated[
        Path | None, Option(metavar="FILE", help="Your gNB configuration, to derive ours from.")
    ] = None,
    attach: Annotated[bool, Option("--attach", help="Use processes already running.")] = False,
    t_socket: Annotated[
        list[str] | None, Option(metavar="HOST:PORT", help="With --attach: each gNB's T socket.")
    ] = None,
    gnb: Annotated[
        list[str] | None, Option(metavar="HOST:PORT", help="With --attach: each gNB's simulator.")
    ] = None,
    control: Annotated[
        str | None, Option(metavar="ENDPOINT", help="With --attach: a running relay.")
    ] = None,
    via: Annotated[
        Literal["t", "n2"], Option(help="Read the gNBs' T sockets, or ask them by NRPPa.")
    ] = "t",
    sctp_shim: Annotated[
        Path | None, Option(metavar="LIBRARY", help="For OAI to preload where there is no SCTP.")
    ] = None,
    codebook: CodebookOption = None,
    out: OutOption = None,
    force: ForceFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Run a scenario live; exit 1 if it misses what it expects."""
    from oai_bridge.folder import RUN_FILES, guard_folder
    from oai_bridge.scenario.run import run_scenario
    from oai_scenarios import load_scenario

    if not attach and (t_socket or gnb or control):
        raise typer.BadParameter("--t-socket, --gnb and --control need --attach")
    inputs = [scenario, *load_scenario(scenario).inputs, gnb_config, codebook, sctp_shim]
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with (
            guard_folder(out, [*RUN_FILES, *_RADIO_FILES], inputs, force),
            progress_bar("epochs") as progress,
        ):
            summary = run_scenario(
                scenario,
                oai_dir=oai,
                gnb_config=gnb_config,
                attach=_attach(t_socket, gnb, control) if attach else None,
                codebook=codebook,
                out_dir=out,
                note=print_note,
                progress=progress,
                via=via,
                sctp_shim=sctp_shim,
            )
    finally:
        signal.signal(signal.SIGTERM, previous)
    if as_json:
        print_json(summary.to_dict())
    else:
        _print(summary)
    for failure in summary.unmet:
        print_note(f"expectation not met: {failure}")
    raise typer.Exit(1 if summary.unmet else 0)


def _attach(t_sockets: list[str] | None, gnbs: list[str] | None, control: str | None) -> Attach:
    from oai_scenarios import Attach
    from oai_scenarios.relay.options import parse_address

    given: dict[str, Any] = {
        "t_addresses": [parse_address(text) for text in t_sockets or ()],
        "gnb_addresses": [parse_address(text) for text in gnbs or ()],
        "control": control,
    }
    return Attach(**{name: value for name, value in given.items() if value})


def _print(summary: ScenarioSummary | AccessSummary) -> None:
    from oai_bridge.outputs.procedure_text import procedure_table
    from oai_bridge.scenario.access import AccessSummary

    version = f" ({summary.oai_version})" if summary.oai_version else ""
    print_text(f"scenario {summary.scenario}; radio: {summary.radio}{version}")
    if isinstance(summary, AccessSummary):
        print_text(
            f"TA {summary.ta}, {summary.distance_m:.1f} m: bin {summary.bin}, "
            f"colour {summary.color}\n{summary.note}"
        )
        if summary.completed is False:
            print_text("The gNB measured this timing advance, but the access did not complete.")
        return
    print_summary(summary)
    if summary.standard_procedure:
        print_text(f"\nmeasured: {summary.measured:,} of {summary.epochs:,} SRS occasions")
        print_table(*procedure_table(summary.to_dict()))
    if summary.max_toa_error_ns is not None:
        print_text(f"\nmeasured minus injected delay: at most {summary.max_toa_error_ns:.2f} ns")
    if latency := summary.latency_ms:
        print_text(
            f"latency, measurement to decision: median {latency['p50']:.1f} ms, "
            f"90 % {latency['p90']:.1f} ms, 99 % {latency['p99']:.1f} ms"
        )
