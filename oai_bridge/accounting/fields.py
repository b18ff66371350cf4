"""A report's bits by field: the widths of X.691's aligned PER, over the decoded message."""

from __future__ import annotations

from collections import Counter
from typing import Any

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

Definition = dict[str, Any]  # as asn1tools parses a type; None in a list stands for "..."


def field_bits(report: bytes, grammar: Grammar) -> dict[str, int]:
    """The fields add up to the message. A value's own length and choice bits count with it."""
    bits: Counter[str] = Counter()

    def read(kind: str, data: bytes, field: str, holder: str | None = None) -> per.Tree:
        tree, widths = per.decode(kind, data), _Widths()
        widths.walk({"type": kind}, tree, field)
        widths.align()
        if widths.bits.total() != 8 * len(data):
            raise AssertionError(f"the widths of a {kind} do not add up to its encoding")
        bits.update(widths.bits)
        bits.subtract({holder: 8 * len(data)} if holder else {})
        return tree

    body = read("NrppaPdu", report, "nrppa_header")[1]["body"]
    *ids, trp_list = (ie["value"] for ie in read("Body", body, "ie_headers", "nrppa_header")["ies"])
    bits["measurement_ids"] = 8 * sum(map(len, ids))
    bits["ie_headers"] -= bits["measurement_ids"]
    for item in read(_LIST_TYPES[grammar], trp_list, "list_structure", "ie_headers"):
        for choice, value in (result["value"] for result in item["results"]):
            if choice == "extension":
                read("CodedResult", value["value"], "extension_headers", "extension_headers")
    return {field: bits[field] for field in _COMPONENTS}


def list_bytes(report: bytes) -> int:
    """The value of the report's last IE, which is its list of TRPs and their results."""
    ies = per.decode_body(per.decode("NrppaPdu", report)[1]["body"])
    return len([*ies.values()][-1])


class _Widths:
    """Knows the kinds of type that our reports hold."""

    def __init__(self) -> None:
        self.bits: Counter[str] = Counter()
        self._types = {k: v for m in per.definitions().values() for k, v in m["types"].items()}

    def align(self) -> None:
        self.bits["padding"] += -self.bits.total() % 8

    def walk(self, kind: Definition, tree: per.Tree, field: str) -> None:
        field = _FIELD_OF.get(kind.get("name", ""), field)
        while kind["type"] in self._types:
            kind = self._types[kind["type"]]
        listed = kind.get("members") or kind.get("values") or kind.get("restricted-to") or []
        root = listed[: listed.index(None)] if None in listed else listed
        self.bits[field] += None in listed
        if kind["type"] == "SEQUENCE":
            self.bits[field] += sum(member.get("optional", False) for member in root)
            for member in (member for member in root if member["name"] in tree):
                self.walk(member, tree[member["name"]], field)
        elif kind["type"] == "CHOICE":
            self._choice(root, tree[0], tree[1], field)
        elif kind["type"] == "ENUMERATED":
            self._number(len(root), field)
        elif kind["type"] == "INTEGER":
            self._number(root[0][1] - root[0][0] + 1, field, tree - root[0][0])
        elif kind["type"] == "SEQUENCE OF":
            self._length(kind, len(tree), field)
            for element in tree:
                self.walk(kind["element"], element, field)
        else:
            self._length(kind, len(tree), field)
            self._octets(len(tree), field)

    def _choice(self, root: list[Definition], name: str, tree: per.Tree, field: str) -> None:
        if chosen := [member for member in root if member["name"] == name]:
            self._number(len(root), field)
            self.walk(chosen[0], tree, field)
            return
        # An added alternative is a layout's own OCTET STRING, inside an open type (clause 23.8).
        self.bits[field] += 7
        self._length({}, len(tree) + (1 if len(tree) < 128 else 2), field)
        self._length({}, len(tree), "measurements")
        self._octets(len(tree), "measurements")

    def _number(self, count: int, field: str, value: int = 0) -> None:
        """One of `count` values (clause 11.5.7)."""
        if count < 256:
            self.bits[field] += (count - 1).bit_length()
        elif count <= 65536:
            self._octets(1 if count == 256 else 2, field)
        else:
            self._number(-(-(count - 1).bit_length() // 8), field)
            self._octets(max(-(-value.bit_length() // 8), 1), field)

    def _length(self, kind: Definition, length: int, field: str) -> None:
        """Clause 11.9, below the 16 K at which fragments begin."""
        (size,) = kind.get("size", [None])
        if size is None:
            self._octets(1 if length < 128 else 2, field)
        elif isinstance(size, tuple):
            self._number(size[1] - size[0] + 1, field)

    def _octets(self, count: int, field: str) -> None:
        self.align()
        self.bits[field] += 8 * count
