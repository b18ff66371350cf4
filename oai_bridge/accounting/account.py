"""The whole account of one link, and sweeps of its settings."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from oai_bridge.accounting import costs
from oai_bridge.accounting.break_even import break_even
from oai_bridge.accounting.fields import field_bits, list_bytes
from oai_bridge.accounting.link import STEPS, Link
from oai_bridge.errors import BridgeError
from oai_bridge.runs.choice import Source, resolve_codebook
from oai_bridge.sides.link import LAYOUTS
from oai_bridge.sides.offer import table_bytes
from oai_bridge.sites import Site
from oai_codec.codebook import Codebook
from oai_codec.nrppa import Packed, Report, decode_pdu
from oai_codec.nrppa.model import GRAMMARS, MAX_BATCH, MAX_TRPS, Grammar

SWEEPS = "trps", "gnbs", "k", "batch", "grammar"


@dataclass(frozen=True, kw_only=True)
class ByteAccount:
    """What `count_bytes` found. docs/bytes.md explains each field."""

    bytes: dict[str, int]
    epochs_per_message: dict[str, int]
    layers: dict[str, dict[str, int]]
    field_bits: dict[str, dict[str, int]]
    bytes_per_epoch: dict[str, float]
    ip_bytes_per_epoch: dict[str, float]
    saved_bytes_per_epoch: dict[str, float]
    other_bytes_per_epoch: dict[str, float]
    re_report_bytes: int
    table_bytes: int | None
    wait_ms: dict[str, float]
    break_even: dict[str, dict[str, float | None]]
    sweeps: dict[str, list[dict[str, Any]]]
    site: str
    codebook_id: int
    sizes: list[int]
    sizes_assumed: bool
    native_bins: int
    trps: int
    gnbs: int
    k: int
    coarsest_k: int
    batch: int
    grammar: str
    period_ms: float
    fallback_rate: float
    flag_rate: float

    def to_dict(self) -> dict[str, Any]:
        """The content of bytes.json."""
        return dataclasses.asdict(self)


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
        built,
        book,
        len(built.trps) if trps is None else trps,
        1 if gnbs is None and trps is not None else gnbs,
        built.k if k is None else k,
        *(batch, grammar, period_ms, fallback_rate, flag_rate),
    )
    everything = "all" in wanted or out_dir is not None
    account = _account(link, [name for name in SWEEPS if everything or name in wanted])
    if out_dir is not None:
        from oai_bridge.accounting.page import write_account

        write_account(account, Path(out_dir))
    return account


def _account(link: Link, sweeps: list[str]) -> ByteAccount:
    messages = {layout: costs.first_message(link, layout) for layout in LAYOUTS}
    tables = None if link.is_assumed else table_bytes(link.site, link.codebook)
    layers = {"ie": list_bytes, "nrppa": len, "ngap": costs.ngap_size, "sctp_ip": costs.ip_size}
    return ByteAccount(
        **_figures(link),
        epochs_per_message={layout: _epochs_in(pdu) for layout, pdu in messages.items()},
        layers={
            layout: {layer: size(pdu) for layer, size in layers.items()}
            for layout, pdu in messages.items()
        },
        field_bits={layout: field_bits(pdu, link.grammar) for layout, pdu in messages.items()},
        ip_bytes_per_epoch=costs.layout_costs(link, costs.ip_size),
        other_bytes_per_epoch=costs.other_costs(link),
        re_report_bytes=round(costs.re_report_cost(link)),
        table_bytes=tables,
        break_even={r: break_even(link, r, tables) for r in ("standard", "packed_native")},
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


def _figures(link: Link) -> dict[str, Any]:
    """What an account and each row of a sweep have in common."""
    per_epoch, longest_ms = costs.layout_costs(link), (link.batch - 1) * link.period_ms
    return {
        "bytes": {layout: len(costs.first_message(link, layout)) for layout in LAYOUTS},
        "bytes_per_epoch": per_epoch,
        "saved_bytes_per_epoch": costs.savings(link, per_epoch),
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
        rows.append({name: value, **_figures(point), "standard_coarse_batched": best})
    return rows


def _epochs_in(pdu: bytes) -> int:
    report = decode_pdu(pdu)
    assert isinstance(report, Report)
    value = report.items[0].results[0].value
    return value.batch.count if isinstance(value, Packed) and value.batch else 1
