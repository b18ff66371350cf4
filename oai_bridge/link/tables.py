"""A gNB's share of a codebook, and the JSON in which the LMF side sends it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, Field

from oai_bridge.errors import BridgeError
from oai_bridge.sites import Site
from oai_codec.arrays import Ints, Mask
from oai_codec.codebook import Codebook


@dataclass(frozen=True, eq=False)
class GnbCode:
    """A gNB's share of a codebook: its own TRPs' tables, and no decoder."""

    site: Site  # as the codebook was built for it
    id: int
    tables: tuple[Ints, ...]
    valid_from: float | None = None
    valid_until: float | None = None
    covers: Callable[[Ints, Mask], Mask] | None = None  # the whole-tuple check: bins, heard
    silent_colors: tuple[int, ...] | None = None  # without them, a silent TRP means a fallback

    @property
    def sizes(self) -> tuple[int, ...]:
        highest = self.silent_colors or (int(table.max()) for table in self.tables)
        return tuple(color + 1 for color in highest)

    @classmethod
    def of(cls, site: Site, codebook: Codebook, gnb: int, check_support: bool = False) -> GnbCode:
        gnbs = site.gnbs
        if check_support and len(gnbs) > 1:
            raise BridgeError(
                f"site {site.name} has {len(gnbs)} gNBs; only a gNB that holds all TRPs can check "
                "the whole tuple against the support"
            )
        tables = tuple(codebook.tables[column] for column in gnbs[gnb])
        covers = codebook.covers if check_support else None
        silent = codebook.silent_colors and tuple(codebook.silent_colors[c] for c in gnbs[gnb])
        validity = codebook.valid_from, codebook.valid_until
        return cls(site, codebook.id, tables, *validity, covers, silent)


class Share(BaseModel):
    """A table that is one longer than the alphabet ends with the TRP's silent colour.

    An agent that knows no silent colours refuses such a table, and so never sends wrong digits.
    """

    id: int = Field(ge=0, le=65535)
    site: dict[str, Any]
    tables: dict[int, list[Annotated[int, Field(ge=-1, le=65535)]]]  # by TRP id
    valid_from: float | None = None
    valid_until: float | None = None

    @classmethod
    def of(cls, site: Site, codebook: Codebook, gnb: int) -> Share:
        tables = [table.tolist() for table in codebook.tables]
        for table, silent in zip(tables, codebook.silent_colors or (), strict=False):
            table.append(silent)
        return cls(
            id=codebook.id,
            site=site.to_table(),
            tables={site.trp_ids[column]: tables[column] for column in site.gnbs[gnb]},
            valid_from=codebook.valid_from,
            valid_until=codebook.valid_until,
        )

    def to_code(self, own_site: Site, gnb: int) -> GnbCode:
        """Refuses tables that do not fit the gNB's own view of the site."""
        site = Site.from_table(self.site, f"codebook {self.id}")
        trp_ids = list(own_site.gnb_trp_ids(gnb))
        size, lists = site.alphabet, list(self.tables.values())
        has_silent = all(len(table) == size + 1 and table[-1] > max(table[:-1]) for table in lists)
        if (
            (site.trp_ids, site.k, site.rounding)
            != (own_site.trp_ids, own_site.k, own_site.rounding)
            or list(self.tables) != trp_ids
            or any(len(table) != size + has_silent or max(table[:size]) < 0 for table in lists)
        ):
            raise BridgeError(f"codebook {self.id} does not fit gNB {gnb} of site {own_site.name}")
        tables = tuple(np.array(table[:size], np.int64) for table in lists)
        silent = tuple(table[-1] for table in lists) if has_silent else None
        return GnbCode(site, self.id, tables, self.valid_from, self.valid_until, None, silent)


def table_bytes(site: Site, codebook: Codebook) -> int:
    """The one-off cost of a codebook: all gNBs' shares as they are sent."""
    return sum(len(Share.of(site, codebook, gnb).model_dump_json()) for gnb in site.gnbs)
