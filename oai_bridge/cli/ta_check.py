"""`oai-bridge ta-check`: a timing advance through a codebook."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from oai_bridge.cli.console import JsonFlag, print_json, print_note, print_table, print_text
from oai_bridge.cli.input_options import FormatOption, NumerologyOption

if TYPE_CHECKING:
    from oai_bridge.ta_check import TaCheck

app = typer.Typer()

_OUTCOMES = {True: "completed", False: "never completed", None: "-"}


@app.command("ta-check")
def ta_check(
    source: Annotated[
        str | None,
        typer.Argument(metavar="[INPUT]", help="A gNB or UE log, T recording or FAPI capture."),
    ] = None,
    ta: Annotated[
        int | None, typer.Option("--ta", metavar="N", help="A random access response's value.")
    ] = None,
    numerology: NumerologyOption = None,
    site: Annotated[
        str | None, typer.Option("--site", metavar="SITE", help="Default: three-trp.")
    ] = None,
    codebook: Annotated[
        Path | None,
        typer.Option("--codebook", metavar="FILE", help="Default: the paper's method."),
    ] = None,
    trp: Annotated[int, typer.Option("--trp", metavar="ID", help="Whose table to use.")] = 2,
    input_format: FormatOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Turn a timing advance into a distance, a native bin and a colour."""
    from oai_bridge.ta_check import CAVEAT, check_accesses, check_ta, choose_codebook

    if (source is None) == (ta is None):
        raise typer.BadParameter("give either INPUT or --ta N")
    chosen = choose_codebook(site, codebook)
    if source is None:
        checks = [check_ta(ta or 0, numerology=numerology, codebook=chosen, trp_id=trp)]
    else:
        checks = list(
            check_accesses(
                source, format=input_format, numerology=numerology, codebook=chosen, trp_id=trp
            )
        )
    if as_json:
        for check in checks:
            print_json(asdict(check))
        print_note(CAVEAT)
        return
    _print_checks(checks, with_accesses=source is not None)
    print_text(CAVEAT)


def _print_checks(checks: list[TaCheck], with_accesses: bool) -> None:
    header = ["TA", "distance (m)", "bin", "colour", "frame.slot", "RNTI", "access"]
    rows = [
        [
            check.ta,
            f"{check.distance_m:.1f}",
            f"{check.bin} (out of range)" if check.saturated else check.bin,
            check.color,
            "-" if check.frame is None else f"{check.frame}.{check.slot}",
            "-" if check.rnti is None else f"0x{check.rnti:04x}",
            _OUTCOMES[check.completed],
        ]
        for check in checks
    ]
    width = len(header) if with_accesses else 4
    print_table(header[:width], [row[:width] for row in rows])
    last = checks[-1]
    print_text(f"\nTRP {last.trp_id}; one step is {last.step_m:.2f} m at mu = {last.numerology}.")
    if failed := sum(check.completed is False for check in checks):
        print_text(f"{failed} of {len(checks)} never completed and may be false preambles.")
    elif with_accesses and last.completed is None:
        print_text("This input does not show whether an access completed.")
