"""`site init`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from oai_bridge.cli.console import JsonFlag, print_json, print_text
from oai_bridge.cli.input_options import DecimalOption, SheetOption, column_roles

app = typer.Typer()
group = typer.Typer(help="Site files.", no_args_is_help=True, rich_markup_mode=None)
app.add_typer(group, name="site")


@group.command("init")
def init(
    trps: Annotated[str, Option(metavar="FILE", help="A table of the TRPs' coordinates.")],
    output: Annotated[
        Path | None, Option("-o", "--output", metavar="SITE", help="Default: standard output.")
    ] = None,
    name: Annotated[
        str | None, Option("--name", metavar="NAME", help="Default: the output's name.")
    ] = None,
    ue_height: Annotated[float, Option(metavar="M", help="In the TRPs' coordinates.")] = 1.5,
    cell_size: Annotated[
        float | None, Option(metavar="M", help="Default: from the bin and the area.")
    ] = None,
    bin_ns: Annotated[
        float | None, Option(metavar="NS", help="Default: one sample, or else 8.138.")
    ] = None,
    sample_rate: Annotated[float | None, Option(metavar="HZ", help="Such as 61.44e6.")] = None,
    numerology: Annotated[int, Option(metavar="MU", help="0 is 15 kHz, 1 is 30 kHz.")] = 1,
    column: Annotated[
        list[str] | None,
        Option(metavar="ROLE=COLUMN", help="Roles: id, x, y, z, gnb, antenna, bias. Repeatable."),
    ] = None,
    decimal: DecimalOption = None,
    sheet: SheetOption = None,
    force: Annotated[bool, Option("--force", help="Replace the output if it exists.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Write a commented site file from a table of TRP coordinates."""
    from oai_bridge.errors import BridgeError
    from oai_bridge.inputs.trp_table import read_trps
    from oai_bridge.sites.template import site_text
    from oai_codec.atomic import write_atomic

    if output and output.is_file() and not force:
        raise BridgeError(f"{output}: exists; choose another name, or replace it with --force")
    text, site = site_text(
        read_trps(trps, column_roles(column), decimal, sheet),
        trps,
        name=name or (output.stem if output else "site"),
        ue_height_m=ue_height,
        numerology=numerology,
        sample_rate_hz=sample_rate,
        bin_ns=bin_ns,
        cell_size_m=cell_size,
    )
    if output:
        write_atomic(output, text)
    if as_json:
        print_json(site.to_table())
    elif output:
        print_text(
            f"{output}: {len(site.trps)} TRPs and {site.cell_count:,} cells of "
            f"{site.cell_size_m:g} m. Check its area and the UE's height."
        )
    else:
        print_text(text.rstrip())
