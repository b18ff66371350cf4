"""The modules in asn1/, compiled by asn1tools for aligned PER.

Those in a subfolder are compiled apart, and only when a call names that `folder`.
"""

from __future__ import annotations

import copy
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

from oai_codec.errors import CodecError

Tree = Any  # asn1tools' values: dicts, (choice, value) tuples, lists, ints and bytes


def asn1_dir() -> Path:
    """The ASN.1 modules: inside the package when installed, at the top of a checkout."""
    package = Path(__file__).parent
    return package / "asn1" if (package / "asn1").is_dir() else package.parents[1] / "asn1"


@cache
def definitions(folder: str = "") -> dict[str, Any]:
    """The modules as asn1tools parses them."""
    import asn1tools

    files = {asn1_dir() / "containers.asn", *(asn1_dir() / folder).glob("*.asn")}
    return dict(asn1tools.parse_files(sorted(map(str, files))))


@cache
def _codec(folder: str) -> Any:
    import asn1tools

    return asn1tools.compile_dict(copy.deepcopy(definitions(folder)), "per")


def encode(name: str, tree: Tree, folder: str = "") -> bytes:
    import asn1tools

    try:
        return bytes(_codec(folder).encode(name, tree, check_types=False, check_constraints=True))
    except asn1tools.Error as error:
        raise CodecError(str(error)) from None


def decode(name: str, data: bytes, folder: str = "") -> Tree:
    import asn1tools

    try:
        return _codec(folder).decode(name, data, check_constraints=True)
    except asn1tools.Error as error:
        raise CodecError(str(error)) from None
    except (LookupError, ValueError, TypeError, NotImplementedError) as error:
        # asn1tools lets these through on some damaged lengths and choices.
        raise CodecError(f"{name}: not valid PER ({error})") from None


def decode_whole(name: str, data: bytes, folder: str = "") -> Tree:
    """Decode `data`, refusing trailing bytes, set padding bits and choices that we do not know."""
    tree = decode(name, data, folder)
    try:
        again = encode(name, tree, folder)
    except (CodecError, KeyError):
        raise CodecError(f"{name}: holds an alternative that this release does not know") from None
    if again != data:
        same = (a == b for a, b in zip(again, data, strict=False))
        offset = next((i for i, equal in enumerate(same) if not equal), len(again))
        raise CodecError(f"{name}: stray or damaged bytes at offset {offset}")
    return tree


def field(ie_id: int, criticality: str, value: bytes) -> Tree:
    return {"id": ie_id, "criticality": criticality, "value": value}


def encode_body(fields: Iterable[Tree]) -> bytes:
    return encode("Body", {"ies": list(fields)})


def decode_body(data: bytes) -> dict[int, bytes]:
    """A message's IEs by id."""
    fields = decode("Body", data)["ies"]
    ies = {ie["id"]: ie["value"] for ie in fields}
    if len(ies) != len(fields):
        raise CodecError("an IE occurs twice in one message")
    return ies
