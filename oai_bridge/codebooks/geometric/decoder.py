"""The LMF side of a geometric codebook: a cell if all unfoldings give the same, else a flag."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from oai_bridge.codebooks.geometric.unfolding import Unfolder
from oai_bridge.codebooks.geometric.verify import verify_geometric
from oai_bridge.errors import BridgeError
from oai_bridge.sites import Site
from oai_codec.arrays import Ints, Mask
from oai_codec.codebook import Certificate, ModularCodebook
from oai_codec.codebook.model import AMBIGUOUS, INFEASIBLE
from oai_codec.codebook.modular import Restored
from oai_codec.codebook.rows import group_rows

NAME = "geometric"
_MOST_ERROR_NS = 1e8
_EPOCHS_AT_ONCE = 4096  # bounds the memory of their unfoldings


def decoder_rule(error_ns: float) -> dict[str, Any]:
    return {"name": NAME, "error_ns": error_ns}


def rule_error_ns(rule: Mapping[str, Any], source: str = "codebook") -> float:
    """The timing error that a stored rule allows for."""
    if rule["name"] != NAME or rule.keys() - {"name", "error_ns"}:
        raise BridgeError(f"{source}: its decoder is unknown to this release; upgrade oai-bridge")
    error_ns = rule.get("error_ns", "")
    if type(error_ns) not in (int, float) or not 0 <= error_ns <= _MOST_ERROR_NS:
        raise BridgeError(f"{source}: its decoder has no valid timing error; rebuild it")
    return float(error_ns)


class GeometricDecoder:
    def __init__(self, site: Site, codebook: ModularCodebook) -> None:
        self._site, self._codebook, self._error_ns = site, codebook, rule_error_ns(codebook.rule)
        self._unfolder = Unfolder(site, codebook.moduli, self._error_ns)

    def restore(self, colors: Ints) -> Restored:
        distinct, inverse = group_rows(colors)
        cells = np.full(len(distinct), INFEASIBLE)
        single, bins = np.zeros(len(distinct), np.bool_), np.zeros_like(distinct)
        enough = np.flatnonzero((distinct >= 0).sum(axis=1) >= self._site.fewest_trps)
        for start in range(0, len(enough), _EPOCHS_AT_ONCE):
            rows = enough[start : start + _EPOCHS_AT_ONCE]
            found = self._unfolder.unfold(distinct[rows])
            owners = rows[found.epoch]
            each = self._site.decide(found.bins, distinct[owners] >= 0)
            cells[owners] = each
            cells[owners[cells[owners] != each]] = AMBIGUOUS
            cells[rows[found.too_many]] = AMBIGUOUS
            single[rows], bins[owners] = np.bincount(found.epoch, None, len(rows)) == 1, found.bins
        return Restored(cells[inverse], single[inverse], bins[inverse])

    def covers(self, bins: Ints, heard: Mask) -> Mask:
        """A tuple that the search finds from its own colours cannot get a wrong cell."""
        heard = heard & (heard.sum(axis=1, keepdims=True) >= self._site.fewest_trps)
        covered = np.zeros(len(bins), np.bool_)
        for start in range(0, len(bins), _EPOCHS_AT_ONCE):
            part = slice(start, start + _EPOCHS_AT_ONCE)
            colors = np.where(heard[part], bins[part] % self._codebook.moduli, -1)
            found = self._unfolder.unfold(colors)
            owners = start + found.epoch
            shift, own = found.bins - bins[owners], heard[owners]
            if self._site.is_tdoa:
                shift -= np.take_along_axis(shift, own.argmax(axis=1)[:, None], axis=1)
            covered[owners[~(own & (shift != 0)).any(axis=1)]] = True
        return covered

    def verify(self) -> Certificate:
        return verify_geometric(self._site, self._codebook, self._error_ns)
