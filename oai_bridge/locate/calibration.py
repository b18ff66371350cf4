"""The TRPs' clock biases from a recording, with true positions or without."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from oai_bridge.errors import BridgeError
from oai_bridge.estimators.least_squares import least_squares
from oai_bridge.inputs.recording import Recording
from oai_bridge.locate.biases import BiasFit, fit_biases
from oai_bridge.sites import M_PER_NS, Site
from oai_bridge.sites.estimators import noise_m
from oai_codec.arrays import Floats, Mask

FEWEST_EPOCHS = 20
_FEWEST_LINKS = 10
_MOST_LEFT_OUT = 0.8  # of a TRP's links; the rest may then agree by chance
_POOR_FIT = 3  # times the noise that the site expects
_GOOD_ENOUGH_NS = 3.0  # or half the noise, if that is more

_MOVE_ON = "Give true positions, or record a longer walk through the whole area."
_CAUSES = {
    "unheard": "Too few epochs were heard there, so the site's value is kept.",
    "erratic": "The times fit no constant bias, so the site's value is kept. Check the TRP.",
    "ambiguous": f"Other biases fit as well, with the UE elsewhere. {_MOVE_ON}",
    "uncertain": f"There are too few epochs for the noise. {_MOVE_ON}",
}


@dataclass(frozen=True)
class TrpBias:
    id: int
    clock_bias_ns: float
    stated_ns: float  # in the site that was given
    standard_error_ns: float | None
    heard: int  # epochs
    left_out: float | None  # the share of those in which it was late or faulty
    undetermined: str | None  # "unheard", "erratic", "ambiguous" or "uncertain"


@dataclass(frozen=True)
class Calibration:
    """`site` has the measured biases. For UL-TDOA only their differences have a meaning."""

    site: Site
    trps: tuple[TrpBias, ...]
    epochs: int
    epochs_with_truth: int
    noise_ns: float  # the deviation of a direct link

    @property
    def undetermined_trps(self) -> list[int]:
        return [trp.id for trp in self.trps if trp.undetermined]

    @property
    def poor_fit(self) -> bool:
        """Whether the times are far from any that the site could give, whatever its biases."""
        return self.noise_ns * M_PER_NS > _POOR_FIT * noise_m(self.site)

    def notes(self) -> list[str]:
        """What the biases rest on, and which of them are undetermined, in sentences."""
        notes = [
            f"Clock biases from {self.epochs:,} epochs, {self.epochs_with_truth:,} of them with "
            f"a true position. The noise is {self.noise_ns:.2g} ns."
        ]
        if self.poor_fit:
            notes.append(
                "That is far more than this site expects, so do not trust these biases. Check each "
                "TRP's antenna and position, the unit of the times, and the truth."
            )
        for cause in dict.fromkeys(trp.undetermined for trp in self.trps if trp.undetermined):
            ids = [str(trp.id) for trp in self.trps if trp.undetermined == cause]
            which = f"bias of TRP {ids[0]}" if len(ids) == 1 else f"biases of TRPs {', '.join(ids)}"
            notes += [f"The data cannot determine the {which}.", _CAUSES[cause]]
        return notes

    def to_dict(self) -> dict[str, Any]:
        return {
            "site": self.site.name,
            "epochs": self.epochs,
            "epochs_with_truth": self.epochs_with_truth,
            "noise_ns": self.noise_ns,
            "poor_fit": self.poor_fit,
            "trps": [asdict(trp) for trp in self.trps],
            "undetermined_trps": self.undetermined_trps,
        }


def calibrate_clocks(site: Site, recording: Recording) -> Calibration:
    """Measure each TRP's clock bias. Partly heard epochs and sparse truth all count."""
    if not site.has_coordinates:
        raise BridgeError(f"site {site.name}: calibration needs a position_m for every TRP")
    links = (recording.heard & _telling(site, recording)[:, None]).sum(axis=0)
    causes = np.where(links < min(_FEWEST_LINKS, links.max()), "unheard", "").astype(object)
    fit = _fit_without(site, recording, causes != "")
    if (erratic := fit.left_out > _MOST_LEFT_OUT).any():
        causes[erratic] = "erratic"
        fit = _fit_without(site, recording, causes != "")
    errors_ns, noise_ns = fit.error_m / M_PER_NS, fit.noise_m / M_PER_NS
    fitted = causes == ""
    rough = (errors_ns > max(_GOOD_ENOUGH_NS, noise_ns / 2)) | (links < _FEWEST_LINKS)
    causes[fitted & rough] = "uncertain"
    causes[fitted & np.isinf(errors_ns)] = "ambiguous"
    trps = tuple(
        TrpBias(
            trp.id,
            round(float(fit.bias_m[i]) / M_PER_NS, 2) + 0.0 if fitted[i] else trp.clock_bias_ns,
            trp.clock_bias_ns,
            round(float(errors_ns[i]), 2) if np.isfinite(errors_ns[i]) else None,
            int(recording.heard[:, i].sum()),
            round(float(fit.left_out[i]), 4) if fitted[i] else None,
            causes[i] or None,
        )
        for i, trp in enumerate(site.trps)
    )
    tables = [
        {**table, "clock_bias_ns": trp.clock_bias_ns}
        for table, trp in zip(site.to_table()["trps"], trps, strict=True)
    ]
    counts = len(recording), int(recording.located.sum())
    return Calibration(site.with_settings(trps=tables), trps, *counts, round(noise_ns, 2))


def _telling(site: Site, recording: Recording) -> Mask:
    """The epochs with more times than unknowns."""
    unknowns = site.is_tdoa + np.where(recording.located, 0, 2)
    return np.asarray(recording.heard.sum(axis=1) > unknowns)


def _fit_without(site: Site, recording: Recording, unfit: Mask) -> BiasFit:
    rest = Recording(recording.name, np.where(unfit, np.nan, recording.toa_ns), recording.truth_m)
    telling = _telling(site, rest)
    if not recording.located.any() and len(site.trps) <= 2 + site.is_tdoa:
        raise BridgeError(
            f"{recording.name}: with {len(site.trps)} TRPs a position explains any error, so "
            "calibration needs true positions; give a truth table"
        )
    if not telling.any():
        raise BridgeError(
            f"{recording.name}: no epoch to calibrate on. It takes some with a true position, "
            f"or with steady times from {3 + site.is_tdoa} TRPs"
        )
    return fit_biases(site, rest.toa_ns[telling] * M_PER_NS, rest.truth_m[telling])


def measure_biases(site: Site, recording: Recording) -> tuple[Site, Floats]:
    """The site with its measured biases, and the errors in metres that are left.

    Those are scaled up by what the unknowns have absorbed, and NaN where they cannot be seen.
    """
    site = calibrate_clocks(site, recording).site
    # With two TRPs to spare a fit shows the errors, without those of the truth.
    spare_trps = len(site.trps) - 2 - site.is_tdoa
    enough = max(FEWEST_EPOCHS, len(recording) / 2) if spare_trps > 0 else 1
    by_truth = spare_trps < 2 and recording.located.sum() >= enough
    recording = (recording.with_truth("") if by_truth else recording).thinned()
    ranges_m, heard = recording.toa_ns * M_PER_NS - site.bias_m, recording.heard
    if by_truth:
        place_m = recording.truth_m
    else:
        place_m = least_squares(ranges_m, heard, site.anchors_m, site.area_m, site.is_tdoa)
    residuals_m = less_common(site, ranges_m - site.distances_m(place_m), mean=not by_truth)
    count = heard.sum(axis=1, keepdims=True)
    spare = count - site.is_tdoa - (0 if by_truth else 2)
    return site, residuals_m * np.sqrt(count / np.where(spare > 0, spare, np.nan))


def less_common(site: Site, errors_m: Floats, mean: bool = False) -> Floats:
    """For UL-TDOA, without each epoch's common term. The median leaves an outlier at its TRP."""
    if not site.is_tdoa:
        return errors_m
    middle = np.nanmean if mean else np.nanmedian
    return np.asarray(errors_m - middle(errors_m, axis=1, keepdims=True))
