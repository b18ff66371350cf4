"""`study rates`, `anomaly` and `transfer`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from oai_bridge.cli.codebook import (
    EFFORT,
    CoverageOption,
    EffortOption,
    GuardOption,
    JobsOption,
    MethodOption,
    SeedOption,
)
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
    from oai_bridge.studies.results import Study
    from oai_tracer import ReadOptions

app = typer.Typer()
group = typer.Typer(
    help="The paper's studies, extended.", no_args_is_help=True, rich_markup_mode=None
)
app.add_typer(group, name="study")

CellSizes = Annotated[
    list[float] | None,
    typer.Option(
        "--cell-size", metavar="M", help="May be repeated. Default: the paper's or the site's."
    ),
]
Support = Annotated[Literal["grid", "exact"] | None, typer.Option(help="Default: the site's.")]
FigureOption = Annotated[
    Path | None,
    typer.Option("--figure", metavar="FILE", help="Write the figure: .svg, .pdf or .png."),
]
OutOption = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="Write the JSON and the figure here.")
]
TruthOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A table of true positions.")
]


@group.command("rates")
def rates(
    site: SiteOption = "three-trp",
    cell_size: CellSizes = None,
    support: Support = None,
    guard: GuardOption = None,
    effort: EffortOption = EFFORT,
    seed: SeedOption = 0,
    jobs: JobsOption = None,
    figure: FigureOption = None,
    out: OutOption = None,
    force: ForceFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """The paper's Table I beside the search."""
    from oai_bridge.sites import load_site
    from oai_bridge.studies.rates import rates_study

    _check_outputs("rates", figure, out, [site], force)
    with progress_bar("cell sizes") as progress:
        study = rates_study(
            load_site(site),
            cell_size or (),
            progress,
            support=support,
            guard_bins=guard,
            effort=effort,
            seed=seed,
            jobs=jobs or -1,
        )
    _deliver(study, figure, out, as_json)


@group.command("anomaly")
def anomaly(
    site: SiteOption = "three-trp",
    method: MethodOption = "paper",
    cell_size: CellSizes = None,
    bias: Annotated[
        list[float] | None,
        typer.Option(metavar="M", help="May be repeated. Default: half a bin to eight bins."),
    ] = None,
    positions: Annotated[int, typer.Option(metavar="N", help="Held-out UE positions.")] = 30_000,
    trp: Annotated[
        int | None, typer.Option(metavar="ID", help="The faulty TRP. Default: the first.")
    ] = None,
    support: Support = None,
    guard: GuardOption = None,
    effort: EffortOption = 0,
    seed: SeedOption = 0,
    figure: FigureOption = None,
    out: OutOption = None,
    force: ForceFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Flags and wrong cells under a bias, a stale report or a version mismatch."""
    from oai_bridge.sites import load_site
    from oai_bridge.studies.anomaly import anomaly_study

    _check_outputs("anomaly", figure, out, [site], force)
    with progress_bar("cell sizes") as progress:
        study = anomaly_study(
            load_site(site),
            method,
            cell_size or (),
            bias or (),
            positions,
            trp,
            seed,
            progress,
            support=support,
            guard_bins=guard,
            effort=effort,
        )
    _deliver(study, figure, out, as_json)
    if not as_json:
        print_text()
        print_table(*study.trajectory_table())
        print_text(f"\n{study.trajectory_notes()}")


@group.command("transfer")
@with_read_options
def transfer(
    train: Annotated[str, typer.Argument(metavar="TRAIN")],
    test: Annotated[str, typer.Argument(metavar="TEST")],
    read_options: ReadOptions,
    site: Annotated[
        str | None,
        typer.Option("--site", metavar="SITE", help="Default: fingerprints, as in the paper."),
    ] = None,
    method: MethodOption = "paper",
    cell_size: CellSizes = None,
    bins: Annotated[
        int | None, typer.Option(metavar="N", min=2, help="Per TRP, without a site. Default: 24.")
    ] = None,
    coverage: CoverageOption = None,
    train_truth: TruthOption = None,
    test_truth: TruthOption = None,
    effort: EffortOption = 0,
    seed: SeedOption = 0,
    figure: FigureOption = None,
    out: OutOption = None,
    force: ForceFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Learn trace-only and calibrated supports on TRAIN, and try them on TEST."""
    from oai_bridge.sites import load_site
    from oai_bridge.studies.transfer import transfer_study

    _check_outputs("transfer", figure, out, [site, train, test, train_truth, test_truth], force)
    with progress_bar("codebooks") as progress:
        study = transfer_study(
            train,
            test,
            load_site(site) if site else None,
            method=method,
            cell_sizes_m=cell_size or (),
            bins=bins,
            coverage=coverage,
            train_truth=train_truth,
            test_truth=test_truth,
            options=read_options,
            progress=progress,
            effort=effort,
            seed=seed,
        )
    _deliver(study, figure, out, as_json)


def _check_outputs(
    name: str, figure: Path | None, out: Path | None, inputs: list[str | Path | None], force: bool
) -> None:
    """Fail before the long work, and not after it."""
    from oai_bridge.folder import guard_file, guard_folder
    from oai_bridge.outputs.figures import figure_format

    with guard_folder(out, [f"{name}.{s}" for s in ("json", "svg", "pdf", "png")], inputs, force):
        if out:
            out.mkdir(parents=True, exist_ok=True)
    if figure:
        figure_format(figure)
        figure.parent.stat()
        guard_file(figure, None, inputs, force)


def _deliver(study: Study, figure: Path | None, out: Path | None, as_json: bool) -> None:
    from oai_bridge.outputs.figures import save_figure

    if as_json:
        print_json(study.to_dict())
    else:
        print_table(*study.table())
        print_text(f"\n{study.notes()}")
    if figure:
        save_figure(study.figure(), figure)
    if out:
        study.save(out)
