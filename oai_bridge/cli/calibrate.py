"""`calibrate`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from oai_bridge.cli.console import JsonFlag, SiteOption, print_json, print_table, print_text
from oai_bridge.cli.input_options import ForceFlag, with_read_options

if TYPE_CHECKING:
    from oai_bridge.locate.calibration import Calibration
    from oai_tracer import ReadOptions

app = typer.Typer()


@app.command("calibrate")
@with_read_options
def calibrate(
    inputs: Annotated[list[str], typer.Argument(metavar="INPUT...", help="- is standard input.")],
    site: SiteOption,
    read_options: ReadOptions,
    truth: Annotated[
        Path | None, Option(metavar="FILE", help="True positions, for some epochs or all.")
    ] = None,
    output: Annotated[
        Path | None, Option("-o", "--output", metavar="SITE", help="The site with the new biases.")
    ] = None,
    force: ForceFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Measure the TRPs' clock biases and write them into a site."""
    from oai_bridge.folder import SITE, guard_file
    from oai_bridge.inputs.recording import read_recording
    from oai_bridge.locate.calibration import calibrate_clocks
    from oai_bridge.sites import load_site, site_path
    from oai_bridge.sites.editing import with_biases
    from oai_codec.atomic import write_atomic

    guard_file(output, SITE, [site, *inputs, truth], force)
    stated = load_site(site)
    recording = read_recording(inputs, stated, read_options, truth, partly_heard=True)
    found = calibrate_clocks(stated, recording)
    if output:
        biases_ns = [trp.clock_bias_ns for trp in found.trps]
        write_atomic(output, with_biases(site_path(site), biases_ns, found.notes()))
    if as_json:
        print_json(found.to_dict())
    else:
        _print(found)
        print_text(f"Wrote {output}." if output else "Nothing was written; -o SITE saves these.")


def _print(found: Calibration) -> None:
    rows = (
        (
            trp.id,
            f"{trp.clock_bias_ns:.1f}",
            "undetermined" if trp.undetermined else f"{trp.standard_error_ns:.1f}",
            f"{trp.stated_ns:.1f}",
            f"{trp.heard:,}",
            "" if trp.left_out is None else f"{100 * trp.left_out:.0f} %",
        )
        for trp in found.trps
    )
    print_table(("TRP", "bias, ns", "standard error", "was", "heard", "late or faulty"), rows)
    print_text("\n".join(["", *found.notes()]))
