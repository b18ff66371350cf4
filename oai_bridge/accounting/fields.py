"""A report's bits by field, counted while asn1tools' decoder reads them."""

from __future__ import annotations

import copy
from collections import Counter
from functools import cache
from typing import Any

import asn1tools
from asn1tools.codecs.per import Decoder

from oai_codec import per
from oai_codec.nrppa.model import Grammar

# The ASN.1 components that each field stands for. Any other counts with the one that holds it.
_COMPONENTS: dict[str, tuple[str, ...]] = {
    "nrppa_header": (),
    "ie_headers": (),
    "measurement_ids": (),
    "list_structure": (),
    "trp_ids": ("trpID",),
    "time_stamps": ("timeStamp",),
    "extension_headers": ("extension",),
    "codebook_ids": ("codebookID",),
    "batch_timing": ("count", "period", "gaps"),
    "window": ("window",),
    "measurements": ("rtoa", "color", "wideColor", "colors", "bins", "number"),
    "padding": (),
}
_FIELD_OF = {name: field for field, names in _COMPONENTS.items() for name in names}
_LIST_TYPES: dict[Grammar, str] = {"standard": "ResponseList", "legacy": "LegacyResponseList"}


class _CountingDecoder(Decoder):  # type: ignore[misc]
    def __init__(self, data: bytes, field: str, bits: Counter[str]) -> None:
        super().__init__(data)
        self.field, self._bits, self._counted = field, bits, 0

    def turn_to(self, field: str) -> str:
        """Credit the bits read so far to the present field, which is returned."""
        before, position = self.field, self.number_of_read_bits()
        self._bits[before] += position - self._counted
        self.field, self._counted = field, position
        return before

    def align_always(self) -> None:
        before = self.turn_to("padding")
        super().align_always()
        self.turn_to(before)


def field_bits(report: bytes, grammar: Grammar) -> dict[str, int]:
    """The fields add up to the message. A value's own length and choice bits count with it."""
    bits: Counter[str] = Counter()

    def read(kind: str, data: bytes, field: str) -> per.Tree:
        decoder = _CountingDecoder(data, field, bits)
        tree = _counting_type(kind).decode(decoder)
        decoder.align_always()
        return tree

    def opened(data: bytes, holder: str) -> bytes:
        bits[holder] -= 8 * len(data)
        return data

    body = read("NrppaPdu", report, "nrppa_header")[1]["body"]
    ies = read("Body", opened(body, "nrppa_header"), "ie_headers")["ies"]
    *ids, trp_list = (opened(ie["value"], "ie_headers") for ie in ies)
    bits["measurement_ids"] = 8 * sum(map(len, ids))
    for item in read(_LIST_TYPES[grammar], trp_list, "list_structure"):
        for choice, value in (result["value"] for result in item["results"]):
            if choice == "extension":
                read(
                    "CodedResult", opened(value["value"], "extension_headers"), "extension_headers"
                )
    return {field: bits[field] for field in _COMPONENTS}


def list_bytes(report: bytes) -> int:
    """The value of the report's last IE, which is its list of TRPs and their results."""
    ies = per.decode_body(per.decode("NrppaPdu", report)[1]["body"])
    return len([*ies.values()][-1])


@cache
def _specification() -> Any:
    return asn1tools.compile_files(sorted(map(str, per.asn1_dir().glob("*.asn"))), "per")


@cache
def _counting_type(name: str) -> Any:
    return _counting(_specification().types[name].type)


def _counting(original: Any) -> Any:
    """A copy of a compiled type whose components tell the decoder which field it is in."""
    node = copy.copy(original)
    if hasattr(node, "root_members"):
        node.root_members = list(map(_counting, node.root_members))
        node.optionals = [member for member in node.root_members if member.optional]
    elif hasattr(node, "root_index_to_member"):
        node.root_index_to_member = {i: _counting(m) for i, m in node.root_index_to_member.items()}
    elif hasattr(node, "element_type"):
        node.element_type = _counting(node.element_type)
    if field := _FIELD_OF.get(node.name):
        decode = node.decode

        def counted(decoder: _CountingDecoder) -> per.Tree:
            outer = decoder.turn_to(field)
            tree = decode(decoder)
            decoder.turn_to(outer)
            return tree

        node.decode = counted
    return node
