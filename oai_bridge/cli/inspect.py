"""`oai-bridge inspect`: say what a file is and what it holds."""

from __future__ import annotations

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from oai_bridge.cli.console import JsonFlag, print_json, print_table, print_text
from oai_bridge.cli.input_options import with_read_options

if TYPE_CHECKING:
    from oai_tracer import ReadOptions
    from oai_tracer.survey import Survey

app = typer.Typer()

_LISTED_UES = 20


@app.command("inspect")
@with_read_options
def inspect(
    files: Annotated[
        list[str], typer.Argument(metavar="FILE...", help="Files, or - for standard input.")
    ],
    read_options: ReadOptions,
    as_json: JsonFlag = False,
) -> None:
    """Say what a file is, which OAI wrote it, and which events, UEs and antennas it holds."""
    from oai_bridge.inputs import inspect_input

    for number, file in enumerate(files):
        found = inspect_input(file, read_options)
        if as_json:
            ues = [{"rnti": rnti, "epochs": epochs} for rnti, epochs in found.ues.items()]
            print_json({**asdict(found), "ues": ues})
        else:
            print_text(("\n" if number else "") + found.file)
            _print_survey(found)


def _print_survey(found: Survey) -> None:
    ues = [f"0x{rnti:04x} ({epochs} epochs)" for rnti, epochs in found.ues.items() if rnti]
    packing = f", packed with {found.compression}" if found.compression else ""
    facts = {
        "format": f"{found.description} (--format {found.format}){packing}",
        "OAI": found.oai_generation or "does not show",
        **found.details,
        "epochs": str(found.epochs),
        "duration": found.duration_s and f"{found.duration_s:.1f} s",
        "UEs": ", ".join(ues[:_LISTED_UES]) + (", ..." if ues[_LISTED_UES:] else ""),
        "antennas": found.antennas,
        "TRP ids": ", ".join(map(str, found.trp_ids)),
        "not heard": found.not_heard and f"{found.not_heard} times of arrival",
        "ground truth": found.has_truth and "yes",
        "note": found.problem,
    }
    width = max(map(len, facts))
    for name, value in facts.items():
        if value:
            print_text(f"  {name:{width}}  {value}")
    if found.events:
        print_text()
        print_table(["content", "count"], found.events.items())
