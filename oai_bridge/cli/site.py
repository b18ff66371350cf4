"""`site init` and `site check`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from oai_bridge.cli import calibrate
from oai_bridge.cli.console import JsonFlag, print_json, print_note, print_text
from oai_bridge.cli.input_options import DecimalOption, ForceFlag, SheetOption, column_roles

app = typer.Typer()
group = typer.Typer(help="Site files.", no_args_is_help=True, rich_markup_mode=None)
app.add_typer(group, name="site")
app.add_typer(calibrate.app)


@group.command("init")
def init(
    trps: Annotated[
        str, Option(metavar="FILE", help="A table, an OAI gNB configuration, or an NRPPa capture.")
    ],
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
        Option(
            metavar="ROLE=COLUMN",
            help="Roles: id, x, y, z, latitude, longitude, gnb, antenna, bias. Repeatable.",
        ),
    ] = None,
    decimal: DecimalOption = None,
    sheet: SheetOption = None,
    force: Annotated[bool, Option("--force", help="Replace the output if it exists.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Write a commented site file from the TRPs' coordinates."""
    from oai_bridge.errors import BridgeError
    from oai_bridge.inputs.gnb_trps import read_gnb_trps
    from oai_bridge.inputs.trp_table import read_trps
    from oai_bridge.sites.geometry import warn_of_geometry
    from oai_bridge.sites.template import site_text
    from oai_codec.atomic import write_atomic

    if output and output.is_file() and not force:
        raise BridgeError(f"{output}: exists; choose another name, or replace it with --force")
    text, site = site_text(
        read_gnb_trps(trps) or read_trps(trps, column_roles(column), decimal, sheet),
        trps,
        name=name or (output.stem if output else "site"),
        ue_height_m=ue_height,
        numerology=numerology,
        sample_rate_hz=sample_rate,
        bin_ns=bin_ns,
        cell_size_m=cell_size,
    )
    warn_of_geometry(site, trps)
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


@group.command("check")
def check(
    site: Annotated[str, typer.Argument(metavar="SITE", help="A built-in site or a TOML file.")],
    output: Annotated[
        Path | None,
        Option("-o", "--output", metavar="FILE", help="A map of the error: .svg, .pdf or .png."),
    ] = None,
    noise_ns: Annotated[
        float | None,
        Option(metavar="NS", help="Each time's deviation. Default: timing_error_ns / 3, or 5."),
    ] = None,
    force: ForceFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Check that a site's geometry can work, and say what error to expect."""
    from oai_bridge.folder import Kind, guard_file
    from oai_bridge.outputs.figures import figure_format, save_figure
    from oai_bridge.outputs.site_map import error_figure
    from oai_bridge.sites.check import check_site

    if output:
        figure_format(output)
    guard_file(output, Kind("a figure", rb"Matplotlib"), [site], force)
    found = check_site(site, noise_ns)
    if output and found.map:
        save_figure(error_figure(found.site, found.map), output)
    elif output:
        print_note(f"warning: {output} is not drawn, since the site has no error map")
    if as_json:
        print_json(found.to_dict())
    else:
        _print_check(found.to_dict())
    raise typer.Exit(0 if found.ok else 1)


def _print_check(found: dict[str, Any]) -> None:
    cells = f"{found['cells']:,} cell{'s' * (found['cells'] > 1)}"
    verdict = "can work" if found["ok"] else "cannot work"
    print_text(f"{found['site']}: {found['trps']} TRPs, {cells}. It {verdict}.")
    for finding in found["findings"]:
        print_text(f"{'Fault' if finding['fatal'] else 'Warning'}: {finding['message']}.")
    if expected := found["expected"]:
        print_text(
            f"In line of sight and with {expected['noise_ns']:g} ns of noise, expect a median "
            f"error of {expected['error_m']['p50']:g} m, 90 % within "
            f"{expected['error_m']['p90']:g} m, and the true cell in "
            f"{100 * expected['in_true_cell']:.0f} % of the epochs."
        )
    elif found["ok"]:
        print_text("Its accuracy depends on its fingerprints, so no error is predicted.")
