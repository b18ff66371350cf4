"""A site's codebook: build it, cache it, and open a file for the site that it is tied to."""

from __future__ import annotations

import dataclasses
import hashlib
import json
import math
import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from oai_bridge.errors import BridgeError
from oai_bridge.sites import Site
from oai_bridge.sites.schema import SupportModel
from oai_bridge.support.models import TRAINED_MODELS, site_support
from oai_codec import CodecError
from oai_codec.codebook import Codebook, load_codebook, save_codebook, verify_codebook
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
from oai_codec.codebook.rates import code_rates, lower_bound_bits

if TYPE_CHECKING:
    from oai_bridge.support.recording import Recording

_BUILDER_REVISION = 3  # raise it when the same settings give another codebook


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


def describe_codebook(codebook: Codebook, source: str = "codebook") -> dict[str, Any]:
    """The keys of `codebook show --json`."""
    site = codebook_site(codebook, source)
    return {
        "id": codebook.id,
        "site": site.name,
        "cell_size_m": site.cell_size_m,
        "cells": site.cell_count,
        "trp_ids": list(codebook.trp_ids),
        "clock_bias_ns": [trp.clock_bias_ns for trp in site.trps],
        **{key: codebook.settings.get(key) for key in ("method", "objective", "effort", "seed")},
        "support_model": site.settings.support.model,
        "guard_bins": codebook.support.guard_bins,
        "modulus": site.modulus,
        "support": len(codebook.support),
        "feasible": len(codebook.feasible),
        "sizes": list(codebook.sizes),
        **code_rates(codebook),
        "lower_bound_bits": codebook.settings.get("lower_bound_bits"),
        "native_bits": math.log2(site.native_window[1]),
        "valid_from": codebook.valid_from,
        "valid_until": codebook.valid_until,
        "sha256": codebook.sha256,
        "tables": [table.tolist() for table in codebook.tables],
    }


def site_codebook(site: Site, method: Method | None = None) -> Codebook:
    """The site's own codebook, built once at effort 0 and kept under XDG_CACHE_HOME."""
    method = method or "search"
    key = json.dumps([_BUILDER_REVISION, site.to_table(), method], sort_keys=True)
    path = _cache_dir() / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.codebook"
    try:
        codebook = load_codebook(path)
        if codebook.site.get("made_for") == site.digest:
            return codebook
    except (OSError, CodecError):
        pass  # not there yet, or damaged: build it again
    codebook = build_codebook(site, method, effort=0)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        save_codebook(codebook, path)
    except OSError as error:
        warnings.warn(f"{path.parent}: cannot cache the codebook ({error.strerror})", stacklevel=2)
    return codebook


def codebook_site(codebook: Codebook, source: str = "codebook") -> Site:
    """The site as `codebook` was built for it: with its cells, biases and modulus."""
    table = codebook.site.get("settings")
    if not isinstance(table, dict):
        raise BridgeError(f"{source}: holds no site; build it with 'oai-bridge codebook build'")
    site = Site.from_table(table, f"{source}: its site")
    support = codebook.support
    stated = site.digest, site.trp_ids, site.is_tdoa, site.quantizer.bins or site.modulus
    held = codebook.site.get("digest"), codebook.trp_ids, support.folded, support.alphabet
    if stated != held or max(codebook.cells.max(), support.cells.max()) >= site.cell_count:
        raise BridgeError(f"{source}: its tables and its site do not match; rebuild it")
    return site


def open_codebook(source: str | os.PathLike[str] | Codebook, site: Site) -> tuple[Site, Codebook]:
    """Load a codebook of `site`. The site comes back as the codebook was built for it."""
    codebook = source if isinstance(source, Codebook) else load_codebook(source)
    built = codebook_site(codebook, str(source))
    if site.digest not in (codebook.site.get("made_for"), built.digest):
        other = "another version of that site" if built.name == site.name else f"site {built.name}"
        raise BridgeError(
            f"{source}: not a codebook of site {site.name}; it was built for {other}. "
            "Name that site, or rebuild it with 'oai-bridge codebook build'"
        )
    # A codebook does not depend on these, so they may have changed since it was built.
    trps = [
        {**table, "antenna": trp.antenna, "gnb": trp.gnb}
        for table, trp in zip(built.to_table()["trps"], site.trps, strict=True)
    ]
    return built.with_settings(
        name=site.name,
        numerology=site.numerology,
        sample_rate_hz=site.sample_rate_hz,
        quantizer={"bin_ns": site.settings.quantizer.bin_ns},
        trps=trps,
    ), codebook


def _cache_dir() -> Path:
    root = Path(os.environ.get("XDG_CACHE_HOME", ""))
    if not root.is_absolute():  # the XDG specification says to ignore a relative path
        root = Path(os.path.expanduser("~/.cache"))  # noqa: PTH111 - Path.home() can raise
    return root / "oai-bridge"
