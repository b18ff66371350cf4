"""The paper's Table I, beside the search."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, get_args

from oai_bridge.codebooks import build_codebook, describe_codebook
from oai_bridge.errors import BridgeError
from oai_bridge.outputs.figures import literal, new_figure
from oai_bridge.sites import Site
from oai_bridge.studies.results import Row, Study, Table, cell_sizes, cells_label
from oai_codec.codebook.build import Method, Progress

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PAPER_CELL_SIZES_M = (2, 5, 10, 20, 50, 100, 250, 500)
_RATES = ("rate_bits", "fixed_bits", "entropy_bits", "prefix_bits")


def rates_study(
    site: Site, cell_sizes_m: Sequence[float] = (), progress: Progress | None = None, **build: Any
) -> RatesStudy:
    """Every method at every cell size. `build` holds further keywords of `build_codebook`."""
    sizes = cell_sizes(site, cell_sizes_m, PAPER_CELL_SIZES_M)
    rows = []
    for done, size in enumerate(sizes):

        def within(part: float, whole: float | None, done: int = done) -> None:
            if progress:
                progress(done + part / (whole or 1), len(sizes))

        row: Row = {"cell_size_m": size}
        for method in get_args(Method):
            report = within if method == "search" else None
            codebook = build_codebook(site, method, cell_size_m=size, progress=report, **build)
            facts = describe_codebook(codebook)
            if facts["support"] is None:
                raise BridgeError(
                    f"site {site.name}: its codebook is geometric, so there are no methods to "
                    "compare; 'oai-bridge codebook build' gives its rate"
                )
            row[method] = {key: facts[key] for key in ("sizes", "feasible", *_RATES)}
        rows.append(
            row | {key: facts[key] for key in ("support", "native_bits", "lower_bound_bits")}
        )
    keys = "site", "support_model", "guard_bins", "objective", "effort", "seed"
    return RatesStudy({key: facts[key] for key in keys}, rows)


class RatesStudy(Study):
    name = "rates"

    def table(self) -> Table:
        header = ["cells", "interval", "paper", "its sizes", "search", "its sizes"]
        header += ["fixed", "entropy", "prefix", "bound"]
        return header, [
            [
                cells_label(row["cell_size_m"]),
                f"{row['interval']['rate_bits']:.3f}",
                *(
                    text
                    for code in (row["paper"], row["search"])
                    for text in (f"{code['rate_bits']:.3f}", ",".join(map(str, code["sizes"])))
                ),
                *(f"{row['search'][key]:.3f}" for key in _RATES[1:]),
                f"{row['lower_bound_bits']:.3f}",
            ]
            for row in self.rows
        ]

    def notes(self) -> str:
        return (
            f"Bits per TRP and epoch; native bins take {self.rows[0]['native_bits']:.3f}. "
            "Fixed, entropy and prefix are those of the search's code.\n"
            "No zero-error code has an ideal rate below the bound."
        )

    def figure(self) -> Figure:
        figure = new_figure()
        axes = figure.subplots()
        labels = [cells_label(row["cell_size_m"]) for row in self.rows]
        axes.axhline(self.rows[0]["native_bits"], color="black", ls="--", label="native bins")
        for method, marker in (("interval", "s"), ("paper", "^"), ("search", "o")):
            rates = [row[method]["rate_bits"] for row in self.rows]
            axes.plot(labels, rates, marker=marker, label=method)
        bounds = [row["lower_bound_bits"] for row in self.rows]
        axes.plot(labels, bounds, color="gray", ls=":", marker="_", label="lower bound")
        axes.set(xlabel="Service cell", ylabel="Ideal rate (bits per TRP)", ylim=(0, None))
        axes.set_title(literal(self.settings["site"]))
        axes.grid(alpha=0.3)
        axes.legend()
        return figure
