"""Clock biases by Gauss-Newton steps on the part of the errors that no position explains.

Each round locates the epochs that lack a true position, and sets late links aside. The noise
level starts wide and narrows, so that a large bias is corrected before its TRP is left out.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from oai_bridge.sites import Site
from oai_codec.arrays import Floats, Mask

_SEARCH_EPOCHS, _SEARCH_ROUNDS = 500, 20
_FINAL_EPOCHS, _FINAL_ROUNDS = 5000, 6
# Multipath does not average out, so all epochs without truth together count as this many:
_WEIGHT_ALONE, _WEIGHT_BESIDE_TRUTH = 400, 20
_LEAST_NOISE_M = 0.03
_GATE = 3.0  # deviations within which a link is direct
_ABOVE_JITTER = 3.0
_UNSEEN_SHARE = 0.01  # of a TRP's bias, squared, that may lie along unseen directions


@dataclass(frozen=True, eq=False)
class BiasFit:
    """The arrays hold one entry per TRP."""

    bias_m: Floats
    error_m: Floats  # the standard error; infinite where the data cannot determine the bias
    left_out: Floats  # the share of its links that were late or faulty
    noise_m: float
    cost: float  # minus the log likelihood of a link


def fit_biases(site: Site, ranges_m: Floats, truth_m: Floats) -> BiasFit:
    """`ranges_m` is NaN for a silent TRP, and `truth_m` for an unknown position.

    Each epoch must have more times than unknowns. What the data cannot determine stays as the
    search began, which is from the site's biases unless those lead to a clearly worse fit.
    For UL-TDOA the biases keep the site's mean.
    """
    few = _Epochs(site, ranges_m, truth_m, _SEARCH_EPOCHS)
    stated, guessed = (
        few.settle(bias_m, few.spread_m(bias_m), _SEARCH_ROUNDS)
        for bias_m in (site.bias_m, few.guess_m())
    )
    best = guessed if guessed.cost < stated.cost - 0.02 else stated
    many = _Epochs(site, ranges_m, truth_m, _FINAL_EPOCHS)
    return many.settle(best.bias_m, best.noise_m, _FINAL_ROUNDS)


class _Epochs:
    """Up to `most` epochs, those with truth first."""

    def __init__(self, site: Site, ranges_m: Floats, truth_m: Floats, most: int) -> None:
        known = np.asarray(np.isfinite(truth_m).all(axis=1))
        rng = np.random.default_rng(0)  # a stride could meet the same UE every time
        located, free = (rng.permutation(np.flatnonzero(kind))[:most] for kind in (known, ~known))
        total = _WEIGHT_BESIDE_TRUTH if len(located) else _WEIGHT_ALONE
        rows = np.concatenate([located, free[: most - len(located)]])
        self.site, self.ranges_m, self.truth_m = site, ranges_m[rows], truth_m[rows]
        self.free, self.heard = ~known[rows], np.isfinite(self.ranges_m)
        self.weight = np.where(self.free, min(1, total / max(1, self.free.sum())), 1.0)
        self.present = self.heard.any(axis=0)
        self.jitter = rng.standard_normal(self.ranges_m.shape)

    def guess_m(self) -> Floats:
        """The biases if the UE was, on the whole, at its true positions or else in the middle."""
        middle_m = np.reshape(self.site.area_m, (2, 2)).mean(axis=0)
        place_m = np.where(self.free[:, None], middle_m, self.truth_m)
        errors_m, bias_m = self.ranges_m - self.site.distances_m(place_m), self.site.bias_m.copy()
        for _ in range(3):
            rest_m = errors_m - bias_m
            rest_m -= self.site.is_tdoa * np.nanmedian(rest_m, axis=1, keepdims=True)
            for trp in np.flatnonzero(self.present):
                own = self.heard[:, trp]
                located = own & ~self.free
                bias_m[trp] += np.median(rest_m[located if located.any() else own, trp])
        return self._anchored(bias_m)

    def spread_m(self, bias_m: Floats) -> float:
        """A noise level that takes in most links, however wrong the biases are."""
        _, residuals_m, _ = self._locate(self.ranges_m - bias_m, 1.0)
        return max(float(np.percentile(np.abs(residuals_m[self.heard]), 90)) / 2, 1.0)

    def settle(self, bias_m: Floats, noise_m: float, rounds: int) -> BiasFit:
        for _ in range(rounds):
            fit = self._improve(bias_m, noise_m)
            settled = np.abs(fit.bias_m - bias_m).max() < 0.03 * noise_m < 0.031 * fit.noise_m
            bias_m, noise_m = fit.bias_m, max(fit.noise_m, noise_m / 2)
            if settled:
                break
        return fit

    def _improve(self, bias_m: Floats, noise_m: float) -> BiasFit:
        ranges_m = self.ranges_m - bias_m
        place_m, residuals_m, used = self._locate(ranges_m, noise_m)
        basis = self._explained(place_m, used)
        rest_m = _less(basis, np.where(used, residuals_m, 0.0)[..., None])[..., 0]
        flat = (basis * np.sqrt(self.weight)[:, None, None]).transpose(1, 0, 2)
        flat = flat.reshape(len(bias_m), -1)
        information, directions = np.linalg.eigh(np.diag(self.weight @ used) - flat @ flat.T)

        # Noise moves the fitted positions of a UE at rest, and that looks like information.
        # So a direction counts only if it has several times what more noise would add.
        shaken_m = self._locate(np.where(used, ranges_m + noise_m * self.jitter, np.nan), 1e3)[0]
        change = _less(self._explained(shaken_m, used), used[..., None] * directions)
        change -= _less(basis, used[..., None] * directions)
        seen = information > _ABOVE_JITTER * (self.weight @ (change * change).sum(axis=1)) + 1e-6
        inverse = (directions[:, seen] / information[seen]) @ directions[:, seen].T
        step_m = inverse @ (self.weight @ rest_m)

        left_out = (self.heard & ~used).sum(axis=0) / np.maximum(self.heard.sum(axis=0), 1)
        for trp in np.flatnonzero(left_out > 0.5):  # the step has not seen where most of it lies
            peak_m = _peak(residuals_m[self.heard[:, trp], trp])
            step_m[trp] += peak_m if abs(peak_m) > 2 * noise_m else 0

        spare = max(used.sum() - float((basis * basis).sum()), 1.0)
        misfit = float((residuals_m[used] ** 2).sum())
        noise_m = max(math.sqrt(misfit / spare), _LEAST_NOISE_M)
        common = self.site.is_tdoa * self.present / self.present.sum()
        unseen = (directions[:, ~seen] ** 2).sum(axis=1) - common > _UNSEEN_SHARE
        error_m = np.where(unseen, np.inf, noise_m * np.sqrt(np.diag(inverse)))
        outliers = (self.heard & ~used).sum()  # each is as if spread over a few hundred metres
        cost = (spare * math.log(4 * noise_m) + outliers * math.log(500)) / (spare + outliers)
        return BiasFit(self._anchored(bias_m + step_m), error_m, left_out, noise_m, cost)

    def _locate(self, ranges_m: Floats, noise_m: float) -> tuple[Floats, Floats, Mask]:
        """Positions, the residuals of all links, and which links are direct."""
        from oai_bridge.estimators.robust import robust

        site, free = self.site, self.free
        place_m, used = self.truth_m.copy(), np.isfinite(ranges_m)
        if free.any():
            where = site.anchors_m, site.area_m, site.is_tdoa
            place_m[free], used[free] = robust(ranges_m[free], used[free], *where, noise_m, 16)
        errors_m = ranges_m - site.distances_m(place_m)
        used[~free] = _direct(errors_m[~free], _GATE * noise_m, site.is_tdoa)
        total_m = np.where(used, errors_m, 0).sum(axis=1, keepdims=True)
        common_m = site.is_tdoa * total_m / np.maximum(used.sum(axis=1, keepdims=True), 1)
        return place_m, errors_m - common_m, used

    def _explained(self, place_m: Floats, used: Mask) -> Floats:
        """Per epoch, an orthonormal basis of the errors that its unknowns can take up."""
        distances_m = np.maximum(self.site.distances_m(place_m), 1e-6)[..., None]
        slopes = (place_m[:, None] - self.site.anchors_m[:, :2]) / distances_m
        common = np.full(used.shape, float(self.site.is_tdoa))
        columns = np.dstack([slopes * self.free[:, None, None], common]) * used[..., None]
        basis, sizes, _ = np.linalg.svd(columns, full_matrices=False)
        return np.asarray(basis * (sizes > 1e-9)[:, None])

    def _anchored(self, bias_m: Floats) -> Floats:
        shift_m = (bias_m - self.site.bias_m)[self.present].mean() * self.site.is_tdoa
        return np.where(self.present, bias_m - shift_m, self.site.bias_m)


def _less(basis: Floats, values: Floats) -> Floats:
    return np.asarray(values - basis @ (basis.transpose(0, 2, 1) @ values))


def _direct(errors_m: Floats, gate_m: float, common_term: bool) -> Mask:
    """The links near zero, or for UL-TDOA those near the error that most others are near."""
    center_m = np.zeros((len(errors_m), 1))
    if common_term:
        # An early link weighs double, so that of two equal groups the earlier is the direct one.
        costs = [
            np.nansum(np.clip(errors_m - own_m[:, None], -1.4 * gate_m, gate_m) ** 2, axis=1)
            for own_m in errors_m.T
        ]
        best = np.where(np.isnan(errors_m), np.inf, np.transpose(costs)).argmin(axis=1)
        center_m = np.take_along_axis(errors_m, best[:, None], axis=1)
        near = np.abs(errors_m - center_m) < gate_m
        total_m = np.where(near, errors_m, 0).sum(axis=1, keepdims=True)
        center_m = total_m / np.maximum(near.sum(axis=1, keepdims=True), 1)
    return np.asarray(np.abs(errors_m - center_m) < gate_m)


def _peak(values: Floats) -> float:
    """The middle of the narrowest span that holds a quarter of the values."""
    ordered, span = np.sort(values), len(values) // 4
    start = int(np.argmin(ordered[span:] - ordered[: len(ordered) - span]))
    return float(ordered[start + span // 2])
