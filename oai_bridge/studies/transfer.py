"""How a support learnt on one recording holds on another: trace-only beside calibrated."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from oai_bridge.codebooks import build_codebook, codebook_site
from oai_bridge.errors import BridgeError
from oai_bridge.inputs import ReadOptions
from oai_bridge.inputs.recording import Recording, read_inputs, read_recording, to_recording
from oai_bridge.outputs.figures import literal, new_figure
from oai_bridge.sites import M_PER_NS, Site, Source
from oai_bridge.studies.results import Row, Study, Table, cell_sizes, cells_label, outcomes, percent
from oai_codec.codebook import Codebook
from oai_codec.codebook.build import Method, Progress
from oai_codec.rtoa import TC_NS
from oai_tracer import EpochBlock

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PAPER_BINS = 24
PAPER_CELL_SIZES_M = (2, 4, 8)
_LEAST_RECURRENCE = 0.1  # below it, a support without coordinates grows to millions of tuples


def transfer_study(
    train: Source | Sequence[Source],
    test: Source | Sequence[Source],
    site: Site | None = None,
    *,
    method: Method = "paper",
    cell_sizes_m: Sequence[float] = (),
    bins: int | None = None,
    coverage: float | None = None,
    train_truth: Source | None = None,
    test_truth: Source | None = None,
    options: ReadOptions | None = None,
    progress: Progress | None = None,
    **build: Any,
) -> TransferStudy:
    """Build on `train` and judge on `test`. Without a site, use the paper's settings."""
    if site is None:
        name, blocks = read_inputs(train, options, train_truth)
        site = _site_of_paper(name, blocks, bins or PAPER_BINS)
        training, cell_sizes_m = (
            to_recording(name, blocks, site),
            cell_sizes_m or PAPER_CELL_SIZES_M,
        )
    elif bins:
        raise BridgeError("a site states its own bins; leave out --bins or --site")
    else:
        training = read_recording(train, site, options, train_truth)
    testing = read_recording(test, site, options, test_truth)
    sizes = cell_sizes(site, cell_sizes_m, [100])
    rows: list[Row] = []
    for done, size in enumerate(sizes, 1):
        how = {**build, "cell_size_m": size, "training": training}
        books, traced = [], site
        if site.has_coordinates:  # with its clock biases, so that both rows decide alike
            books.append(_calibrated(site, method, coverage, how))
            traced = site.with_settings(trps=codebook_site(books[0]).to_table()["trps"])
        trace = _judge(build_codebook(traced, method, support="trace", **how), testing)
        if not books and trace["recurrence"] >= _LEAST_RECURRENCE:
            books.append(_calibrated(site, method, coverage, how))
        judged = [trace, *(_judge(book, testing) for book in books)]
        rows += [{"cell_size_m": size, **row} for row in judged]
        if progress:
            progress(done, len(sizes))
    if len(rows) < 2 * len(sizes):
        warnings.warn(
            f"{testing.name}: hardly a tuple of the training data recurs, so no calibrated support "
            "was tried; if each epoch has its own transmit time, give a UL-TDOA site with --site",
            stacklevel=2,
        )
    settings = {
        "site": site.name,
        "method": method,
        "coverage": coverage or site.settings.support.coverage,
        **{
            key: {"input": part.name, "epochs": len(part), "incomplete": part.incomplete}
            for key, part in (("train", training), ("test", testing))
        },
    }
    return TransferStudy(settings, rows)


def _calibrated(site: Site, method: Method, coverage: float | None, how: Row) -> Codebook:
    return build_codebook(site, method, support="calibrated", coverage=coverage, **how)


def _site_of_paper(name: str, blocks: list[EpochBlock], bins: int) -> Site:
    """Section IV-C: quantizers and fingerprints from the training data alone, no coordinates."""
    widest = max(blocks, key=lambda block: block.toa_ns.shape[1])
    ids = widest.trp_ids or range(1, widest.toa_ns.shape[1] + 1)
    draft = Site.from_table(
        {
            "name": "fingerprints",
            "trps": [{"id": id} for id in ids],
            "area": {"x_m": [0, 1], "y_m": [0, 1]},
            "quantizer": {"measurement": "range", "k": 0, "bins": bins, "range_m": [0, bins]},
            "service": {"estimator": "fingerprint", "cell_size_m": 1e8},
            "support": {"model": "trace"},
        },
        name,
    )
    whole = [b for b in blocks if b.toa_ns.shape[1] == len(ids) and b.trp_ids == widest.trp_ids]
    toa_ns = np.concatenate([block.toa_ns for block in whole])
    toa_ns = toa_ns[np.isfinite(toa_ns).all(axis=1)]
    truth_m = np.concatenate(
        [np.empty((0, 2)), *(b.truth_m for b in blocks if b.truth_m is not None)]
    )
    truth_m = truth_m[np.isfinite(truth_m).all(axis=1)]
    if not len(truth_m):
        raise BridgeError(
            f"{name}: holds no true positions, which the paper's fingerprinting needs; "
            "give them with --train-truth, or give a site with --site"
        )
    if not len(toa_ns):
        return draft  # reading it as a recording names the cause
    # A few wild values must not stretch the bins; the end bins take them.
    low_ns, high_ns = np.percentile(toa_ns, [0.1, 99.9], axis=0)
    spans_m = np.column_stack([low_ns, np.maximum(high_ns, low_ns + bins * TC_NS)]) * M_PER_NS
    (x0, y0), (x1, y1) = np.floor(truth_m.min(axis=0)), np.floor(truth_m.max(axis=0)) + 1
    return draft.with_settings(
        trps=[{"id": id, "range_m": span} for id, span in zip(ids, spans_m.tolist(), strict=True)],
        area={"x_m": [x0, x1], "y_m": [y0, y1]},
    )


def _judge(codebook: Codebook, test: Recording) -> Row:
    site = codebook_site(codebook)
    bins = test.bins(site)
    cells, native_bits = site.decide(bins), math.log2(site.native_window[1])
    errors_m = np.hypot(*(site.cell_center_m(cells) - test.truth_m)[test.located].T)
    return {
        "support_model": site.settings.support.model,  # "geometric" where a list is too long
        "support": len(codebook.support) or None,
        "modulus": site.modulus,
        "sizes": list(codebook.sizes),
        "rate_bits": codebook.rate_bits,
        "native_bits": native_bits,
        "saving": 1 - codebook.rate_bits / native_bits,
        "recurrence": float(codebook.covers(bins).mean()),
        **outcomes(codebook, codebook.encode(site.symbols(bins)), cells),
        "median_error_m": float(np.median(errors_m)) if len(errors_m) else None,
    }


class TransferStudy(Study):
    name = "transfer"

    def table(self) -> Table:
        header = ["support", "cells", "tuples", "bits", "saving, %", "recurrence, %", "decoded, %"]
        return [*header, "wrong unflagged, %"], [
            [
                row["support_model"],
                cells_label(row["cell_size_m"]),
                f"{row['support']:,}" if row["support"] else "unlisted",
                f"{row['rate_bits']:.3f}",
                f"{100 * row['saving']:.1f}",
                f"{100 * row['recurrence']:.2f}",
                f"{100 * row['decoded_rate']:.2f}",
                percent(row, "wrong_unflagged"),
            ]
            for row in self.rows
        ]

    def notes(self) -> str:
        train, test = self.settings["train"], self.settings["test"]
        return (
            f"{train['epochs']:,} training and {test['epochs']:,} test epochs heard by every TRP; "
            f"{train['incomplete']:,} and {test['incomplete']:,} others are left out.\n"
            f"Native bins take {self.rows[0]['native_bits']:.3f} bits per TRP; the saving does not "
            "count the native reports that follow a flag.\n"
            "The 95 % intervals treat epochs as independent, which along a path they are not."
        )

    def figure(self) -> Figure:
        figure = new_figure(9.0, 3.4)
        sizes = list(dict.fromkeys(row["cell_size_m"] for row in self.rows))
        panels = (
            ("rate_bits", 1, "Ideal rate (bits per TRP)"),
            ("decoded_rate", 100, "Decoded (%)"),
            ("wrong_unflagged_rate", 100, "Wrong, unflagged (%)"),
        )
        for axes, (key, scale, label) in zip(figure.subplots(1, 3), panels, strict=True):
            for side, traced in ((-0.2, True), (0.2, False)):
                rows = [row for row in self.rows if (row["support_model"] == "trace") == traced]
                model = " or ".join(dict.fromkeys(row["support_model"] for row in rows))
                heights = [scale * row[key] for row in rows]
                places = [sizes.index(row["cell_size_m"]) + side for row in rows]
                bars = axes.bar(places, heights, 0.4, label=model)
                axes.bar_label(bars, fmt="%.4g", fontsize=7)
            axes.set_xticks(range(len(sizes)), list(map(cells_label, sizes)))
            axes.set(xlabel="Service cell", ylabel=label, ylim=(0, None))
        first = figure.axes[0]
        first.axhline(self.rows[0]["native_bits"], color="black", ls="--", label="native bins")
        first.set_ylim(0, 1.08 * max(self.rows[0]["native_bits"], first.get_ylim()[1]))
        figure.legend(*first.get_legend_handles_labels(), loc="outside lower center", ncols=3)
        figure.suptitle(literal(self.settings["site"]))
        return figure
