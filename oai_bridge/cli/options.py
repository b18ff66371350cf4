"""Options that several commands take."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Literal

import typer

IE_ID = 65000  # oai_codec.nrppa.DEFAULT_IE_ID, which is too slow to import for --help
LAYOUT_HELP = "Default: packed. Others, such as stream and standard, need no codebook."

CodebookOption = Annotated[
    Path | None,
    typer.Option("--codebook", metavar="FILE", help="Default: the site's own, built and cached."),
]
BatchOption = Annotated[
    int, typer.Option("--batch", metavar="N", min=1, max=4096, help="A UE's epochs in a report.")
]
GroupFlag = Annotated[
    bool, typer.Option("--group", help="A message holds all of a gNB's UEs that are due.")
]
GroupMsOption = Annotated[
    float | None,
    typer.Option("--group-ms", metavar="MS", help="--group with this window. Default: 10."),
]
AuditOption = Annotated[
    int | None,
    typer.Option(
        "--audit", metavar="N", min=0, help="Check every Nth epoch natively. Default: the site's."
    ),
]
OutOption = Annotated[
    Path | None,
    typer.Option("--out", metavar="DIR", help="Write the report, tables and capture here."),
]
GrammarOption = Annotated[
    Literal["standard", "legacy"],
    typer.Option("--grammar", help="legacy is the early Release 16 grammar that OAI has."),
]
IeIdOption = Annotated[
    int, typer.Option("--ie-id", metavar="ID", min=1024, max=65535, help="The extension's IE id.")
]
