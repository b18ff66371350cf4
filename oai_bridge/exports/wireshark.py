"""A Lua dissector that knows the alphabets of some codebooks and sites."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from oai_bridge.errors import BridgeError
from oai_bridge.exports.source import Exported, bins_ids, find_codebook, generate
from oai_bridge.sites import Site
from oai_codec.codebook import Codebook
from oai_codec.nrppa.fast.coder import coder_for
from oai_codec.nrppa.model import DEFAULT_IE_ID


def wireshark_dissector(
    *codebooks: Exported, ie_id: int = DEFAULT_IE_ID, with_codebook: bool = True
) -> str:
    """Lua source. The values of any other codebook or site are shown whole, as octets.

    Without `with_codebook`, no codebook is built for a site; the layouts of native bins need none.
    """
    coder_for(ie_id)  # refuses an id that cannot be
    return dissector_for((find_codebook(each, with_codebook) for each in codebooks), ie_id)


def dissector_for(
    books: Iterable[tuple[Site, Codebook | None]], ie_id: int, sites: Iterable[Site] = ()
) -> str:
    """It knows the native bins of the codebooks' sites, and of `sites`."""
    alphabets: dict[tuple[str, int], dict[str, Any]] = {}

    def add(site: Site, holds: str, id_: int, radices: tuple[int, ...], **facts: int) -> None:
        gnbs = [
            (list(site.gnb_trp_ids(gnb)), [radices[column] for column in columns])
            for gnb, columns in site.gnbs.items()
        ]
        alphabet = {"holds": holds, "id": id_, "site": site, "gnbs": gnbs, "facts": facts}
        if alphabets.setdefault((holds, id_), alphabet)["gnbs"] != gnbs:
            raise BridgeError(
                f"two different alphabets of {holds} have id {id_}; export them one at a time"
            )

    for site, book in [*books, *((site, None) for site in sites)]:
        if book:
            add(site, "colors", book.id, book.sizes, lowest=0, silent=bool(book.silent_colors))
        lowest, count = site.native_window
        for id_ in bins_ids(site, book):
            radices = (count,) * len(site.trps)
            add(site, "bins", id_, radices, lowest=lowest, numerology=site.numerology)
    return "".join(generate("dissector.lua.jinja", alphabets=alphabets.values(), ie_id=ie_id))
