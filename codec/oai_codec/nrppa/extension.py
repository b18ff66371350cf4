"""The extension IE's value to and from bytes, through the compiled ASN.1."""

from __future__ import annotations

from oai_codec import per
from oai_codec.errors import CodecError
from oai_codec.nrppa.model import (
    MAX_EXTENSION_BYTES,
    REASONS,
    Batch,
    Coded,
    Color,
    Holds,
    Native,
    NativeEpoch,
    Packed,
    Payload,
)

SHORT_COLORS = 128
SHORT_NUMBER_BYTES = 8

_ASN_REASONS = ("noCodebook", "outsideAlphabet", "outsideSupport", "notHeard")
_TO_ASN = dict(zip(REASONS, _ASN_REASONS, strict=True))
_FROM_ASN = dict(zip(_ASN_REASONS, REASONS, strict=True))
_BATCH_OF: dict[Holds, str] = {"colors": "colorBatch", "bins": "binBatch"}
_GROUP_OF: dict[Holds, str] = {"colors": "colorGroup", "bins": "binGroup"}


def encode_extension(value: Coded) -> bytes:
    data = per.encode("CodedResult", {"codebookID": value.codebook_id, "content": _content(value)})
    _check_size(data)
    return data


def decode_extension(data: bytes) -> Coded:
    _check_size(data)
    tree = per.decode_whole("CodedResult", data)
    codebook_id, (choice, content) = tree["codebookID"], tree["content"]
    if choice == "other":
        choice, content = content
    if choice in ("color", "wideColor"):
        return Color(codebook_id, content)
    if choice == "native":
        value = int.from_bytes(content["value"])
        return Native(codebook_id, _FROM_ASN[content["reason"]], content["k"], value)
    if choice in _BATCH_OF:
        return Packed(codebook_id, choice, content)
    others = ()
    if choice in _GROUP_OF.values():
        group = per.decode_whole("Group", content)
        content, others = group["batch"], tuple(group["others"])
    if isinstance(content, bytes):
        return Payload(codebook_id, choice, content)
    holds: Holds = "colors" if choice in (_BATCH_OF["colors"], _GROUP_OF["colors"]) else "bins"
    return Packed(codebook_id, holds, content["number"], _read_batch(content, others))


def _check_size(data: bytes) -> None:
    if len(data) > MAX_EXTENSION_BYTES:
        raise CodecError(f"the extension has {len(data)} bytes; its limit is {MAX_EXTENSION_BYTES}")


def _content(value: Coded) -> per.Tree:
    if isinstance(value, Color):
        short = value.color < SHORT_COLORS
        return ("color", value.color) if short else ("other", ("wideColor", value.color))
    if isinstance(value, Native):
        native = {"reason": _TO_ASN[value.reason], "k": value.k, "value": _octets(value.value)}
        return "other", ("native", native)
    if isinstance(value, Payload):
        return "other", (value.alternative, value.content)
    if value.batch is None:
        return "other", (value.holds, value.number)
    batch = _batch_tree(value.batch, value.number)
    if value.batch.others:
        group = per.encode("Group", {"others": list(value.batch.others), "batch": batch})
        return "other", (_GROUP_OF[value.holds], group)
    return "other", (_BATCH_OF[value.holds], batch)


def _octets(value: int) -> bytes:
    if not 0 <= value < 1 << 24:
        raise CodecError(f"NativeValue: {value} does not fit three octets")
    return value.to_bytes(3)


def _batch_tree(batch: Batch, number: bytes) -> per.Tree:
    tree: per.Tree = {"count": batch.count, "period": batch.period, "number": number}
    if batch.gaps:
        tree["gaps"] = [{"epoch": epoch, "slots": slots} for epoch, slots in batch.gaps]
    if batch.natives:
        tree["natives"] = [
            {
                "epoch": native.epoch,
                "reason": _TO_ASN[native.reason],
                "k": native.k,
                "values": [_octets(value) for value in native.values],
            }
            for native in batch.natives
        ]
    if batch.window:
        tree["window"] = {"lowest": batch.window[0], "radix": batch.window[1]}
    return tree


def _read_batch(tree: per.Tree, others: tuple[int, ...]) -> Batch:
    window = tree.get("window")
    return Batch(
        tree["count"],
        tree["period"],
        tuple((gap["epoch"], gap["slots"]) for gap in tree.get("gaps", ())),
        tuple(
            NativeEpoch(
                n["epoch"], _FROM_ASN[n["reason"]], n["k"], tuple(map(int.from_bytes, n["values"]))
            )
            for n in tree.get("natives", ())
        ),
        window and (window["lowest"], window["radix"]),
        others,
    )
