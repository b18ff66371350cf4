"""A run's summary on the terminal."""

from __future__ import annotations

from typing import TYPE_CHECKING

from oai_bridge.cli.console import print_table, print_text

if TYPE_CHECKING:
    from oai_bridge.results.summary import Summary


def print_summary(summary: Summary) -> None:
    from oai_bridge.outputs.run_text import bytes_table, closing_lines, savings_table, status_table

    code = "no codebook"
    if summary.rate_bits is not None:
        code = f"codebook {summary.codebook_id}, {summary.rate_bits:.2f} bits per TRP"
    print_text(
        f"{summary.epochs:,} epochs at site {summary.site}; layout {summary.layout}; {code}; "
        f"batches of {summary.batch}{'; UEs grouped' if summary.group_ms else ''}\n"
    )
    print_table(*status_table(summary))
    if summary.causes:
        causes = (f"{name.replace('_', ' ')} {count:,}" for name, count in summary.causes.items())
        print_text(f"causes: {', '.join(causes)}")
    errors = {"cell centre": summary.position_error_m, "estimate": summary.estimate_error_m}
    lines = [
        f"position error, {name} to truth: median {error['p50']:.1f} m, "
        f"90 % {error['p90']:.1f} m, largest {error['max']:.1f} m"
        for name, error in errors.items()
        if error
    ]
    if summary.in_true_cell is not None:
        lines.append(f"decided cell is the true cell: {100 * summary.in_true_cell:.1f} %")
    if lines:
        print_text("\n".join(["", *lines]))
    for table in bytes_table(summary), savings_table(summary):
        print_text()
        print_table(*table)
    print_text("\n".join(["", *closing_lines(summary)]))
    if summary.diagnosis:
        print_text("\nWhat is wrong:")
        print_text("\n".join(f"- {text}" for text in summary.diagnosis))
