"""The whole account of one link, and sweeps of its settings."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from oai_bridge.accounting import costs
from oai_bridge.accounting.break_even import break_even
from oai_bridge.accounting.fields import field_bits, list_bytes
from oai_bridge.accounting.link import STEPS, Link
from oai_bridge.accounting.sender import Sender
from oai_bridge.codebooks import resolve_codebook
from oai_bridge.errors import BridgeError
from oai_bridge.link.tables import table_bytes
from oai_bridge.outputs.bytes_page import write_account
from oai_bridge.results.advice import advice, cheapest_layout, codebook_gain
from oai_bridge.results.byte_account import ByteAccount
from oai_bridge.sites import Site, Source
from oai_codec.codebook import Codebook
from oai_codec.layouts import LAYOUTS
from oai_codec.layouts.packed_native import PACKED_NATIVE
from oai_codec.layouts.standard import STANDARD
from oai_codec.nrppa.model import GRAMMARS, MAX_BATCH, MAX_TRPS, Grammar

SWEEPS = "trps", "gnbs", "k", "batch", "grammar"


def count_bytes(
    site: Site | Source = "square-100",
    *,
    codebook: Source | Codebook | None = None,
    trps: int | None = None,
    gnbs: int | None = None,
    k: int | None = None,
    batch: int = 1,
    grammar: Grammar = "standard",
    period_ms: float = 80.0,
    fallback_rate: float = 0.0,
    flag_rate: float = 0.0,
    sweeps: Iterable[str] = (),
    out_dir: Source | None = None,
) -> ByteAccount:
    """Count the bytes of every layout. What is None is the site's own, but `trps` alone puts all
    TRPs on one gNB. `out_dir` gets a report, with every sweep.
    """
    wanted = set(sweeps)
    if unknown := wanted - {*SWEEPS, "all"}:
        raise BridgeError(f"cannot sweep {min(unknown)!r}; use {', '.join(SWEEPS)} or all")
    built, book = resolve_codebook(site, codebook)
    link = Link(
        site=built,
        codebook=book,
        trps=len(built.trps) if trps is None else trps,
        gnbs=1 if gnbs is None and trps is not None else gnbs,
        k=built.k if k is None else k,
        batch=batch,
        grammar=grammar,
        period_ms=period_ms,
        fallback_rate=fallback_rate,
        flag_rate=flag_rate,
    )
    everything = "all" in wanted or out_dir is not None
    account = _account(link, [name for name in SWEEPS if everything or name in wanted])
    if out_dir is not None:
        write_account(account, Path(out_dir))
    return account


def _account(link: Link, sweeps: list[str]) -> ByteAccount:
    messages = _first_messages(link)
    tables = None if link.is_assumed else table_bytes(link.site, link.codebook)
    layers = {"ie": list_bytes, "nrppa": len, "ngap": costs.ngap_size, "sctp_ip": costs.ip_size}
    figures, reader = _figures(link, messages), Sender(link, link.groups[0], 1)
    per_epoch = figures["bytes_per_epoch"]
    return ByteAccount(
        **figures,
        codebook_gain_bytes_per_epoch=codebook_gain(per_epoch),
        cheapest=cheapest_layout(per_epoch),
        advice=advice(per_epoch, figures["wait_ms"], "a walking UE on this link"),
        epochs_per_message={layout: reader.epochs_in(pdu) for layout, pdu in messages.items()},
        layers={
            layout: {layer: size(pdu) for layer, size in layers.items()}
            for layout, pdu in messages.items()
        },
        field_bits={layout: field_bits(pdu, link.grammar) for layout, pdu in messages.items()},
        ip_bytes_per_epoch=costs.layout_costs(link, costs.ip_size),
        ack_bytes_per_epoch={own.name: costs.acknowledgement_cost(link, own) for own in LAYOUTS},
        other_bytes_per_epoch=costs.other_costs(link),
        re_report_bytes=round(costs.re_report_cost(link)),
        table_bytes=tables,
        break_even={r.name: break_even(link, r, tables) for r in (STANDARD, PACKED_NATIVE)},
        sweeps={name: _sweep(link, name) for name in sweeps},
        site=link.site.name,
        codebook_id=link.codebook.id,
        sizes=list(link.sizes),
        native_bins=link.site.native_window[1],
        trps=link.trps,
        gnbs=len(link.groups),
        k=link.k,
        coarsest_k=link.coarsest_k,
        batch=link.batch,
        grammar=link.grammar,
        period_ms=link.period_ms,
        fallback_rate=link.fallback_rate,
        flag_rate=link.flag_rate,
    )


def _first_messages(link: Link) -> dict[str, bytes]:
    return {layout.name: costs.first_message(link, layout) for layout in LAYOUTS}


def _figures(link: Link, messages: dict[str, bytes]) -> dict[str, Any]:
    """What an account and each row of a sweep have in common."""
    per_epoch, longest_ms = costs.layout_costs(link), (link.batch - 1) * link.period_ms
    return {
        "bytes": {layout: len(pdu) for layout, pdu in messages.items()},
        "bytes_per_epoch": per_epoch,
        "saved_bytes_per_epoch": costs.savings(link),
        "wait_ms": {"mean": longest_ms / 2, "max": longest_ms},
        "sizes_assumed": link.is_assumed,
    }


def _sweep(link: Link, name: str) -> list[dict[str, Any]]:
    doublings = [2**n for n in range(MAX_BATCH.bit_length())]
    values: dict[str, Sequence[Any]] = {
        "trps": range(1, MAX_TRPS + 1),
        "gnbs": sorted({link.trps, len(link.groups), *(n for n in doublings if n < link.trps)}),
        "k": STEPS,
        "batch": sorted({*doublings, link.batch}),
        "grammar": GRAMMARS,
    }
    rows = []
    for value in values[name]:
        changes = {"gnbs": min(len(link.groups), value)} if name == "trps" else {}
        point = dataclasses.replace(link, **changes, **{name: value})
        best = costs.best_standard_cost(point)
        figures = _figures(point, _first_messages(point))
        rows.append({name: value, **figures, "standard_coarse_batched": best})
    return rows
