"""`codebook build`, `show` and `verify`."""

from __future__ import annotations

import dataclasses
import errno
import os
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from oai_bridge.cli.codebook_text import print_certificate, print_codebook
from oai_bridge.cli.console import JsonFlag, print_json, progress_bar
from oai_bridge.cli.input_options import ForceFlag, with_read_options

if TYPE_CHECKING:
    from oai_tracer import ReadOptions

app = typer.Typer()
group = typer.Typer(
    help="Build, show and verify codebooks.", no_args_is_help=True, rich_markup_mode=None
)
app.add_typer(group, name="codebook")

EFFORT = 8  # the builder's DEFAULT_EFFORT, which is too slow to import for --help

MethodOption = Annotated[
    Literal["paper", "interval", "search"],
    typer.Option(help="The paper's Algorithm 1, its interval baseline, or our search."),
]
SupportOption = Annotated[
    Literal["grid", "exact", "calibrated", "trace", "geometric"] | None,
    typer.Option(help="The tuples to certify. Default: the site's; calibrated with --train."),
]
GuardOption = Annotated[
    int | None,
    typer.Option(
        "--guard", metavar="BINS", min=0, help="One TRP this far off gives no wrong cell."
    ),
]
CoverageOption = Annotated[
    float | None,
    typer.Option(metavar="SHARE", help="Of a calibrated support. Default: the site's, or 0.9999."),
]
EffortOption = Annotated[
    int, typer.Option(metavar="N", min=0, help="Of the search; each takes about 5 CPU seconds.")
]
SeedOption = Annotated[
    int, typer.Option(metavar="N", min=0, help="The same seed repeats a result.")
]
JobsOption = Annotated[int | None, typer.Option(metavar="N", min=1, help="Default: every core.")]
FileArgument = Annotated[Path, typer.Argument(metavar="FILE")]


def _unix_seconds(text: str) -> float:
    try:
        time = datetime.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(
            f"write {text!r} as 2027-01-31 or 2027-01-31T12:00+01:00"
        ) from None
    return time.replace(tzinfo=time.tzinfo or UTC).timestamp()


TimeOption = Annotated[
    float | None,
    typer.Option(parser=_unix_seconds, metavar="TIME", help="ISO 8601; UTC if it names no zone."),
]


@group.command("build")
@with_read_options
def build(
    output: Annotated[Path, typer.Option("-o", "--output", metavar="FILE", help="Write it here.")],
    read_options: ReadOptions,
    site: Annotated[
        str | None, typer.Option("--site", metavar="SITE", help="A built-in site or a TOML file.")
    ] = None,
    from_table: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="In place of a site: your own tuples and their labels."),
    ] = None,
    label: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The table's column of labels. Default: label, or last."),
    ] = None,
    majority: Annotated[
        bool,
        typer.Option("--majority", help="A tuple with several labels takes the most frequent."),
    ] = False,
    cell_size: Annotated[
        float | None, typer.Option(metavar="M", help="Square cells in place of the site's.")
    ] = None,
    method: MethodOption = "search",
    support: SupportOption = None,
    guard: GuardOption = None,
    train: Annotated[
        list[str] | None, typer.Option(metavar="INPUT", help="A recording. May be repeated.")
    ] = None,
    truth: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The recording's true positions.")
    ] = None,
    coverage: CoverageOption = None,
    flag_rate: Annotated[
        float | None,
        typer.Option(metavar="SHARE", help="Of a geometric codebook. Default: the site's."),
    ] = None,
    objective: Annotated[
        Literal["ideal", "fixed", "max"],
        typer.Option(help="Minimise the ideal rate, fixed-width bits, or the largest alphabet."),
    ] = "ideal",
    effort: EffortOption = EFFORT,
    seed: SeedOption = 0,
    jobs: JobsOption = None,
    id: Annotated[
        int | None, typer.Option("--id", metavar="N", help="0..65535. Default: from the content.")
    ] = None,
    valid_from: TimeOption = None,
    valid_until: TimeOption = None,
    force: ForceFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Build the codebook of a site or a table, certify it and save it."""
    from oai_bridge.codebooks import build_codebook, describe_codebook
    from oai_bridge.codebooks.labelled_table import read_labelled_table
    from oai_bridge.folder import CODEBOOK, guard_file
    from oai_bridge.inputs.recording import read_recording
    from oai_bridge.sites import load_site
    from oai_codec import build_from_table, save_codebook

    if (site is None) == (from_table is None):
        raise typer.BadParameter("give either --site or --from-table")
    if truth and not train:
        raise typer.BadParameter("it belongs to a recording; add --train", param_hint="--truth")
    if from_table is None:
        _refuse_given("--from-table", label=label, majority=majority or None)
    else:
        _refuse_given("--site", cell_size=cell_size, support=support, guard=guard, train=train)
        _refuse_given("--site", coverage=coverage, flag_rate=flag_rate)
    check_destination(output)
    guard_file(output, CODEBOOK, [site, from_table, *(train or ()), truth], force)
    how: dict[str, Any] = {"objective": objective, "effort": effort, "seed": seed, "id": id}
    how |= {"valid_from": valid_from, "valid_until": valid_until, "jobs": jobs or -1}
    if site is not None:
        loaded, training = load_site(site), None
        if train:
            training = read_recording(train, loaded, read_options, truth, partly_heard=True)
        how |= {"cell_size_m": cell_size, "support": support, "guard_bins": guard}
        how |= {"training": training, "coverage": coverage, "flag_rate": flag_rate}
        with progress_bar("building") as progress:
            codebook = build_codebook(loaded, method, progress=progress, **how)
    else:
        assert from_table is not None
        table = read_labelled_table(from_table, label, read_options.decimal, read_options.sheet)
        how |= {"columns": table.columns, "majority": majority}
        with progress_bar("building") as progress:
            code = build_from_table(table.tuples, table.labels, method, progress=progress, **how)
        codebook = code.codebook
    save_codebook(codebook, output)
    (print_json if as_json else print_codebook)(describe_codebook(codebook))


@group.command("show")
def show(file: FileArgument, as_json: JsonFlag = False) -> None:
    """Print a codebook's sizes and rates; --json adds its tables."""
    from oai_bridge.codebooks import describe_codebook
    from oai_codec.codebook import load_codebook

    (print_json if as_json else print_codebook)(describe_codebook(load_codebook(file), str(file)))


@group.command("verify")
def verify(file: FileArgument, as_json: JsonFlag = False) -> None:
    """Check a codebook against its service function. Exit status 1 on a conflict."""
    from oai_bridge.codebooks.opening import check_codebook
    from oai_codec.codebook import load_codebook

    codebook = load_codebook(file)
    found = check_codebook(codebook, str(file))
    if as_json:
        print_json({"conflicts": found.conflicts, **dataclasses.asdict(found)})
    else:
        print_certificate(str(file), found, len(codebook.feasible))
    if found.conflicts:
        raise typer.Exit(1)


def check_destination(path: Path) -> None:
    """Fail before the long work, and not after it."""
    if path.is_dir() or not path.parent.is_dir():
        code = errno.EISDIR if path.is_dir() else errno.ENOENT
        raise OSError(code, os.strerror(code), str(path if path.is_dir() else path.parent))


def _refuse_given(needed: str, **options: object) -> None:
    for name, value in options.items():
        if value is not None:
            raise typer.BadParameter(f"it needs {needed}", param_hint=f"--{name.replace('_', '-')}")
