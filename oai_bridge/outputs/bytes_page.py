"""The `--out` folder of `oai-bridge bytes`."""

from __future__ import annotations

import json
from pathlib import Path

from oai_bridge.folder import open_folder
from oai_bridge.outputs import bytes_text as text
from oai_bridge.outputs.byte_charts import (
    LAYOUT_COLORS,
    add_legend,
    cause_chart,
    layout_chart,
    new_axes,
)
from oai_bridge.outputs.page import Chart, Page, write_page
from oai_bridge.outputs.tables import Table
from oai_bridge.results.byte_account import ByteAccount
from oai_codec.layouts.packed import PACKED
from oai_codec.layouts.packed_native import PACKED_NATIVE
from oai_codec.layouts.standard import STANDARD


def write_account(account: ByteAccount, path: Path) -> None:
    per_epoch, saved = account.bytes_per_epoch, account.saved_bytes_per_epoch
    layouts, causes, others = text.epoch_tables(account)
    facts = [["link", text.settings_line(account)], ["alphabets", text.alphabet_line(account)]]
    page = Page(
        f"Bytes at site {account.site}",
        f"{text.verdict(account)} {text.advice_lines(account)}",
        "good"
        if per_epoch[PACKED.name] < per_epoch[STANDARD.name] and saved["codebook"] > 0
        else "mixed",
        {
            "Per epoch": [layout_chart(per_epoch), cause_chart(saved), causes],
            "Comparisons": [layouts, others],
            "One message": [*text.message_tables(account)],
            "Break-even points and sweeps": [
                text.break_even_table(account),
                *(_sweep_chart(account, name) for name in ("trps", "batch")),
                *text.sweep_tables(account),
            ],
            "What was run on what": [Table("run", "Settings", ["key", "value"], facts)],
        },
        [text.alphabet_line(account)] if account.sizes_assumed else [],
    )
    with open_folder(path) as folder:
        folder.write("bytes.json", json.dumps(account.to_dict(), indent=2) + "\n")
        write_page(folder, page)


def _sweep_chart(account: ByteAccount, name: str) -> Chart:
    figure, axes = new_axes(3.4)
    points, label = account.sweeps[name], text.SWEEP_LABELS[name]
    x = [point[name] for point in points]
    for layout, color in LAYOUT_COLORS.items():
        sizes = [point["bytes_per_epoch"][layout] for point in points]
        width = 4 if layout == PACKED_NATIVE.name else 1.5  # packed often lies on top of it
        axes.plot(x, sizes, color=color, lw=width, label=layout)
    best = [point["standard_coarse_batched"] for point in points]
    axes.plot(x, best, ":", color="black", label="best standard")
    axes.set(xlabel=label, ylabel="NRPPa bytes per epoch")
    for axis, set_scale in (axes.xaxis, axes.set_xscale), (axes.yaxis, axes.set_yscale):
        set_scale("log", base=2)
        axis.set_major_formatter("{x:g}")
    add_legend(axes)
    return Chart(f"sweep-{name}", f"Bytes by {label}", figure)
