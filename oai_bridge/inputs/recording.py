"""Recordings held whole, as training or test data."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from oai_bridge.errors import BridgeError
from oai_bridge.inputs import ReadOptions, attach_truth, read_blocks
from oai_bridge.inputs.antennas import in_site_order, site_options
from oai_bridge.sites import Site, Source
from oai_codec.arrays import Floats, Ints, Mask
from oai_tracer import EpochBlock, InputWarning

MAX_VALUES = 40_000_000  # epochs times antennas
_MOST_EPOCHS = 30_000  # evenly spaced ones are enough for biases and residuals


@dataclass(frozen=True, eq=False)
class Recording:
    """Epochs in a site's TRP order."""

    name: str
    toa_ns: Floats  # (epochs, TRPs); NaN = not heard
    truth_m: Floats  # (epochs, 2); NaN = unknown
    incomplete: int = 0  # epochs left out

    def __len__(self) -> int:
        return len(self.toa_ns)

    @property
    def located(self) -> Mask:
        return np.asarray(np.isfinite(self.truth_m).all(axis=1))

    @property
    def heard(self) -> Mask:
        return np.isfinite(self.toa_ns)

    def bins(self, site: Site) -> Ints:
        """The bin of a TRP that heard nothing has no meaning."""
        return site.bins(site.to_rtoa(self.toa_ns))

    def whole(self) -> Recording:
        """The epochs that every TRP heard."""
        whole = np.asarray(self.heard.all(axis=1))
        if not whole.any():
            raise BridgeError(
                f"{self.name}: no epoch was heard by all {self.toa_ns.shape[1]} TRPs; "
                "take the silent ones out of the site"
            )
        return self.only(whole, "not every TRP heard")

    def only(self, kept: Mask, others: str) -> Recording:
        """Leave out the other epochs, with a warning that describes them."""
        if lost := int((~kept).sum()):
            text = f"{self.name}: left out {lost} of {len(self)} epochs, which {others}"
            warnings.warn(text, InputWarning, stacklevel=3)
        return Recording(self.name, self.toa_ns[kept], self.truth_m[kept], self.incomplete + lost)

    def with_truth(self, purpose: str) -> Recording:
        """The epochs that have a true position, which `purpose` needs."""
        if not self.located.any():
            raise BridgeError(
                f"{self.name}: holds no true positions, which {purpose} needs; "
                "give a truth table, or name the columns with --column x=... --column y=..."
            )
        return Recording(self.name, self.toa_ns[self.located], self.truth_m[self.located])

    def thinned(self) -> Recording:
        stride = -(-len(self) // _MOST_EPOCHS)
        return Recording(self.name, self.toa_ns[::stride], self.truth_m[::stride])


def hold_blocks(name: str, blocks: Iterable[EpochBlock]) -> list[EpochBlock]:
    kept, values = [], 0
    for block in blocks:
        kept.append(block)
        values += block.toa_ns.size
        if values > MAX_VALUES:
            raise BridgeError(f"{name}: more than {MAX_VALUES:,} times; use a part of it")
    return kept


def read_inputs(
    inputs: Source | Sequence[Source], options: ReadOptions | None, truth: Source | None
) -> tuple[str, list[EpochBlock]]:
    """The inputs' names, and all their blocks."""
    sources: list[Source] = [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs)
    name = ", ".join(os.fspath(source) for source in sources)
    if truth is not None and len(sources) > 1:
        raise BridgeError(f"{truth}: a truth table belongs to one input, but there are several")
    blocks = (block for source in sources for block in read_blocks(source, options))
    located = blocks if truth is None else attach_truth(blocks, truth, options=options)
    return name, hold_blocks(name, located)


def to_recording(
    name: str, blocks: list[EpochBlock], site: Site, partly_heard: bool = False
) -> Recording:
    toa_ns = np.concatenate([block.toa_ns for block in in_site_order(site, name, blocks)])
    truth_m = np.concatenate(
        [np.full((len(b), 2), np.nan) if b.truth_m is None else b.truth_m for b in blocks]
    )
    recording = Recording(name, toa_ns, truth_m)
    if not partly_heard:
        return recording.whole()
    usable = recording.heard.sum(axis=1) >= site.fewest_trps
    if not usable.any():
        raise BridgeError(f"{name}: no epoch was heard by {site.fewest_trps} TRPs or more")
    return recording.only(usable, f"fewer than {site.fewest_trps} TRPs heard")


def read_recording(
    inputs: Source | Sequence[Source],
    site: Site,
    options: ReadOptions | None = None,
    truth: Source | None = None,
    *,
    partly_heard: bool = False,
) -> Recording:
    """The epochs of `inputs` in the site's TRP order. `truth` is a table of true positions.

    Epochs that some TRP did not hear are left out. With `partly_heard` they stay, with NaN times,
    if enough TRPs heard them for a decision.
    """
    name, blocks = read_inputs(inputs, site_options(site, options), truth)
    return to_recording(name, blocks, site, partly_heard)
