"""Bytes per epoch over all gNBs: by layout, by cause, and for what else could be sent."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from oai_bridge.accounting.link import Link
from oai_bridge.accounting.sender import Sender
from oai_bridge.outputs.packets import ip_bytes
from oai_bridge.results.saving import saving_by_cause
from oai_codec.layouts import LAYOUTS
from oai_codec.layouts.record import Layout
from oai_codec.layouts.standard import STANDARD
from oai_codec.ngap import wrap_ngap

Send = Callable[[Sender], list[bytes]]
Size = Callable[[bytes], int]

_RESTING_PLACES = 16


def ngap_size(pdu: bytes) -> int:
    return _ngap_bytes(len(pdu))


def ip_size(pdu: bytes) -> int:
    return ip_bytes(ngap_size(pdu))


def first_message(link: Link, layout: Layout) -> bytes:
    """Of the first gNB, without a fallback."""
    return Sender(link, link.groups[0], link.batch if layout.batches else 1).reports(layout)[0]


def layout_cost(link: Link, layout: Layout, size: Size = len) -> float:
    """With the fallbacks and native re-reports of the layouts that hold colours."""
    flags = link.flag_rate * layout.needs_codebook
    return _report_cost(link, layout, link.batch, size) + (
        flags and flags * re_report_cost(link, size)
    )


def layout_costs(link: Link, size: Size = len) -> dict[str, float]:
    return {layout.name: layout_cost(link, layout, size) for layout in LAYOUTS}


def _report_cost(link: Link, layout: Layout, batch: int, size: Size = len) -> float:
    epochs = batch if layout.batches else 1
    # Evenly spread, the fallbacks in a batch are one of two neighbouring counts.
    fewer, share = divmod(link.fallback_rate * layout.needs_codebook * epochs, 1)
    cost = _cost(link, epochs, lambda sender: sender.reports(layout, int(fewer)), size)
    if share:
        more = _cost(link, epochs, lambda sender: sender.reports(layout, int(fewer) + 1), size)
        cost += share * (more - cost)
    return cost


def re_report_cost(link: Link, size: Size = len) -> float:
    """What one flagged epoch adds."""
    return _cost(link, 1, Sender.re_report, size)


def savings(link: Link) -> dict[str, float]:
    re_reports = link.flag_rate * re_report_cost(link)
    return saving_by_cause(partial(_report_cost, link), link.batch, re_reports)


def best_standard_cost(link: Link) -> float:
    """The least that standard IEs need for the same wait and the same resolution."""
    return _cost(dataclasses.replace(link, k=link.coarsest_k), link.batch, Sender.standard_batch)


def other_costs(link: Link) -> dict[str, float]:
    """What a fair comparison has to show beside the layouts."""

    def at_rest(sender: Sender) -> list[bytes]:
        batches = np.repeat(link.draw_bins(_RESTING_PLACES)[:, None], link.batch, axis=1)
        return [pdu for bins in batches for pdu in sender.packed_bins(bins)]

    coarse, batch = dataclasses.replace(link, k=link.coarsest_k), link.batch
    return {
        "standard_coarse": layout_cost(coarse, STANDARD),
        "standard_batched": _cost(link, batch, Sender.standard_batch),
        "standard_coarse_batched": best_standard_cost(link),
        "packed_native_full_window": _cost(link, batch, lambda s: s.packed_bins(own_window=False)),
        "packed_native_at_rest": _cost(link, batch, at_rest) / _RESTING_PLACES,
        "cell_only": _cost(dataclasses.replace(link, gnbs=1), batch, Sender.cell_only),
    }


def _cost(link: Link, epochs: int, send: Send, size: Size = len) -> float:
    senders = (Sender(link, columns, epochs) for columns in link.groups)
    return sum(size(pdu) for sender in senders for pdu in send(sender)) / epochs


@lru_cache(maxsize=4096)
def _ngap_bytes(nrppa_bytes: int) -> int:
    return len(wrap_ngap(bytes(nrppa_bytes)))
