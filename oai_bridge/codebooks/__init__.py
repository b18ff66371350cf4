"""A site's codebook: its support, building it, and finding it again."""

from oai_bridge.codebooks.build import build_codebook
from oai_bridge.codebooks.cache import resolve_codebook, site_codebook
from oai_bridge.codebooks.opening import codebook_site, describe_codebook, open_codebook

__all__ = [
    "build_codebook",
    "codebook_site",
    "describe_codebook",
    "open_codebook",
    "resolve_codebook",
    "site_codebook",
]
