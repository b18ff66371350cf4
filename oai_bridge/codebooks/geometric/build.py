"""Build a geometric codebook, from the site's timing error or from a recording."""

from __future__ import annotations

import hashlib
import json
import math
import warnings
from dataclasses import replace

import numpy as np

from oai_bridge.codebooks.geometric.decoder import decoder_rule
from oai_bridge.codebooks.geometric.moduli import Trial, choose_moduli
from oai_bridge.codebooks.geometric.unfolding import within_error
from oai_bridge.codebooks.support.trained import with_fingerprints
from oai_bridge.errors import BridgeError
from oai_bridge.inputs.recording import Recording
from oai_bridge.locate.calibration import FEWEST_EPOCHS, measure_biases
from oai_bridge.sites import M_PER_NS, Site
from oai_codec.arrays import Ints, Mask
from oai_codec.codebook import ModularCodebook
from oai_codec.codebook.build import Progress
from oai_codec.codebook.model import MAX_ALPHABET

_EXPECTED_FLAGS = 40  # in a trial; they fix its size
_MOST_EPOCHS = 100_000
_MOST_RECORDED = 6000
_ONE_SILENT = 0.02  # without a recording: the share of epochs in which one TRP hears nothing
_MARGIN_BINS = 0.25  # a recording has not shown its largest errors yet


def build_geometric(
    site: Site, training: Recording | None, seed: int, progress: Progress | None
) -> ModularCodebook:
    """The codebook holds the site with all that training and the moduli settle."""
    site, support = site.with_settings(support={"model": "geometric"}), site.settings.support
    rng, bin_ns = np.random.default_rng(seed), site.quantizer.width_m.max() / M_PER_NS
    # Half is kept back, for larger errors and for UEs that linger where cells are in doubt.
    rate = support.flag_rate / 2
    usual_ns, patterns, recorded = support.timing_error_ns, None, None
    if training is not None:
        site, recorded = _train(site, training)
        usual_ns, patterns = _error_of(site, training.name, *recorded), recorded[1]
    error_ns = float(usual_ns + support.guard_bins * bin_ns)
    count = min(_MOST_EPOCHS, math.ceil(_EXPECTED_FLAGS / min(rate, 0.02)))

    if site.modulus:
        moduli = (site.modulus,) * len(site.trps)
    else:
        # The best of many choices on one sample looks better than it is; hence the deduction.
        allowed = max(0, int(rate * count - math.sqrt(rate * count)))
        trials = [Trial(*_draw(site, usual_ns, patterns, count, rng), allowed)]
        trials += _recorded_trials(site, error_ns, rate, *recorded) if recorded else []
        moduli = choose_moduli(site, error_ns, trials, progress)
    site = site.with_settings(quantizer={"modulus": max(moduli)}) if site.is_tdoa else site

    rule = decoder_rule(error_ns)
    content = hashlib.sha256(json.dumps([site.digest, moduli, rule]).encode())
    codebook = ModularCodebook.of(
        moduli,
        site.alphabet,
        site.is_tdoa,
        support.guard_bins,
        id=int.from_bytes(content.digest()[:2]),
        trp_ids=site.trp_ids,
        site={"digest": site.digest, "settings": site.to_table()},
        rule=rule,
    )
    bins, heard = _draw(site, usual_ns, patterns, count, rng)
    flagged = float((codebook.decode(codebook.encode(site.symbols(bins), heard)) < 0).mean())
    if flagged > support.flag_rate:
        warnings.warn(
            f"site {site.name}: a modulus of {max(moduli)} flags about {100 * flagged:.2g} % of "
            "healthy epochs, more than support.flag_rate; leave out quantizer.modulus if it is set",
            stacklevel=2,
        )
    return replace(codebook, settings={"seed": seed, "ambiguous_rate": round(flagged, 6)})


def _train(site: Site, recording: Recording) -> tuple[Site, tuple[Ints, Mask]]:
    """The site with measured clock biases, and the recording's native tuples."""
    if len(recording) < FEWEST_EPOCHS:
        raise BridgeError(
            f"{recording.name}: {len(recording)} epochs are too few to train on; record at least "
            f"{FEWEST_EPOCHS}, or state support.timing_error_ns instead of training"
        )
    if site.settings.service.estimator == "fingerprint":
        site = with_fingerprints(site, recording.whole())
    site = measure_biases(site, recording)[0]
    stride = -(-len(recording) // _MOST_RECORDED)
    return site, (recording.bins(site)[::stride], recording.heard[::stride])


def _error_of(site: Site, name: str, bins: Ints, heard: Mask) -> float:
    """The timing error that holds all epochs but a quarter of the flag rate, with a margin."""
    bin_ns = float(site.quantizer.width_m.max()) / M_PER_NS
    # A fit with few TRPs to spare hides errors, so there the stated error still counts.
    hidden = np.median(heard.sum(axis=1)) < 4 + site.is_tdoa
    stated_ns = site.settings.support.timing_error_ns if hidden else 0.0
    spare = int(site.settings.support.flag_rate / 4 * len(bins))
    low_ns, high_ns = 0.0, bin_ns * MAX_ALPHABET / 4
    if (~within_error(site, bins, heard, high_ns)).sum() > spare:
        raise BridgeError(
            f"{name}: too many epochs fit no position within {high_ns:,.0f} ns; check the TRPs' "
            "order and clocks, or raise support.flag_rate"
        )
    while high_ns - low_ns > bin_ns / 32:
        middle_ns = (low_ns + high_ns) / 2
        outside = ~within_error(site, bins, heard, middle_ns)
        if outside.sum() > spare:
            low_ns, bins, heard = middle_ns, bins[outside], heard[outside]
        else:
            high_ns = middle_ns
    return max(stated_ns, math.ceil(10 * (high_ns + _MARGIN_BINS * bin_ns)) / 10)


def _recorded_trials(
    site: Site, error_ns: float, rate: float, bins: Ints, heard: Mask
) -> list[Trial]:
    """A rival flags an epoch that is in the support, and gives one outside it a wrong cell."""
    inside = within_error(site, bins, heard, error_ns)
    return [
        Trial(bins[inside], heard[inside], int(rate * len(bins))),
        Trial(bins[~inside], heard[~inside], int(rate / 2 * len(bins))),
    ]


def _draw(
    site: Site, error_ns: float, patterns: Mask | None, count: int, rng: np.random.Generator
) -> tuple[Ints, Mask]:
    """Healthy epochs from anywhere in the area, whose `error_ns` is three deviations."""
    trps = len(site.trps)
    points_m = rng.uniform(site.area_m[:2], site.area_m[2:], (count, 2))
    errors_m = rng.normal(0, 1 / 3, (count, trps)).clip(-1, 1) * error_ns * M_PER_NS
    ranges_m = site.distances_m(points_m) + site.bias_m + errors_m
    if site.is_tdoa:
        ranges_m += rng.uniform(0, site.quantizer.width_m[0], (count, 1))
    if patterns is not None:
        heard = rng.choice(patterns, count)
    else:
        some = (rng.random((count, 1)) < _ONE_SILENT) & (trps > site.fewest_trps)
        heard = ~(some & (rng.integers(trps, size=(count, 1)) == np.arange(trps)))
    return site.quantizer.cut_distance(ranges_m), heard
