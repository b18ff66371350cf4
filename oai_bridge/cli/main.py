"""The entry point: gathers the commands and turns bad input into exit status 2."""

from __future__ import annotations

import sys
import warnings
from typing import Annotated

import typer

from oai_bridge.cli import bytes as byte_counts
from oai_bridge.cli import (
    codebook,
    export,
    extract,
    inspect,
    live,
    nrppa,
    relay,
    replay,
    scenario,
    site,
    study,
    ta_check,
)
from oai_bridge.cli.console import print_note

app = typer.Typer(
    help="Codebook-compressed UL-RTOA reporting for 5G positioning on OpenAirInterface.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,  # Rich would double the time that --help takes
)


for _module in (
    *(replay, extract, inspect, site, codebook, byte_counts, nrppa, ta_check, study),
    *(scenario, relay, live, export),
):
    app.add_typer(_module.app)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"oai-bridge {version('oai-bridge')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def _is_bad_input(error: Exception) -> bool:
    from oai_bridge.errors import BridgeError
    from oai_codec import CodecError
    from oai_scenarios import ScenarioError
    from oai_tracer import InputError

    return isinstance(error, BridgeError | CodecError | ScenarioError | InputError)


def main() -> None:
    warnings.showwarning = lambda message, *_, **__: print_note(f"warning: {message}")
    try:
        app(prog_name="oai-bridge")
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else error
        print_note(f"error: {cause}")
        sys.exit(2)
    except ValueError as error:
        if not _is_bad_input(error):
            raise
        print_note(f"error: {error}")
        sys.exit(2)
