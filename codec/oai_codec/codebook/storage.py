"""The codebook file: a version line, a JSON line, integer arrays, and a SHA-256 of all these."""

from __future__ import annotations

import hashlib
import json
import math
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from oai_codec.arrays import Ints
from oai_codec.atomic import write_atomic
from oai_codec.codebook.model import MAX_ALPHABET, MAX_GUARD_BINS, Codebook, Support
from oai_codec.codebook.modular import ModularCodebook
from oai_codec.codebook.rows import RowIndex
from oai_codec.errors import CodecError

LISTED, MODULAR = 1, 2  # versions. Each codebook is written in the oldest that can hold it.
MAX_BYTES = 1 << 30
_FIRST_LINE = re.compile(rb"oai-bridge codebook (\d{1,6})\n")
_TYPES = ("<i1", "<i2", "<i4", "<i8")
_HASH_BYTES = 32
_MOST_MODULI = 64  # each becomes a table, so a small file must not ask for many


def save_codebook(codebook: Codebook, path: str | os.PathLike[str]) -> None:
    """Write `codebook` atomically."""
    write_atomic(Path(path), dump_codebook(codebook))


def load_codebook(path: str | os.PathLike[str]) -> Codebook:
    """Read a codebook; a damaged file or a newer version raises CodecError."""
    with Path(path).open("rb") as file:
        data = file.read(32)
        _check_version(data, str(path))
        data += file.read(MAX_BYTES)
    return parse_codebook(data, str(path))


def dump_codebook(codebook: Codebook) -> bytes:
    """The bytes of the file. Equal codebooks give equal bytes on every machine."""
    support, arrays = codebook.support, {}
    header = {
        "id": codebook.id,
        "trp_ids": codebook.trp_ids,
        "valid_from": codebook.valid_from,
        "valid_until": codebook.valid_until,
        "folded": support.folded,
        "guard_bins": support.guard_bins,
        "site": dict(codebook.site),
        "settings": dict(codebook.settings),
    }
    if isinstance(codebook, ModularCodebook):
        version, types = MODULAR, {}
        header |= {
            "alphabet": support.alphabet,
            "moduli": codebook.moduli,
            "decoder": dict(codebook.rule),
        }
    else:
        version, arrays = LISTED, _listed_arrays(codebook)
        types = {name: _narrowest(array) for name, array in arrays.items()}
        header["arrays"] = [[name, types[name], array.shape] for name, array in arrays.items()]
    text = f"oai-bridge codebook {version}\n{json.dumps(header, sort_keys=True)}\n"
    body = text.encode() + b"".join(a.astype(types[name]).tobytes() for name, a in arrays.items())
    return body + hashlib.sha256(body).digest()


def parse_codebook(data: bytes, source: str) -> Codebook:
    """Read the bytes of a file; errors start with `source`."""
    version, start = _check_version(data, source)
    body = data[:-_HASH_BYTES]
    cure = "copy it again, or rebuild it with 'oai-bridge codebook build'"
    if hashlib.sha256(body).digest() != data[-_HASH_BYTES:]:
        raise CodecError(f"{source}: damaged codebook, its SHA-256 does not match; {cure}")
    try:
        end = body.index(b"\n", start)
        header = json.loads(body[start:end])
        if version == LISTED:
            return _listed(header, _arrays(header["arrays"], body, end + 1))
        _require(end + 1 == len(body), "its length")
        json.dumps(header, allow_nan=False)  # Python reads NaN, which JSON does not have
        return _modular(header)
    except (ValueError, TypeError, LookupError, OverflowError, RecursionError) as error:
        cause = f"no {error}" if isinstance(error, KeyError) else error
        raise CodecError(f"{source}: malformed codebook ({cause}); {cure}") from None


def _check_version(data: bytes, source: str) -> tuple[int, int]:
    """The version, and where the next line starts."""
    line = _FIRST_LINE.match(data)
    if not line:
        raise CodecError(
            f"{source}: not a codebook, or damaged at its start; "
            "make one with 'oai-bridge codebook build'"
        )
    if int(line[1]) not in (LISTED, MODULAR):
        raise CodecError(
            f"{source}: codebook version {int(line[1])}, but this release reads versions "
            f"{LISTED} and {MODULAR}; upgrade oai-bridge or rebuild the codebook"
        )
    return int(line[1]), line.end()


def _listed_arrays(codebook: Codebook) -> dict[str, Ints]:
    support = codebook.support
    arrays = {
        "tables": np.stack(codebook.tables),
        "feasible": codebook.feasible,
        "cells": codebook.cells,
        "support_bins": support.bins,
        "support_cells": support.cells,
    }
    return arrays if support.weights is None else {**arrays, "weights": support.weights}


def _narrowest(array: Ints) -> str:
    largest = int(np.abs(array).max())
    return next(name for name in _TYPES if largest <= np.iinfo(name).max)


def _arrays(listing: list[Any], body: bytes, offset: int) -> dict[str, Ints]:
    arrays = {}
    for name, dtype, shape in listing:
        _require(dtype in _TYPES and min(shape) > 0, f"the type or shape of {name}")
        array = np.frombuffer(body, dtype, math.prod(shape), offset)
        arrays[name] = array.astype(np.int64).reshape(shape)
        offset += array.nbytes
    _require(offset == len(body), "its length")
    return arrays


def _label(header: dict[str, Any], trps: int) -> dict[str, Any]:
    """The fields that codebooks of both versions have."""
    trp_ids, guard_bins = header["trp_ids"], header["guard_bins"]
    numbers = header["id"], guard_bins, *trp_ids
    _require(all(type(n) is int and 0 <= n <= 65535 for n in numbers), "an id or the guard")
    _require(guard_bins <= MAX_GUARD_BINS, "the guard")
    _require(len(set(trp_ids)) == len(trp_ids) == trps, "the TRP ids")
    return {
        "trp_ids": tuple(trp_ids),
        **{key: dict(header[key]) for key in ("site", "settings")},
        **{key: header[key] for key in ("id", "valid_from", "valid_until")},
    }


def _modular(header: dict[str, Any]) -> Codebook:
    moduli, alphabet, rule = header["moduli"], header["alphabet"], dict(header["decoder"])
    _require(0 < len(moduli) <= _MOST_MODULI, "the moduli")
    _require(all(type(n) is int for n in (alphabet, *moduli)), "the moduli")
    _require(type(rule["name"]) is str, "the decoder's name")
    label, folded = _label(header, len(moduli)), bool(header["folded"])
    return ModularCodebook.of(moduli, alphabet, folded, header["guard_bins"], rule=rule, **label)


def _listed(header: dict[str, Any], arrays: dict[str, Ints]) -> Codebook:
    tables, feasible, bins = arrays["tables"], arrays["feasible"], arrays["support_bins"]
    (trps, alphabet), weights = tables.shape, arrays.get("weights")
    label, folded, guard_bins = _label(header, trps), header["folded"], header["guard_bins"]
    _require(alphabet <= MAX_ALPHABET and -1 <= tables.min() <= tables.max() < alphabet, "tables")
    _require(tables.max(axis=1).min() >= 0, "tables")
    for name, rows, cells in (
        ("the feasible set", feasible, arrays["cells"]),
        ("the support", bins, arrays["support_cells"]),
    ):
        _require(cells.ndim == 1 and rows.shape == (len(cells), trps), f"the shape of {name}")
        _require(cells.min() >= 0 and RowIndex(rows).is_sorted(), f"the order or cells of {name}")
    _require(not bins[:, 0].any() if folded else 0 <= bins.min() <= bins.max() < alphabet, "bins")
    _require(weights is None or (weights.shape == tables.shape and weights.min() >= 0), "weights")
    return Codebook(
        tables=tuple(tables),
        feasible=feasible,
        cells=arrays["cells"],
        support=Support(bins, arrays["support_cells"], alphabet, bool(folded), guard_bins, weights),
        **label,
    )


def _require(condition: object, what: str) -> None:
    if not condition:
        raise ValueError(f"check {what}")
