"""A site's codebook: build it, cache it, and open a file for the site that it is tied to."""

from __future__ import annotations

import dataclasses
import hashlib
import json
import os
import warnings
from pathlib import Path

from oai_bridge.errors import BridgeError
from oai_bridge.sites import Site
from oai_bridge.support.geometry import exact_tuples, grid_tuples
from oai_bridge.support.problem import pose_problem
from oai_codec import CodecError
from oai_codec.codebook import Codebook, load_codebook, save_codebook, verify_codebook
from oai_codec.codebook.build import find_tables, make_codebook

_BUILDER_REVISION = 1  # raise it when the same settings give another codebook


def build_codebook(site: Site, method: str = "paper") -> Codebook:
    bins = grid_tuples(site) if site.settings.support.model == "grid" else exact_tuples(site)
    built, support, problem = pose_problem(site, bins)
    codebook = make_codebook(support, find_tables(problem, method), site.trp_ids)
    assert not verify_codebook(codebook, built.decide).conflicts
    tie = {"made_for": site.digest, "digest": built.digest, "settings": built.to_table()}
    return dataclasses.replace(codebook, site=tie, settings={"method": method})


def site_codebook(site: Site, method: str | None = None) -> Codebook:
    """The site's own codebook, built once and kept under XDG_CACHE_HOME."""
    method = method or "paper"
    key = json.dumps([_BUILDER_REVISION, site.to_table(), method], sort_keys=True)
    path = _cache_dir() / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.codebook"
    try:
        codebook = load_codebook(path)
        if codebook.site.get("made_for") == site.digest:
            return codebook
    except (OSError, CodecError):
        pass  # not there yet, or damaged: build it again
    codebook = build_codebook(site, method)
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
    if (site.digest, site.trp_ids, site.is_tdoa, site.alphabet) != (
        codebook.site.get("digest"),
        codebook.trp_ids,
        support.folded,
        support.alphabet,
    ) or max(codebook.cells.max(), support.cells.max()) >= site.cell_count:
        raise BridgeError(f"{source}: its tables and its site do not match; rebuild it")
    return site


def open_codebook(path: str | os.PathLike[str], site: Site) -> tuple[Site, Codebook]:
    """Load a codebook of `site`. The site comes back as the codebook was built for it."""
    codebook = load_codebook(path)
    built = codebook_site(codebook, str(path))
    if site.digest not in (codebook.site.get("made_for"), built.digest):
        other = "another version of that site" if built.name == site.name else f"site {built.name}"
        raise BridgeError(
            f"{path}: not a codebook of site {site.name}; it was built for {other}. "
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
