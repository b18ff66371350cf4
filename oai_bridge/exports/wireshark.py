"""A Lua dissector that knows the alphabets of some codebooks."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from oai_bridge.errors import BridgeError
from oai_bridge.exports.source import find_codebook, generate
from oai_bridge.runs.choice import Source
from oai_bridge.sides.link import bins_id, gnb_columns
from oai_bridge.sites import Site
from oai_codec.codebook import Codebook
from oai_codec.nrppa.coder import coder_for
from oai_codec.nrppa.model import DEFAULT_IE_ID


def wireshark_dissector(*codebooks: Source | Codebook, ie_id: int = DEFAULT_IE_ID) -> str:
    """Lua source. A packed number of any other codebook is shown whole, not as colours."""
    coder_for(ie_id)  # refuses an id that cannot be
    return dissector_for(map(find_codebook, codebooks), ie_id)


def dissector_for(books: Iterable[tuple[Site, Codebook]], ie_id: int) -> str:
    alphabets: dict[tuple[str, int], dict[str, Any]] = {}
    for site, book in books:
        lowest, count = site.native_window
        for holds, id_, low, radices in (
            ("colors", book.id, 0, book.sizes),
            ("bins", bins_id(site), lowest, (count,) * len(site.trps)),
        ):
            gnbs = [
                ([site.trp_ids[c] for c in columns], [radices[c] for c in columns])
                for columns in gnb_columns(site).values()
            ]
            alphabet = {"holds": holds, "id": id_, "site": site.name, "lowest": low, "gnbs": gnbs}
            if alphabets.setdefault((holds, id_), alphabet)["gnbs"] != gnbs:
                raise BridgeError(
                    f"two different alphabets of {holds} have id {id_}; export them one at a time"
                )
    return "".join(generate("dissector.lua.jinja", alphabets=alphabets.values(), ie_id=ie_id))
