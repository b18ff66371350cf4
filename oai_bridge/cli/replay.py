"""`replay` and `demo`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from oai_bridge import DATA_DIR
from oai_bridge.cli.console import JsonFlag, SiteOption, print_json, print_text, progress_bar
from oai_bridge.cli.input_options import ForceFlag, with_read_options
from oai_bridge.cli.options import (
    IE_ID,
    LAYOUT_HELP,
    AuditOption,
    BatchOption,
    CodebookOption,
    GrammarOption,
    GroupFlag,
    GroupMsOption,
    IeIdOption,
    OutOption,
)
from oai_bridge.cli.summary import print_summary

if TYPE_CHECKING:
    from oai_tracer import ReadOptions

app = typer.Typer()


@app.command("demo")
def demo(
    batch: BatchOption = 1,
    out: OutOption = None,
    force: ForceFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Replay the shipped recording of a real OAI gNB."""
    from oai_bridge.folder import RUN_FILES, guard_folder
    from oai_bridge.replays.run import replay

    truth = DATA_DIR / "walk_a_truth.csv"
    with guard_folder(out, RUN_FILES, force=force):
        summary = replay(
            DATA_DIR / "walk_a.raw", "square-100", batch=batch, truth=truth, out_dir=out
        )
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
    layout: Annotated[
        str | None,
        typer.Option(metavar="NAME", help=f"What the LMF side decides from. {LAYOUT_HELP}"),
    ] = None,
    codebook: CodebookOption = None,
    batch: BatchOption = 1,
    group: GroupFlag = False,
    group_ms: GroupMsOption = None,
    audit: AuditOption = None,
    truth: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table of the true positions.")
    ] = None,
    join: Annotated[
        bool, typer.Option("--join", help="The inputs are different gNBs' recordings of one run.")
    ] = False,
    estimator: Annotated[
        str | None, typer.Option(metavar="NAME", help="Such as robust. Default: the site's.")
    ] = None,
    max_speed: Annotated[
        float | None,
        typer.Option(metavar="M_PER_S", help="Flag cells that the UE cannot have reached."),
    ] = None,
    out: OutOption = None,
    force: ForceFlag = False,
    capture_layout: Annotated[
        str | None, typer.Option(metavar="NAME", help="What reports.pcap holds. Default: --layout.")
    ] = None,
    check_support: Annotated[
        bool, typer.Option("--check-support", help="The one gNB checks whole tuples before coding.")
    ] = False,
    grammar: GrammarOption = "standard",
    ie_id: IeIdOption = IE_ID,
    as_json: JsonFlag = False,
) -> None:
    """Replay recordings end to end; count statuses and bytes."""
    from oai_bridge.folder import RUN_FILES, guard_folder
    from oai_bridge.replays.run import replay

    guard = guard_folder(out, RUN_FILES, [*inputs, site, truth, codebook], force)
    with guard, progress_bar("bytes replayed") as progress:
        summary = replay(
            inputs,
            site,
            layout=layout,
            codebook=codebook,
            batch=batch,
            group=group,
            group_ms=group_ms,
            audit=audit,
            truth=truth,
            join=join,
            estimator=estimator,
            max_speed_m_per_s=max_speed,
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
