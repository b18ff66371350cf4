"""Sites: where the TRPs stand, how they quantize, and what the LMF decides."""

from __future__ import annotations

import os
from pathlib import Path

from oai_bridge.errors import BridgeError
from oai_bridge.sites.fixes import Fixes
from oai_bridge.sites.geometry import warn_of_geometry
from oai_bridge.sites.quantizer import M_PER_NS
from oai_bridge.sites.schema import SiteFile, Trp, Zone
from oai_bridge.sites.site import Site
from oai_tracer.settings import load_settings

__all__ = [
    "M_PER_NS",
    "Fixes",
    "Site",
    "Source",
    "Trp",
    "Zone",
    "builtin_sites",
    "load_site",
    "to_site",
]

Source = str | os.PathLike[str]  # a file, or the name of something built in

_BUILTIN = Path(__file__).with_name("builtin")


def builtin_sites() -> list[str]:
    return sorted(path.stem for path in _BUILTIN.glob("*.toml"))


def site_path(name_or_path: Source) -> Path:
    builtin = isinstance(name_or_path, str) and name_or_path in builtin_sites()
    path = _BUILTIN / f"{name_or_path}.toml" if builtin else Path(name_or_path)
    if not path.exists():
        raise BridgeError(
            f"{name_or_path}: no such site; give a TOML file or one of {', '.join(builtin_sites())}"
        )
    return path


def load_unchecked(name_or_path: Source) -> Site:
    """As `load_site`, whatever its geometry."""
    path = site_path(name_or_path)
    settings = load_settings(path, SiteFile)
    return Site(settings if settings.name else settings.model_copy(update={"name": path.stem}))


def load_site(name_or_path: Source) -> Site:
    """A built-in site by its name, or a site file. A geometry that cannot work is a warning."""
    site = load_unchecked(name_or_path)
    warn_of_geometry(site, os.fspath(name_or_path))
    return site


def to_site(site: Site | Source) -> Site:
    return site if isinstance(site, Site) else load_site(site)
