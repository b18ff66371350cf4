"""Replay recordings through the gNB side and the LMF side."""

from __future__ import annotations

import os
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path

import numpy as np

from oai_bridge.codebooks import resolve_codebook
from oai_bridge.errors import BridgeError, noted_warnings
from oai_bridge.gnb.batching import GROUP_MS, Batching
from oai_bridge.inputs import ReadOptions, attach_truth, read_blocks
from oai_bridge.inputs.antennas import in_site_order, site_options
from oai_bridge.link.clock import RadioClock
from oai_bridge.link.messages import site_wire
from oai_bridge.link.tables import GnbCode
from oai_bridge.lmf.catalog import Catalog
from oai_bridge.outputs.run_folder import open_run_folder
from oai_bridge.replays.backlog import Backlog
from oai_bridge.replays.join import join_inputs
from oai_bridge.replays.loopback import Loopback
from oai_bridge.results.outcomes import KnownEpochs
from oai_bridge.results.recorder import Recorder
from oai_bridge.results.summary import Summary
from oai_bridge.sites import M_PER_NS, Site, Source, to_site
from oai_codec.arrays import Floats
from oai_codec.codebook import Codebook
from oai_codec.layouts import DEFAULT_LAYOUT, find_layout
from oai_codec.layouts.record import Layout
from oai_codec.layouts.wire import Wire
from oai_codec.nrppa.model import DEFAULT_IE_ID, Grammar
from oai_tracer import EpochBlock
from oai_tracer.epochs import BLOCK_EPOCHS
from oai_tracer.source import Progress

# A UE that leaves never fills its batch. Beyond this backlog, all batches are sent as they are.
MAX_BACKLOG = 1 << 17


def replay(
    inputs: Source | Sequence[Source],
    site: Site | Source,
    *,
    layout: str | None = None,
    codebook: Source | Codebook | None = None,
    batch: int = 1,
    group: bool = False,
    group_ms: float | None = None,
    audit: int | None = None,
    truth: Source | None = None,
    join: bool = False,
    estimator: str | None = None,
    max_speed_m_per_s: float | None = None,
    out_dir: Source | None = None,
    capture_layout: str | None = None,
    grammar: Grammar = "standard",
    ie_id: int = DEFAULT_IE_ID,
    check_support: bool = False,
    options: ReadOptions | None = None,
    progress: Progress | None = None,
) -> Summary:
    """Replay each input in turn, or with `join` all as one, and count statuses and bytes.

    The LMF side decides from `layout`. If that needs a codebook and none is given, the site's own
    is built and cached. `truth` is a table of true positions. `audit`, `estimator` and
    `max_speed_m_per_s` stand in for the site's keys. With `group` a message holds all UEs that are
    due within `group_ms`, which is one radio frame by default.
    """
    sources = [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs)
    if not sources:
        raise BridgeError("a replay needs at least one input")
    if truth is not None and len(sources) > 1 and not join:
        raise BridgeError(
            "a truth table belongs to one run; replay the inputs one by one, or add --join if "
            "they are different gNBs' recordings of one run"
        )
    batching = Batching(batch, GROUP_MS if group and group_ms is None else group_ms)
    chosen = find_layout(layout)
    captured = find_layout(capture_layout or layout)
    with noted_warnings() as of_site:
        site = to_site(site)
    service = {"estimator": estimator, "max_speed_m_per_s": max_speed_m_per_s}
    if service := {key: value for key, value in service.items() if value is not None}:
        site = site.with_settings(service=service)
    catalog, codes, sent = Catalog(site), {}, [chosen]
    if codebook is not None or chosen.needs_codebook:
        with noted_warnings() as of_codebook:
            catalog = Catalog.of(*resolve_codebook(catalog.site, codebook))
        of_site += of_codebook
        codes = {g: GnbCode.of(*catalog.books()[0], g, check_support) for g in catalog.site.gnbs}
        sent += [] if chosen is DEFAULT_LAYOUT else [DEFAULT_LAYOUT]
    elif check_support or audit or captured.needs_codebook:
        what = "--audit" if audit else f"--capture-layout {captured.name}"
        what = "--check-support" if check_support else what
        raise BridgeError(f"{what} needs a codebook, which {chosen.name} has not; add --codebook")

    place, names = catalog.site, [os.fspath(source) for source in sources]
    wire, folder = site_wire(place, grammar, ie_id), None if out_dir is None else Path(out_dir)
    options = site_options(place, options)
    with open_run_folder(folder, catalog, wire, captured) as files:
        recorder = Recorder(catalog, wire, batch, sent, files, batching.group_ms)
        every = site.settings.support.audit if audit is None else audit
        run = _Run(catalog, codes, wire, batching, every, sent, recorder)
        with noted_warnings() as noted:
            read = [(name, read_blocks(name, options, progress=progress)) for name in names]
            if join:
                runs = [(", ".join(names), join_inputs(place, read))]
            else:
                runs = [(name, in_site_order(place, name, blocks)) for name, blocks in read]
            for name, blocks in runs:
                blocks = blocks if truth is None else attach_truth(blocks, truth, options=options)
                run.play(name, iter(blocks), time.time())
            recorder.warn()
        summary = Summary(**recorder.fields(), inputs=names, warnings=of_site + noted)
        recorder.finish(summary)
    return summary


@dataclass(frozen=True)
class _Run:
    catalog: Catalog
    codes: dict[int, GnbCode]
    wire: Wire
    batching: Batching
    audit: int
    sent: list[Layout]  # the first decides; a second shows what the default would have cost
    to: Recorder

    def play(self, name: str, blocks: Iterator[EpochBlock], unix_s: float) -> None:
        first = list(islice(blocks, 1))
        batching = replace(self.batching, counted=any(not b.has_radio_time for b in first))
        counter, history = self.to.counter, MAX_BACKLOG + 2 * BLOCK_EPOCHS
        ends = self.catalog, self.codes, self.wire, counter
        links = [
            Loopback(*ends, layout=layout, batching=batching, audit=self.audit, history=history)
            for layout in self.sent
        ]
        self.to.audits += [link.audit for link in links if link.audit.every][:1]
        counter.start_input(batching.counted)
        for gnb, code in self.codes.items():
            counter.switch_code(gnb, code)
        backlog = Backlog(self.catalog)

        def step(epochs: KnownEpochs, flush: bool) -> None:
            measured = epochs.measured()
            for gnb, columns in self.catalog.site.gnbs.items():
                counter.add_epochs(gnb, measured.at_trps(columns), unix_s, flush)
            decisions, *_ = [link.exchange(measured, unix_s, flush) for link in links]
            open_keys = np.concatenate([link.open_keys for link in links])
            if len(outcomes := backlog.release(decisions, open_keys)):
                self.to.add(outcomes)

        self.to.ue_names.clear()
        for epochs in _measure(self.catalog.site, name, chain(first, blocks), self.to.ue_names):
            backlog.add(epochs)
            step(epochs, flush=len(backlog.epochs) > MAX_BACKLOG)
        step(backlog.epochs[:0], flush=True)


def _measure(
    site: Site, name: str, blocks: Iterable[EpochBlock], ue_names: dict[int, str]
) -> Iterator[KnownEpochs]:
    clock, slots_per_s = RadioClock(site, name), site_wire(site).slots_per_s
    for block in blocks:
        ue_names.update(block.ue_names or {})
        truth_m = np.full((len(block), 2), np.nan) if block.truth_m is None else block.truth_m
        epochs = clock.measure(block, block.toa_ns)
        time_s = epochs.time_slots / slots_per_s if block.has_radio_time else epochs.source_s
        if site.settings.service.max_speed_m_per_s and np.isnan(time_s).any():
            raise BridgeError(
                f"{name}: the trajectory screen needs a frame number or a time for every epoch; "
                "name the column with --column time=NAME, or leave out the maximum speed"
            )
        yield KnownEpochs(
            **vars(epochs),
            time_s=time_s,
            truth_m=truth_m,
            toa_error_ns=_timing_errors(site, block.toa_ns, truth_m),
        )


def _timing_errors(site: Site, toa_ns: Floats, truth_m: Floats) -> Floats:
    """Measured minus geometric time; for UL-TDOA, less the epoch's mean, which is unknown."""
    if not site.has_coordinates or np.isnan(truth_m).all():
        return np.full_like(toa_ns, np.nan)
    errors = toa_ns - (site.distances_m(truth_m) + site.bias_m) / M_PER_NS
    if site.is_tdoa:
        heard = np.maximum(np.isfinite(errors).sum(axis=1, keepdims=True), 1)
        errors -= np.nansum(errors, axis=1, keepdims=True) / heard
    return errors
