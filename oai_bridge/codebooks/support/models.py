"""A site's support, by its support model."""

from __future__ import annotations

import numpy as np

from oai_bridge.codebooks.support.geometry import exact_tuples, grid_tuples
from oai_bridge.codebooks.support.problem import normalize, pose_problem
from oai_bridge.codebooks.support.trained import calibrate, with_fingerprints
from oai_bridge.errors import BridgeError
from oai_bridge.inputs.recording import Recording
from oai_bridge.sites import Site
from oai_codec.codebook import Support
from oai_codec.codebook.conflicts import Problem
from oai_codec.codebook.rows import distinct_rows, group_rows

TRAINED_MODELS = ("calibrated", "trace")


def site_support(
    site: Site, training: Recording | None = None, seed: int = 0, jobs: int = -1
) -> tuple[Site, Support, Problem]:
    """The site with all that training and folding settle, its support, and the coding problem."""
    model, recurring = site.settings.support.model, None
    if training is None:
        if model in TRAINED_MODELS:
            raise BridgeError(
                f"site {site.name}: a {model} support needs a recording; run 'oai-bridge codebook "
                "build --train INPUT' and pass the result with --codebook"
            )
        steps = (np.arange(300) + 0.5) / 300
        shares = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
        points_m = site.area_m[:2] + shares * np.subtract(site.area_m[2:], site.area_m[:2])
        usual = site.quantizer.cut_distance(site.distances_m(points_m) + site.bias_m)
        tuples = []
    else:
        usual, fingerprinted = training.bins(site), site.settings.service.estimator == "fingerprint"
        if model not in TRAINED_MODELS and not fingerprinted:
            raise BridgeError(
                f"site {site.name}: a {model} support does not use a recording; "
                "leave out --train, or choose --support calibrated or trace"
            )
        site = with_fingerprints(site, training) if fingerprinted else site
        tuples = [normalize(site, usual)] if model == "trace" or fingerprinted else []
        if model == "calibrated":
            site, envelope = calibrate(site, training, seed)
            tuples.append(envelope)
            seen, group = group_rows(normalize(site, usual))
            recurring = seen[np.bincount(group) > 1]  # a false peak tends to come back
    if model == "grid":
        tuples.append(grid_tuples(site))
    elif model != "trace" and site.has_coordinates:
        tuples.append(exact_tuples(site, jobs))
    return pose_problem(site, distinct_rows(np.concatenate(tuples)), usual, recurring)
