"""`oai-bridge extract`: print the epochs of any input."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Annotated

import typer

from oai_bridge.cli.console import JsonFlag
from oai_bridge.cli.input_options import with_read_options

if TYPE_CHECKING:
    from oai_tracer import ReadOptions

app = typer.Typer()


@app.command("extract")
@with_read_options
def extract(
    inputs: Annotated[
        list[str], typer.Argument(metavar="INPUT...", help="Files, or - for standard input.")
    ],
    read_options: ReadOptions,
    as_json: JsonFlag = False,
) -> None:
    """Print the times of arrival in a recording, log, capture or table, one line per epoch."""
    from oai_bridge.inputs import read_blocks
    from oai_bridge.inputs.listing import json_lines, text_lines

    blocks = (block for source in inputs for block in read_blocks(source, read_options))
    for text in json_lines(blocks) if as_json else text_lines(blocks):
        sys.stdout.write(text)
        sys.stdout.flush()
