"""`bytes`."""

from __future__ import annotations

from typing import Annotated

import typer

from oai_bridge.cli.console import JsonFlag, SiteOption, print_json, print_table, print_text
from oai_bridge.cli.input_options import ForceFlag
from oai_bridge.cli.options import BatchOption, CodebookOption, GrammarOption, OutOption

app = typer.Typer()


@app.command("bytes")
def bytes_command(
    site: SiteOption = "square-100",
    codebook: CodebookOption = None,
    trps: Annotated[
        int | None, typer.Option(metavar="N", help="1 to 64, on one gNB. Default: the site's.")
    ] = None,
    gnbs: Annotated[
        int | None, typer.Option(metavar="N", help="Share the TRPs evenly among this many gNBs.")
    ] = None,
    k: Annotated[
        int | None,
        typer.Option("--k", metavar="K", help="UL-RTOA step, 0 to 5. Default: the site's."),
    ] = None,
    batch: BatchOption = 1,
    grammar: GrammarOption = "standard",
    period_ms: Annotated[float, typer.Option(metavar="MS", help="From epoch to epoch.")] = 80,
    fallback_rate: Annotated[
        float, typer.Option(metavar="SHARE", help="Of the epochs, 0 to 1: sent native.")
    ] = 0,
    flag_rate: Annotated[
        float, typer.Option(metavar="SHARE", help="Of the epochs, 0 to 1: asked for again.")
    ] = 0,
    sweep: Annotated[
        list[str] | None,
        typer.Option(metavar="WHAT", help="trps, gnbs, k, batch, grammar or all. Repeatable."),
    ] = None,
    out: OutOption = None,
    force: ForceFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Count each layout's bytes by layer, field and cause."""
    from oai_bridge.accounting.account import count_bytes
    from oai_bridge.folder import BYTES_FILES, guard_folder
    from oai_bridge.outputs import bytes_text as text

    with guard_folder(out, BYTES_FILES, [site, codebook], force):
        account = count_bytes(
            site,
            codebook=codebook,
            trps=trps,
            gnbs=gnbs,
            k=k,
            batch=batch,
            grammar=grammar,
            period_ms=period_ms,
            fallback_rate=fallback_rate,
            flag_rate=flag_rate,
            sweeps=sweep or (),
            out_dir=out,
        )
    if as_json:
        print_json(account.to_dict())
        return
    for line in text.settings_line, text.alphabet_line, text.verdict, text.advice_lines:
        print_text(line(account))
    for table in text.all_tables(account):
        print_text(f"\n{table.title}")
        print_table(table.header, table.rows)
        if table.note:
            print_text(table.note)
