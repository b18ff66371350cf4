"""What both generators need: the codebook that an argument names, and templates for source code."""

from __future__ import annotations

import os
import string
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jinja2

from oai_bridge.codebooks import codebook_site, resolve_codebook
from oai_bridge.errors import BridgeError
from oai_bridge.link.messages import bins_id
from oai_bridge.sites import Site, Source, builtin_sites, to_site
from oai_codec.codebook import Codebook, load_codebook

Exported = Source | Site | Codebook

# No "?", which starts a trigraph, and nothing that could be read as the start of a comment
_PLAIN = set((string.ascii_letters + string.digits + " _-+.,:()").encode())
_C_OCTETS = [chr(octet) if octet in _PLAIN else f"\\{octet:03o}" for octet in range(256)]
_LUA_OCTETS = [chr(octet) if octet in _PLAIN else f"\\{octet:03d}" for octet in range(256)]


def find_codebook(source: Exported, with_codebook: bool = True) -> tuple[Site, Codebook | None]:
    """A codebook file, or a site with its own codebook. Without `with_codebook`, the site alone."""
    if not isinstance(source, Codebook) and _is_site(source):
        return resolve_codebook(source, None) if with_codebook else (to_site(source), None)
    if isinstance(source, Codebook):
        name, codebook = f"codebook {source.id}", source
    else:
        name = str(source)
        if not Path(name).exists():
            raise BridgeError(
                f"{name}: no such file; name a file from 'oai-bridge codebook build', a site file, "
                f"or one of {', '.join(builtin_sites())}"
            )
        codebook = load_codebook(name)
    if "table" in codebook.site:
        raise BridgeError(
            f"{name}: a codebook from a table (--from-table) cannot be exported, since no NRPPa "
            "layout carries its values; 'oai-bridge codebook show --json' lists its tables"
        )
    if not with_codebook:
        raise BridgeError(f"{name}: is a codebook; an export without one needs a site")
    return codebook_site(codebook, name), codebook


def bins_ids(site: Site, codebook: Codebook | None) -> tuple[int, int]:
    """The id of native bins by the site as its codebook was built for it, and as its file has it.

    A build may add a modulus, which changes the id but no bin. Ends that hold no codebook know
    only the second, so that is the one to send.
    """
    made_for = codebook.site.get("made_for", site.digest) if codebook else site.digest
    return bins_id(site.digest), bins_id(made_for)


def _is_site(source: Site | Source) -> bool:
    if isinstance(source, Site) or Path(source).suffix.lower() == ".toml":
        return True
    return os.fspath(source) in builtin_sites() and not Path(source).is_file()


def generate(template: str, **values: Any) -> Iterator[str]:
    """Users' text may enter a template only through `c_string` or `lua_string`."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["c_string"] = lambda text: _literal(text, _C_OCTETS)
    environment.filters["lua_string"] = lambda text: _literal(text, _LUA_OCTETS)
    return environment.get_template(template).generate(values)


def _literal(text: str | bytes, spellings: list[str]) -> str:
    octets = text.encode(errors="backslashreplace") if isinstance(text, str) else text
    return '"' + octets.decode("latin-1").translate(spellings) + '"'
