"""`replay` and `demo`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from oai_bridge.cli.console import JsonFlag, SiteOption, print_json, print_text, progress_bar
from oai_bridge.cli.input_options import with_read_options
from oai_bridge.cli.options import (
    IE_ID,
    BatchOption,
    CodebookOption,
    GrammarOption,
    IeIdOption,
    Layout,
    OutOption,
)
from oai_bridge.cli.summary import print_summary
from oai_bridge.shipped import DATA_DIR

if TYPE_CHECKING:
    from oai_tracer import ReadOptions

app = typer.Typer()


@app.command("demo")
def demo(batch: BatchOption = 1, out: OutOption = None, as_json: JsonFlag = False) -> None:
    """Replay the shipped recording of a real OAI gNB."""
    from oai_bridge.runs.replay import replay

    truth = DATA_DIR / "walk_a_truth.csv"
    summary = replay(DATA_DIR / "walk_a.raw", "square-100", batch=batch, truth=truth, out_dir=out)
    if as_json:
        print_json(summary.to_dict())
    else:
        print_text("walk_a.raw: a real OAI gNB with four antennas, on a simulated channel")
        print_summary(summary)


@app.command("replay")
@with_read_options
def replay_command(
    inputs: Annotated[list[str], typer.Argument(metavar="INPUT...", help="- is standard input.")],
    site: SiteOption,
    read_options: ReadOptions,
    codebook: CodebookOption = None,
    batch: BatchOption = 1,
    truth: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table of the true positions.")
    ] = None,
    out: OutOption = None,
    capture_layout: Annotated[Layout, typer.Option(help="What reports.pcap holds.")] = "packed",
    check_support: Annotated[
        bool, typer.Option("--check-support", help="The one gNB checks whole tuples before coding.")
    ] = False,
    grammar: GrammarOption = "standard",
    ie_id: IeIdOption = IE_ID,
    as_json: JsonFlag = False,
) -> None:
    """Replay recordings end to end; count statuses and bytes."""
    from oai_bridge.runs.replay import replay

    with progress_bar("bytes replayed") as progress:
        summary = replay(
            inputs,
            site,
            codebook=codebook,
            batch=batch,
            truth=truth,
            out_dir=out,
            capture_layout=capture_layout,
            grammar=grammar,
            ie_id=ie_id,
            check_support=check_support,
            options=read_options,
            progress=progress,
        )
    if as_json:
        print_json(summary.to_dict())
    else:
        print_summary(summary)
