"""An account as a sentence and tables, for the terminal and for the report."""

from __future__ import annotations

from oai_bridge.outputs.tables import Table
from oai_bridge.outputs.wording import (
    codebook_sentence,
    longest_wait,
    percent,
    saving_clause,
    spoken,
)
from oai_bridge.results.byte_account import ByteAccount
from oai_codec.layouts.packed import PACKED
from oai_codec.layouts.standard import STANDARD
from oai_codec.layouts.stream import STREAM

SWEEP_LABELS = {"trps": "TRPs", "gnbs": "gNBs", "k": "k", "batch": "batch", "grammar": "grammar"}
BEST_STANDARD = "standard, coarse and batched"
_STREAM_NOTE = (
    f"{STREAM.name} depends on the measurements. Its figure is for a walking UE with the site's "
    "timing error; a replay counts it for a real input."
)
_LAYERS = {"ie": "TRP list IE", "nrppa": "NRPPa PDU", "ngap": "NGAP", "sctp_ip": "SCTP/IP"}


def settings_line(a: ByteAccount) -> str:
    return (
        f"Site {a.site}; TRPs {a.trps}; gNBs {a.gnbs}; k{a.k}; batches of {a.batch}; "
        f"{a.grammar} grammar; an epoch every {a.period_ms:g} ms; "
        f"{100 * a.fallback_rate:g} % fallbacks; {100 * a.flag_rate:g} % flags."
    )


def alphabet_line(a: ByteAccount) -> str:
    if a.sizes_assumed:
        return (
            f"No codebook exists for this number of TRPs. Assumed for each: {a.sizes[0]} colours "
            f"(the mean rate of codebook {a.codebook_id}) and up to {a.native_bins} native bins."
        )
    sizes = ", ".join(map(str, a.sizes))
    return f"Codebook {a.codebook_id} has {sizes} colours, for up to {a.native_bins} native bins."


def verdict(a: ByteAccount) -> str:
    clause = saving_clause(a.bytes_per_epoch, a.saved_bytes_per_epoch)
    if a.batch == 1:
        return f"Here {clause}."
    standard = a.bytes_per_epoch[STANDARD.name]
    saved = standard - a.other_bytes_per_epoch["standard_coarse_batched"]
    return (
        f"Here {clause}; for the same wait of up to {a.wait_ms['max']:,.0f} ms, standard IEs alone "
        f"would save {percent(saved, standard)}."
    )


def advice_lines(a: ByteAccount) -> str:
    return f"{codebook_sentence(a.bytes_per_epoch)} {a.advice}"


def message_tables(a: ByteAccount) -> list[Table]:
    layers = [["epochs", *(f"{a.epochs_per_message[layout]:,}" for layout in a.bytes)]]
    layers += [
        [label, *(f"{a.layers[layout][layer]:,}" for layout in a.bytes)]
        for layer, label in _LAYERS.items()
    ]
    fields = [
        [spoken(field), *(f"{a.field_bits[layout][field]:,}" for layout in a.bytes)]
        for field in a.field_bits[STANDARD.name]
    ]
    fields.append(["total", *(f"{8 * a.bytes[layout]:,}" for layout in a.bytes)])
    note = "Of the first gNB. Each layer holds the one above it."
    return [
        Table("layers", "One message by layer, in bytes", ["layer", *a.bytes], layers, note),
        Table("fields", "One NRPPa PDU by field, in bits", ["field", *a.bytes], fields),
    ]


def epoch_tables(a: ByteAccount) -> list[Table]:
    standard, on_ip = a.bytes_per_epoch[STANDARD.name], a.ip_bytes_per_epoch

    def beside(size: float, reference: float = standard) -> list[str]:
        return [f"{size:,.2f}", percent(size - reference, reference, "+")]

    layouts = [
        [
            layout,
            *beside(size),
            *beside(on_ip[layout], on_ip[STANDARD.name]),
            f"{a.ack_bytes_per_epoch[layout]:,.2f}",
            longest_wait(layout, a.wait_ms),
        ]
        for layout, size in a.bytes_per_epoch.items()
    ]
    causes = [
        [spoken(cause), f"{size:,.2f}", percent(size, standard)]
        for cause, size in a.saved_bytes_per_epoch.items()
    ]
    labels = {
        "standard_coarse": f"standard, coarse (k{a.coarsest_k})",
        "standard_batched": f"standard, batched ({a.batch} a TRP)",
        "standard_coarse_batched": BEST_STANDARD,
        "packed_native_full_window": "packed_native, full window",
        "packed_native_at_rest": "packed_native, UE at rest",
        "cell_only": "floor: one gNB sends the cell",
    }
    others = [[labels[name], *beside(size)] for name, size in a.other_bytes_per_epoch.items()]
    header = ["layout", "NRPPa", "vs standard", "SCTP/IP", "IP vs standard", "acks", "longest wait"]
    note = (
        "packed_native narrows its window to the bins of a batch. Its main figure is for a UE that "
        "is anywhere in the area at each epoch, with a steady transmit time."
    )
    return [
        Table("per-epoch", "Bytes per epoch, over all gNBs", header, layouts, _STREAM_NOTE),
        Table("saving", "The saving by cause", ["packed saves by", "bytes", "of standard"], causes),
        Table("others", "What else could be sent", ["instead", *header[1:3]], others, note),
    ]


def break_even_table(a: ByteAccount) -> Table:
    labels = {
        "fewest_trps": "wins from this many TRPs on a gNB",
        "smallest_batch": "first wins at batches of",
        "flag_rate": "wins up to this % of flags",
        "fallback_rate": "wins up to this % of fallbacks",
        "epochs_to_repay_tables": "repays its tables after epochs",
    }

    if a.table_bytes is None:
        del labels["epochs_to_repay_tables"]

    def cell(name: str, value: float | None) -> str:
        if value is None:
            return "-"
        return f"{100 * value:.2f}" if name.endswith("rate") else f"{value:,}"

    rows = [
        [label, *(cell(name, points[name]) for points in a.break_even.values())]
        for name, label in labels.items()
    ]
    tables = "are not known" if a.table_bytes is None else f"cost {a.table_bytes:,} bytes, once"
    note = (
        f"A dash means never. A flagged epoch costs {a.re_report_bytes:,} bytes; "
        f"the tables {tables}."
    )
    header = [PACKED.name, *(f"vs {rival}" for rival in a.break_even)]
    return Table("break-even", "Break-even points", header, rows, note)


def sweep_tables(a: ByteAccount) -> list[Table]:
    tables = []
    for name, points in a.sweeps.items():
        rows = []
        for point in points:
            per_epoch, saved = point["bytes_per_epoch"], point["saved_bytes_per_epoch"]
            sizes = *per_epoch.values(), point["standard_coarse_batched"], saved["codebook"]
            wait = [f"{point['wait_ms']['max']:,.0f}"] if name == "batch" else []
            rows.append([str(point[name]), *(f"{size:,.2f}" for size in sizes), *wait])
        label = SWEEP_LABELS[name]
        header = [label, *a.bytes, "best standard", "codebook saves", "longest wait (ms)"]
        note = f"Best standard is {BEST_STANDARD}."
        if any(point["sizes_assumed"] for point in points):
            note += " Alphabet sizes are assumed where the number of TRPs is not the site's."
        if name == "k":
            note += " The site's bins and codebook are kept at every k."
        title = f"NRPPa bytes per epoch, by {label}"
        tables.append(Table(f"sweep-{name}", title, header[: len(rows[0])], rows, note))
    return tables


def all_tables(a: ByteAccount) -> list[Table]:
    return [*message_tables(a), *epoch_tables(a), break_even_table(a), *sweep_tables(a)]
