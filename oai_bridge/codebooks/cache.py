"""A site's own codebook, built once and kept."""

from __future__ import annotations

import hashlib
import json
import os
import warnings
from pathlib import Path

from oai_bridge.codebooks.build import build_codebook, note_geometric
from oai_bridge.codebooks.opening import codebook_site, open_codebook
from oai_bridge.sites import Site, Source, to_site
from oai_codec import CodecError
from oai_codec.codebook import Codebook, load_codebook, save_codebook
from oai_codec.codebook.build import Method

_BUILDER_REVISION = 3  # raise it when the same settings give another codebook


def resolve_codebook(
    site: Site | Source, codebook: Source | Codebook | None
) -> tuple[Site, Codebook]:
    """The named codebook or else the site's own, with the site as it was built for it."""
    site = to_site(site)
    if codebook is not None:
        return open_codebook(codebook, site)
    own = site_codebook(site)
    return codebook_site(own), own


def site_codebook(site: Site, method: Method | None = None) -> Codebook:
    """The site's own codebook, built once at effort 0 and kept under XDG_CACHE_HOME."""
    method = method or "search"
    key = json.dumps([_BUILDER_REVISION, site.to_table(), method], sort_keys=True)
    path = _cache_dir() / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.codebook"
    try:
        codebook = load_codebook(path)
        if codebook.site.get("made_for") == site.digest:
            if because := codebook.settings.get("because"):
                note_geometric(site, because)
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


def _cache_dir() -> Path:
    root = Path(os.environ.get("XDG_CACHE_HOME", ""))
    if not root.is_absolute():  # the XDG specification says to ignore a relative path
        root = Path(os.path.expanduser("~/.cache"))  # noqa: PTH111 - Path.home() can raise
    return root / "oai-bridge"
