"""Build and certify a site's codebook."""

from __future__ import annotations

import dataclasses
import warnings

from oai_bridge.codebooks.geometric.build import build_geometric
from oai_bridge.codebooks.support.limits import SupportTooLargeError
from oai_bridge.codebooks.support.models import TRAINED_MODELS, site_support
from oai_bridge.errors import BridgeError
from oai_bridge.inputs.recording import Recording
from oai_bridge.locate.calibration import FEWEST_EPOCHS
from oai_bridge.sites import Site
from oai_bridge.sites.schema import SupportModel
from oai_codec.codebook import Codebook, ModularCodebook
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
from oai_codec.codebook.verify import certify


def build_codebook(
    site: Site,
    method: Method = "search",
    *,
    cell_size_m: float | None = None,
    support: SupportModel | None = None,
    guard_bins: int | None = None,
    training: Recording | None = None,
    coverage: float | None = None,
    flag_rate: float | None = None,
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

    With `training`, the support is calibrated unless the site or `support` says "trace" or
    "geometric". A support that is too large to list gives a geometric codebook, with a warning.
    """
    recipe = Recipe(method, objective, effort, seed)
    check_label(id, valid_from, valid_until)
    own = site.settings.support.model
    if support is None and training is not None and own not in (*TRAINED_MODELS, "geometric"):
        support = "calibrated"
    changes = {"model": support, "guard_bins": guard_bins, "coverage": coverage}
    changes["flag_rate"] = flag_rate
    built = site.with_settings(support={k: v for k, v in changes.items() if v is not None})
    built = built if cell_size_m is None else built.with_cell_size(cell_size_m)
    if coverage is not None and built.settings.support.model != "calibrated":
        raise BridgeError("a coverage belongs to a calibrated support; add --train INPUT")
    codebook, instead = None, _why_not_listed(built, training)
    if built.settings.support.model != "geometric" and instead is None:
        try:
            codebook = _build_listed(built, training, recipe, jobs, progress)
        except SupportTooLargeError as error:
            if not built.has_coordinates:
                raise
            instead = error.reason
    if codebook is None:
        if instead:
            note_geometric(site, instead)
        codebook = build_geometric(built, training, seed, progress)
        codebook = dataclasses.replace(codebook, settings={**codebook.settings, "because": instead})
        certify(codebook)
    if flag_rate is not None and not isinstance(codebook, ModularCodebook):
        warnings.warn(
            "a flag rate applies to geometric codebooks; this one is listed", stacklevel=2
        )
    return dataclasses.replace(
        codebook,
        id=codebook.id if id is None else id,
        site={"made_for": site.digest, **codebook.site},
        valid_from=valid_from,
        valid_until=valid_until,
    )


def note_geometric(site: Site, because: str) -> None:
    warnings.warn(
        f"site {site.name}: {because}, so its codebook is geometric. Like a listed one, it can "
        "give wrong cells where a TRP is off by more than the timing error",
        stacklevel=3,
    )


def _why_not_listed(site: Site, training: Recording | None) -> str | None:
    if training is None or site.settings.support.model != "calibrated" or not site.has_coordinates:
        return None
    whole = int(training.heard.all(axis=1).sum())
    if whole < FEWEST_EPOCHS <= len(training):
        return f"every TRP heard only {whole} of the {len(training)} training epochs"
    return None


def _build_listed(
    site: Site, training: Recording | None, recipe: Recipe, jobs: int, progress: Progress | None
) -> Codebook:
    # If the support is too large, what listing left out of the recording is no loss.
    with warnings.catch_warnings(record=True) as noted:
        warnings.simplefilter("always", UserWarning)
        whole = None if training is None else training.whole()
        site, tuples, problem = site_support(site, whole, recipe.seed, jobs)
    for warning in noted:
        warnings.warn(warning.message, stacklevel=3)
    codebook = make_codebook(tuples, find_tables(problem, recipe, jobs, progress), site.trp_ids)
    # The support's cells have just been computed, so only a guard needs the service function.
    certify(codebook, site.decide if tuples.guard_bins else None)
    return dataclasses.replace(
        codebook,
        site={"digest": site.digest, "settings": site.to_table()},
        settings={**dataclasses.asdict(recipe), "lower_bound_bits": lower_bound_bits(problem)},
    )
