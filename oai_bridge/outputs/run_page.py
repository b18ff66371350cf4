"""What the report of a replay or a scenario run says."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from oai_bridge.lmf.catalog import Catalog
from oai_bridge.lmf.decisions import Status
from oai_bridge.outputs.byte_charts import cause_chart, layout_chart
from oai_bridge.outputs.error_charts import distribution_chart, residual_chart
from oai_bridge.outputs.page import Page
from oai_bridge.outputs.procedure_text import NOTE, procedure_table
from oai_bridge.outputs.run_charts import Injected, map_chart, status_chart, timing_chart
from oai_bridge.outputs.run_text import bytes_table, closing_lines, savings_table, status_table
from oai_bridge.outputs.samples import RunSamples
from oai_bridge.outputs.tables import Table
from oai_bridge.outputs.verdict import verdict_lines
from oai_bridge.outputs.wording import spoken
from oai_bridge.results.summary import Summary

_SHOWN_ELSEWHERE = {
    *(status.name for status in Status),
    *("wrong_unflagged", "causes", "bytes", "saved_bytes", "warnings", "unmet"),
    *("position_error_m", "in_true_cell", "toa_error_ns", "estimate_error_m"),
    *("diagnosis", "faults", "standard_procedure"),
    *("advice", "cheapest", "audit", "codebook_gain_bytes"),
}
_EMULATED = (
    "The radio was emulated: no OAI code ran. These figures show the bridge at work, "
    "not the accuracy of a gNB."
)


def run_page(summary: Summary, catalog: Catalog, samples: RunSamples) -> Page:
    facts, epochs = summary.to_dict(), max(summary.epochs, 1)
    site, unmet = catalog.site_of(summary.codebook_id), facts.get("unmet") or []
    subject = f"Scenario {facts['scenario']}" if facts.get("scenario") else "Replay"
    reference = "the injected delay" if facts.get("scenario") else "the straight path"
    alerts = [_EMULATED] if facts.get("radio") == "emulated" else []
    alerts += [f"Expectation not met: {text}" for text in unmet]
    alerts += summary.diagnosis[1:]
    alerts += [f"Warning: {text}" for text in summary.warnings]
    if len(catalog.known_ids()) > 1:
        alerts.append(
            f"The run had several codebooks. The map has the cells of {summary.codebook_id}."
        )
    faults = facts.get("faults") or []
    clean = summary.decoded == summary.epochs > 0
    return Page(
        f"{subject} at site {summary.site}",
        "\n".join(verdict_lines(summary)),
        "bad" if summary.diagnosis or unmet else "good" if clean else "mixed",
        {
            "Decisions": [
                map_chart(site, samples),
                distribution_chart(samples.everything, summary.estimate_error_m is not None),
                status_chart(samples, faults),
            ],
            "TRPs": [
                residual_chart(site, samples.everything, faults),
                timing_chart(site, samples.everything, reference),
                *([_faults_table(faults)] if faults else []),
            ],
            "Bytes": [
                layout_chart({name: size / epochs for name, size in summary.bytes.items()}),
                cause_chart({name: size / epochs for name, size in summary.saved_bytes.items()}),
                Table("bytes", "All messages", *bytes_table(summary), _bytes_note(summary)),
                *(
                    [Table("procedure", "NRPPa's own procedure", *procedure_table(facts), NOTE)]
                    if facts.get("standard_procedure")
                    else []
                ),
            ],
            "Counts": [
                Table("statuses", "Statuses", *status_table(summary), _causes_note(summary)),
                Table("saving", "The saving by cause", *savings_table(summary)),
                _error_table(summary),
            ],
            "What was run on what": [_facts_table(facts, catalog)],
        },
        alerts,
    )


def _faults_table(faults: list[Injected]) -> Table:
    rows = [[str(f["number"]), f"{f['start']} to {f['stop'] - 1}", f["text"]] for f in faults]
    note = "The figures over time mark them by these numbers."
    return Table("faults", "Injected faults", ["fault", "epochs", "what"], rows, note)


def _causes_note(summary: Summary) -> str:
    causes = [f"{spoken(name)} {count:,}" for name, count in summary.causes.items()]
    wrong = "Wrong, unflagged epochs are among the decoded."
    return f"{wrong} Causes of the others: {', '.join(causes)}." if causes else wrong


def _bytes_note(summary: Summary) -> str:
    tables = (
        "Fallbacks and native re-reports are included. Sending the tables to the gNBs takes "
        f"{summary.table_bytes:,} bytes more, once."
    )
    if summary.codebook_id is None:
        tables = "The layouts that need a codebook are left out; a codebook file adds them."
    return " ".join([*closing_lines(summary), tables])


def _error_table(summary: Summary) -> Table:
    keys = {"median": "p50", "90 %": "p90", "99 %": "p99", "largest": "max"}
    errors = {
        "cell centre (m)": summary.position_error_m,
        "estimate (m)": summary.estimate_error_m,
        "timing (ns)": summary.toa_error_ns,
    }
    rows = [
        [name, *(f"{error[key]:,.2f}" if error else "-" for key in keys.values())]
        for name, error in errors.items()
    ]
    note = "" if summary.position_error_m else "No true position is known."
    if summary.in_true_cell is not None:
        note = (
            "Each is the distance from the truth. The decided cell is the true "
            f"one in {100 * summary.in_true_cell:.1f} % of the epochs that have both."
        )
    return Table("errors", "Errors against the truth", ["error", *keys], rows, note)


def _facts_table(facts: Mapping[str, Any], catalog: Catalog) -> Table:
    rows = [[key, _spell(value)] for key, value in facts.items() if key not in _SHOWN_ELSEWHERE]
    rows.append(["TRPs", f"{len(catalog.site.trps)}, on gNB {_spell(list(catalog.site.gnbs))}"])
    for book in map(catalog.codebook, catalog.known_ids()):
        about = {"sizes": book.sizes, **book.settings, "SHA-256": book.sha256}
        rows.append([f"codebook {book.id}", _spell(about)])
    return Table("run", "Inputs and settings", ["key", "value"], rows)


def _spell(value: object) -> str:
    if isinstance(value, Mapping):
        return "; ".join(f"{key} {_spell(item)}" for key, item in value.items()) or "none"
    if isinstance(value, list | tuple):
        return ", ".join(map(_spell, value)) or "none"
    if isinstance(value, float):
        return f"{value:.6g}"
    return "none" if value is None else str(value)
