"""The codebooks that the LMF side knows, and which is in force when."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from oai_bridge.errors import BridgeError
from oai_bridge.link.messages import bins_id
from oai_bridge.link.schedule import Schedule, in_validity
from oai_bridge.sites import Site
from oai_codec.arrays import Ints
from oai_codec.codebook import Codebook
from oai_codec.layouts.record import NO_CODEBOOK
from oai_codec.nrppa.model import Holds


class Catalog:
    def __init__(self, site: Site) -> None:
        self.site = site
        self._books: dict[int, tuple[Site, Codebook]] = {}
        self._bins_ids = {bins_id(site.digest)}
        self._active = Schedule(NO_CODEBOOK)
        self._groups = {trp_ids[0]: trp_ids for trp_ids in map(site.gnb_trp_ids, site.gnbs)}

    @classmethod
    def of(cls, site: Site, codebook: Codebook) -> Catalog:
        """With one codebook, which is in force."""
        catalog = cls(site)
        catalog.add(site, codebook)
        catalog.activate(codebook.id)
        return catalog

    def add(self, site: Site, codebook: Codebook) -> None:
        """Make a codebook known; `site` is the site as the codebook was built for it."""
        known = self._books.get(codebook.id)
        if known and known[1].sha256 != codebook.sha256:
            raise BridgeError(
                f"two different codebooks have id {codebook.id}; rebuild one with another --id"
            )
        self._books[codebook.id] = site, codebook
        if site.digest == self.site.digest:  # an agent knows the site as it was before the build
            self._bins_ids.add(bins_id(codebook.site.get("made_for", site.digest)))

    def activate(self, codebook_id: int, from_slots: int | None = None) -> None:
        self._active.switch(codebook_id, from_slots)

    def codebook(self, codebook_id: int) -> Codebook:
        return self._books[codebook_id][1]

    def site_of(self, codebook_id: int | None) -> Site:
        return next((site for site, book in self.books() if book.id == codebook_id), self.site)

    def by_site(self, codebook_ids: Ints) -> Iterator[tuple[Site, Ints]]:
        """Each service function that these ids name, with the places where they do."""
        for codebook_id in np.unique(codebook_ids).tolist():
            yield self.site_of(codebook_id), np.flatnonzero(codebook_ids == codebook_id)

    def active(self, time_slots: Ints) -> Ints:
        """The id in force at each time, or NO_CODEBOOK."""
        return np.array(self._active.items)[self._active.places(time_slots)]

    def books(self) -> list[tuple[Site, Codebook]]:
        return list(self._books.values())

    def known_ids(self) -> list[int]:
        return list(self._books)

    def valid_ids(self, unix_s: float) -> list[int]:
        books = (book for _, book in self._books.values())
        return [b.id for b in books if in_validity(b.valid_from, b.valid_until, unix_s)]

    def trps_with(self, trp_id: int) -> tuple[int, ...] | None:
        return self._groups.get(trp_id)

    def alphabet(
        self, codebook_id: int, holds: Holds, trp_ids: tuple[int, ...]
    ) -> tuple[int, tuple[int, ...]] | None:
        if holds == "bins":
            lowest, count = self.site.native_window
            return (lowest, (count,) * len(trp_ids)) if codebook_id in self._bins_ids else None
        if codebook_id not in self._books:
            return None
        sizes = self.codebook(codebook_id).sizes
        return 0, tuple(sizes[self.site.trp_ids.index(trp_id)] for trp_id in trp_ids)
