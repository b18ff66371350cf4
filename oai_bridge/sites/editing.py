"""A site file with other clock biases, and all else as its user typed it."""

from __future__ import annotations

import codecs
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.items import InlineTable

NOTE = "# calibrate: "


def with_biases(path: Path, biases_ns: Sequence[float], notes: Sequence[str]) -> str:
    """The text of the site at `path`. The notes head it, in place of those of an earlier call."""
    data = path.read_bytes()
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if wide else "utf-8-sig")
    newline = "\r\n" if "\r\n" in text else "\n"
    lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    document = tomlkit.parse("\n".join(line for line in lines if not line.startswith(NOTE)))
    trps: Any = document["trps"]
    for i, bias_ns in enumerate(biases_ns):
        if "clock_bias_ns" in trps[i]:
            trps[i]["clock_bias_ns"] = bias_ns
        elif bias_ns:
            trps[i] = _appended(trps[i], bias_ns)
    printable = ("".join(c if c.isprintable() else "?" for c in note) for note in notes)
    head = "".join(f"{NOTE}{note}\n" for note in printable)
    return (head + tomlkit.dumps(document)).replace("\n", newline)


def _appended(trp: Any, bias_ns: float) -> Any:
    """tomlkit would drop the space before a closing brace."""
    key = f"clock_bias_ns = {bias_ns!r}"
    if isinstance(trp, InlineTable):
        keys = trp.as_string().removesuffix("}")
        if "\n" not in keys:
            return tomlkit.value(f"{keys.rstrip(' ,')}, {key}{' ' * keys.endswith(' ')}}}")
    trp["clock_bias_ns"] = bias_ns
    return trp
