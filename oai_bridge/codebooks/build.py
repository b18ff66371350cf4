"""Build and certify a site's codebook."""

from __future__ import annotations

import dataclasses

from oai_bridge.codebooks.support.models import TRAINED_MODELS, site_support
from oai_bridge.errors import BridgeError
from oai_bridge.inputs.recording import Recording
from oai_bridge.sites import Site
from oai_bridge.sites.schema import SupportModel
from oai_codec.codebook import Codebook, verify_codebook
from oai_codec.codebook.build import (
    DEFAULT_EFFORT,
    Method,
    Progress,
    Recipe,
    find_tables,
    make_codebook,
)
from oai_codec.codebook.model import check_label
from oai_codec.codebook.objectives import Objective
from oai_codec.codebook.rates import lower_bound_bits


def build_codebook(
    site: Site,
    method: Method = "search",
    *,
    cell_size_m: float | None = None,
    support: SupportModel | None = None,
    guard_bins: int | None = None,
    training: Recording | None = None,
    coverage: float | None = None,
    objective: Objective = "ideal",
    effort: int = DEFAULT_EFFORT,
    seed: int = 0,
    id: int | None = None,
    valid_from: float | None = None,
    valid_until: float | None = None,
    jobs: int = -1,
    progress: Progress | None = None,
) -> Codebook:
    """Build and certify a codebook. Settings left at None are the site's own.

    With `training`, the support is calibrated unless the site or `support` says "trace".
    """
    recipe = Recipe(method, objective, effort, seed)
    check_label(id, valid_from, valid_until)
    if (
        support is None
        and training is not None
        and site.settings.support.model not in TRAINED_MODELS
    ):
        support = "calibrated"
    changes = {"model": support, "guard_bins": guard_bins, "coverage": coverage}
    built = site.with_settings(support={k: v for k, v in changes.items() if v is not None})
    built = built if cell_size_m is None else built.with_cell_size(cell_size_m)
    if coverage is not None and built.settings.support.model != "calibrated":
        raise BridgeError("a coverage belongs to a calibrated support; add --train INPUT")
    built, tuples, problem = site_support(built, training, seed, jobs)
    codebook = make_codebook(tuples, find_tables(problem, recipe, jobs, progress), site.trp_ids)
    # The support's cells have just been computed, so only a guard needs the service function.
    decide = built.decide if tuples.guard_bins else None
    if conflicts := verify_codebook(codebook, decide).conflicts:
        raise RuntimeError(f"the verifier found {conflicts} conflicts; this is a bug in oai-bridge")
    return dataclasses.replace(
        codebook,
        id=codebook.id if id is None else id,
        site={"made_for": site.digest, "digest": built.digest, "settings": built.to_table()},
        settings={**dataclasses.asdict(recipe), "lower_bound_bits": lower_bound_bits(problem)},
        valid_from=valid_from,
        valid_until=valid_until,
    )
