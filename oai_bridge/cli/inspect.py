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
    truth: Annotated[
        str | None, typer.Option(metavar="FILE", help="Say how this truth table pairs with it.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Say what a file is, which OAI wrote it, what it holds, and how it was read."""
    from oai_bridge.inputs import inspect_input
    from oai_bridge.inputs.listing import ue_keys

    for number, file in enumerate(files):
        found = inspect_input(file, read_options, truth=truth)
        if as_json:
            ues = [
                {**ue_keys(rnti, found.ue_names.get(rnti)), "epochs": epochs}
                for rnti, epochs in found.ues.items()
            ]
            facts = {key: value for key, value in asdict(found).items() if key != "ue_names"}
            print_json({**facts, "ues": ues})
        else:
            print_text(("\n" if number else "") + found.file)
            _print_survey(found)


def _print_survey(found: Survey) -> None:
    names = {rnti: f"0x{rnti:04x}" for rnti in found.ues if rnti} | found.ue_names
    ues = [
        f"{names[rnti]} ({epochs} epochs)" for rnti, epochs in found.ues.items() if rnti in names
    ]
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
        "gNB/TRP": ", ".join(f"{gnb}/{number}" for gnb, number in found.gnb_trps),
        "not heard": found.not_heard and f"{found.not_heard} times of arrival",
        "ground truth": found.has_truth and "yes",
        "note": found.problem,
    }
    width = max(map(len, facts))
    for name, value in facts.items():
        if value:
            print_text(f"  {name:{width}}  {value}")
    if found.decisions:
        print_text("\ndecisions")
        width = max(map(len, found.decisions))
        for topic, decision in found.decisions.items():
            print_text(f"  {topic:{width}}  {decision}")
    if found.events:
        print_text()
        print_table(["content", "count"], found.events.items())
