"""`nrppa decode`."""

from __future__ import annotations

from typing import Annotated

import typer

from oai_bridge.cli.console import JsonFlag, print_json, print_note, print_text
from oai_bridge.cli.options import IE_ID, IeIdOption

app = typer.Typer()
group = typer.Typer(help="NRPPa messages.", no_args_is_help=True)
app.add_typer(group, name="nrppa")


@group.command("decode")
def decode(
    source: Annotated[
        str, typer.Argument(metavar="HEX|FILE", help="A PDU in hex, a hex dump or a capture.")
    ],
    ie_id: IeIdOption = IE_ID,
    as_json: JsonFlag = False,
) -> None:
    """Print NRPPa PDUs of either grammar, a line each."""
    from oai_bridge.inputs.pdu_listing import describe_line, describe_pdus, pdus_of
    from oai_codec import CodecError

    name, pdus = pdus_of(source)
    damaged = False
    for number, record in enumerate(describe_pdus(pdus, ie_id), 1):
        if isinstance(record, CodecError):
            print_note(f"error: {name}, PDU {number}: not valid NRPPa in aligned PER: {record}")
            damaged = True
        else:
            print_json(record) if as_json else print_text(describe_line(record))
    raise typer.Exit(2 if damaged else 0)
