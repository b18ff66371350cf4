"""`codebook build`, `show` and `verify`."""

from __future__ import annotations

import dataclasses
import errno
import os
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from oai_bridge.cli.console import (
    JsonFlag,
    SiteOption,
    print_json,
    print_table,
    print_text,
    progress_bar,
)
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
    site: SiteOption,
    output: Annotated[Path, typer.Option("-o", "--output", metavar="FILE", help="Write it here.")],
    read_options: ReadOptions,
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
    """Build a site's codebook, certify it and save it."""
    from oai_bridge.codebooks import build_codebook, describe_codebook
    from oai_bridge.folder import CODEBOOK, guard_file
    from oai_bridge.inputs.recording import read_recording
    from oai_bridge.sites import load_site
    from oai_codec.codebook import save_codebook

    if truth and not train:
        raise typer.BadParameter("it belongs to a recording; add --train", param_hint="--truth")
    check_destination(output)
    guard_file(output, CODEBOOK, [site, *(train or ()), truth], force)
    loaded = load_site(site)
    training = None
    if train:
        training = read_recording(train, loaded, read_options, truth, partly_heard=True)
    with progress_bar("building") as progress:
        codebook = build_codebook(
            loaded,
            method,
            cell_size_m=cell_size,
            support=support,
            guard_bins=guard,
            training=training,
            coverage=coverage,
            flag_rate=flag_rate,
            objective=objective,
            effort=effort,
            seed=seed,
            id=id,
            valid_from=valid_from,
            valid_until=valid_until,
            jobs=jobs or -1,
            progress=progress,
        )
    save_codebook(codebook, output)
    (print_json if as_json else _print_codebook)(describe_codebook(codebook))


@group.command("show")
def show(file: FileArgument, as_json: JsonFlag = False) -> None:
    """Print a codebook's sizes and rates; --json adds its tables."""
    from oai_bridge.codebooks import describe_codebook
    from oai_codec.codebook import load_codebook

    (print_json if as_json else _print_codebook)(describe_codebook(load_codebook(file), str(file)))


@group.command("verify")
def verify(file: FileArgument, as_json: JsonFlag = False) -> None:
    """Check every tuple against the site's service function. Exit status 1 on a conflict."""
    from oai_bridge.codebooks import codebook_site
    from oai_codec.codebook import load_codebook, verify_codebook

    codebook = load_codebook(file)
    found = verify_codebook(codebook, codebook_site(codebook, str(file)).decide)
    if as_json:
        print_json({"conflicts": found.conflicts, **dataclasses.asdict(found)})
    else:
        print_text(f"{file}: {found.conflicts} conflicts")
        rows = [
            ("support", found.support_checked, found.wrong),
            ("feasible", len(codebook.feasible), found.unreachable),
            ("guard", found.guard_checked, found.guard_wrong),
        ]
        print_table(("tuples", "checked", "conflicts"), rows)
    if found.conflicts:
        raise typer.Exit(1)


def check_destination(path: Path) -> None:
    """Fail before the long work, and not after it."""
    if path.is_dir() or not path.parent.is_dir():
        code = errno.EISDIR if path.is_dir() else errno.ENOENT
        raise OSError(code, os.strerror(code), str(path if path.is_dir() else path.parent))


def _print_codebook(facts: dict[str, Any]) -> None:
    cells = f"{facts['cell_size_m']:g} m cells" if facts["cell_size_m"] else "zones"
    folding = f", modulo {facts['modulus']}" if facts["modulus"] else ""
    guard = f"; guard of {facts['guard_bins']} bins" if facts["guard_bins"] else ""
    start, end = (
        "any time" if time is None else datetime.fromtimestamp(time, UTC).isoformat()
        for time in (facts["valid_from"], facts["valid_until"])
    )
    head = f"codebook {facts['id']} of site {facts['site']}, {cells}"
    if "moduli" in facts:
        print_text(f"{head}, geometric{guard}")
        print_text(
            f"no wrong cell for a UE in the area while every heard TRP is within "
            f"{facts['timing_error_ns']:g} ns"
        )
        if isinstance(share := facts["ambiguous_rate"], float):
            print_text(f"about {100 * share:.2g} % of such epochs are flagged as ambiguous")
    else:
        print_text(f"{head}, method {facts['method']}")
        print_text(
            f"{facts['support']:,} support tuples ({facts['support_model']}{folding}), "
            f"{facts['feasible']:,} feasible{guard}"
        )
    print_text("valid at any time" if start == end else f"valid from {start} until {end}")
    print_text(f"SHA-256 {facts['sha256']}\n")
    trps = zip(facts["trp_ids"], facts["sizes"], facts["clock_bias_ns"], strict=True)
    print_table(("TRP", "colours", "clock bias, ns"), [(i, n, f"{b:g}") for i, n, b in trps])
    print_text()
    names = {
        "native_bits": "native bins",
        "fixed_bits": "fixed width",
        "rate_bits": "ideal rate",
        "lower_bound_bits": "lower bound on the ideal rate",
        "prefix_bits": "prefix code",
        "entropy_bits": "entropy",
    }
    rates = [
        (name, f"{facts[key]:.3f}") for key, name in names.items() if isinstance(facts[key], float)
    ]
    print_table(("", "bits per TRP"), rates)
