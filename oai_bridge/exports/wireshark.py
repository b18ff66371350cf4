"""A Lua dissector that knows the alphabets of some codebooks."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from oai_bridge.errors import BridgeError
from oai_bridge.exports.source import find_codebook, generate
from oai_bridge.link.messages import bins_id
from oai_bridge.sites import Site, Source
from oai_codec.codebook import Codebook
from oai_codec.nrppa.fast.coder import coder_for
from oai_codec.nrppa.model import DEFAULT_IE_ID


def wireshark_dissector(*codebooks: Source | Codebook, ie_id: int = DEFAULT_IE_ID) -> str:
    """Lua source. A packed number of any other codebook is shown whole, not as colours."""
    coder_for(ie_id)  # refuses an id that cannot be
    return dissector_for(map(find_codebook, codebooks), ie_id)


def dissector_for(
    books: Iterable[tuple[Site, Codebook]], ie_id: int, sites: Iterable[Site] = ()
) -> str:
    """It knows the native bins of the codebooks' sites, and of `sites`."""
    alphabets: dict[tuple[str, int], dict[str, Any]] = {}

    def add(site: Site, holds: str, id_: int, lowest: int, radices: tuple[int, ...]) -> None:
        gnbs = [
            (list(site.gnb_trp_ids(gnb)), [radices[column] for column in columns])
            for gnb, columns in site.gnbs.items()
        ]
        alphabet = {"holds": holds, "id": id_, "site": site.name, "lowest": lowest, "gnbs": gnbs}
        if alphabets.setdefault((holds, id_), alphabet)["gnbs"] != gnbs:
            raise BridgeError(
                f"two different alphabets of {holds} have id {id_}; export them one at a time"
            )

    for site, book in [*books, *((site, None) for site in sites)]:
        if book:
            add(site, "colors", book.id, 0, book.sizes)
        lowest, count = site.native_window
        add(site, "bins", bins_id(site.digest), lowest, (count,) * len(site.trps))
    return "".join(generate("dissector.lua.jinja", alphabets=alphabets.values(), ie_id=ie_id))
