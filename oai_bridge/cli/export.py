"""`export c` and `export wireshark`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from oai_bridge.cli.console import JsonFlag, print_json, print_text
from oai_bridge.cli.input_options import ForceFlag
from oai_bridge.cli.options import IE_ID, IeIdOption

app = typer.Typer()
group = typer.Typer(help="Write code for a gNB, an LMF or Wireshark.", no_args_is_help=True)
app.add_typer(group, name="export")

_CODEBOOK_HELP = "A codebook file, or a site for its own codebook."
_NoCodebook = Annotated[
    bool,
    typer.Option(
        "--no-codebook", help="Take a site and build no codebook; native layouts need none."
    ),
]


@group.command("c")
def c_command(
    codebook: Annotated[str, typer.Argument(metavar="CODEBOOK", help=_CODEBOOK_HELP)],
    out: Annotated[Path, typer.Option("--out", "-o", metavar="DIR")] = Path("oai-bridge-c"),
    name: Annotated[
        str, typer.Option("--name", metavar="NAME", help="Starts the C names of the tables.")
    ] = "site",
    no_codebook: _NoCodebook = False,
    ie_id: IeIdOption = IE_ID,
    force: ForceFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Write C99 tables, lookup, encoder and decoder."""
    from oai_bridge.exports.c_code import export_c
    from oai_bridge.folder import guard_folder

    with guard_folder(out, ["oaib.h"], [codebook], force):
        files = export_c(codebook, out, name=name, ie_id=ie_id, with_codebook=not no_codebook)
        _list_files(files, as_json)


@group.command("wireshark")
def wireshark_command(
    codebooks: Annotated[
        list[str] | None,
        typer.Argument(metavar="[CODEBOOK]...", help=f"{_CODEBOOK_HELP} Default: square-100."),
    ] = None,
    out: Annotated[Path, typer.Option("--out", "-o", metavar="FILE")] = Path("oai-bridge.lua"),
    no_codebook: _NoCodebook = False,
    ie_id: IeIdOption = IE_ID,
    force: ForceFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Write a Lua dissector for the extension."""
    from oai_bridge.exports.wireshark import wireshark_dissector
    from oai_bridge.folder import DISSECTOR, guard_file
    from oai_codec.atomic import write_atomic

    guard_file(out, DISSECTOR, codebooks or (), force)
    sources = codebooks or ["square-100"]
    write_atomic(out, wireshark_dissector(*sources, ie_id=ie_id, with_codebook=not no_codebook))
    _list_files([out], as_json)


def _list_files(files: list[Path], as_json: bool) -> None:
    if as_json:
        print_json({"files": list(map(str, files))})
    else:
        print_text("\n".join(map(str, files)))
