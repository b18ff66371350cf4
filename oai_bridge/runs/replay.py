"""Replay recordings through the gNB side and the LMF side."""

from __future__ import annotations

import dataclasses
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from oai_bridge.errors import BridgeError
from oai_bridge.inputs import ReadOptions, attach_truth, read_blocks
from oai_bridge.runs.antennas import AntennaMap
from oai_bridge.runs.choice import Source, resolve_codebook
from oai_bridge.runs.loopback import Loopback
from oai_bridge.runs.recorder import open_recorder
from oai_bridge.runs.summary import Summary
from oai_bridge.sides.catalog import Catalog
from oai_bridge.sides.clock import UeClocks
from oai_bridge.sides.coding import GnbCode
from oai_bridge.sides.columns import Floats
from oai_bridge.sides.link import site_wire
from oai_bridge.sides.measured import measure
from oai_bridge.sites import M_PER_NS, Site
from oai_codec.codebook import Codebook
from oai_codec.nrppa.model import DEFAULT_IE_ID, Grammar
from oai_tracer import EpochBlock


def replay(
    inputs: Source | Sequence[Source],
    site: Site | Source,
    *,
    codebook: Source | Codebook | None = None,
    batch: int = 1,
    truth: Source | None = None,
    out_dir: Source | None = None,
    capture_layout: str = "packed",
    grammar: Grammar = "standard",
    ie_id: int = DEFAULT_IE_ID,
    check_support: bool = False,
    options: ReadOptions | None = None,
    progress: Callable[[float, float | None], None] | None = None,
) -> Summary:
    """Replay each input in turn, and count statuses and bytes over all of them.

    Without `codebook`, the site's own is built and cached. `truth` is a table of true positions.
    """
    sources = [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs)
    if not sources:
        raise BridgeError("a replay needs at least one input")
    if truth is not None and len(sources) > 1:
        raise BridgeError("a truth table belongs to one input; replay the inputs one by one")
    built, book = resolve_codebook(site, codebook)
    catalog = Catalog(built)
    catalog.add(built, book)
    catalog.activate(book.id)
    codes = {gnb: GnbCode.of(built, book, gnb, check_support) for gnb in catalog.gnbs}
    wire = site_wire(built, grammar, ie_id)
    options = dataclasses.replace(
        options or ReadOptions(), fallback_sample_rate_hz=built.sample_rate_hz
    )
    folder = None if out_dir is None else Path(out_dir)
    with open_recorder(catalog, wire, batch, folder, capture_layout) as recorder:
        with noted_warnings() as noted:
            for source in sources:
                blocks = read_blocks(source, options, progress=progress)
                blocks = blocks if truth is None else attach_truth(blocks, truth)
                loopback = Loopback(catalog, codes, wire, batch, recorder)
                _feed(loopback, built, blocks, UeClocks(wire.cycle_slots), os.fspath(source))
        names = [os.fspath(source) for source in sources]
        summary = Summary(**recorder.fields(), inputs=names, warnings=noted)
        recorder.finish(summary)
    return summary


def _feed(
    loopback: Loopback, site: Site, blocks: Iterable[EpochBlock], clocks: UeClocks, name: str
) -> None:
    antennas = AntennaMap(site, name)
    for block in blocks:
        toa_ns = antennas.toa_ns(block)
        truth_m = np.full((len(block), 2), np.nan) if block.truth_m is None else block.truth_m
        try:
            epochs = measure(site, block, toa_ns, clocks.advance)
        except BridgeError as error:
            raise BridgeError(f"{name}: {error}") from None
        loopback.feed(epochs, truth_m, _timing_errors(site, toa_ns, truth_m))
    antennas.finish()
    loopback.flush()


def _timing_errors(site: Site, toa_ns: Floats, truth_m: Floats) -> Floats:
    """Measured minus geometric time; for UL-TDOA, less the epoch's mean, which is unknown."""
    if not site.has_coordinates or np.isnan(truth_m).all():
        return np.full_like(toa_ns, np.nan)
    errors = toa_ns - (site.distances_m(truth_m) + site.bias_m) / M_PER_NS
    if site.is_tdoa:
        heard = np.maximum(np.isfinite(errors).sum(axis=1, keepdims=True), 1)
        errors -= np.nansum(errors, axis=1, keepdims=True) / heard
    return errors


@contextmanager
def noted_warnings() -> Iterator[list[str]]:
    """Yield a list that ends up holding the block's warnings, which are then raised as usual."""
    noted: list[str] = []
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            yield noted
    finally:
        noted += [str(w.message) for w in caught if issubclass(w.category, UserWarning)]
        for warning in caught:
            warnings.warn(warning.message, stacklevel=3)
