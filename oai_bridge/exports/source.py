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
from oai_bridge.sites import Site, Source, builtin_sites
from oai_codec.codebook import Codebook, load_codebook

# No "?", which starts a trigraph, and nothing that could be read as the start of a comment
_PLAIN = set((string.ascii_letters + string.digits + " _-+.,:()").encode())
_C_OCTETS = [chr(octet) if octet in _PLAIN else f"\\{octet:03o}" for octet in range(256)]
_LUA_OCTETS = [chr(octet) if octet in _PLAIN else f"\\{octet:03d}" for octet in range(256)]


def find_codebook(source: Source | Codebook) -> tuple[Site, Codebook]:
    """A codebook file, or the own codebook of a built-in site or a site file."""
    if isinstance(source, Codebook):
        return codebook_site(source), source
    path = Path(source)
    if path.suffix.lower() == ".toml" or (
        os.fspath(source) in builtin_sites() and not path.is_file()
    ):
        return resolve_codebook(source, None)
    if not path.exists():
        raise BridgeError(
            f"{path}: no such file; name a file from 'oai-bridge codebook build', a site file, or "
            f"one of {', '.join(builtin_sites())}"
        )
    codebook = load_codebook(path)
    return codebook_site(codebook, str(path)), codebook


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
