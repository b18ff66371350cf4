"""The site and codebook that a run's arguments name."""

from __future__ import annotations

import os

from oai_bridge.codebooks import codebook_site, open_codebook, site_codebook
from oai_bridge.sites import Site, load_site
from oai_codec.codebook import Codebook

Source = str | os.PathLike[str]


def resolve_codebook(
    site: Site | Source, codebook: Source | Codebook | None
) -> tuple[Site, Codebook]:
    """The named codebook or else the site's own, with the site as it was built for it."""
    site = site if isinstance(site, Site) else load_site(site)
    if codebook is not None:
        return open_codebook(codebook, site)
    own = site_codebook(site)
    return codebook_site(own), own
