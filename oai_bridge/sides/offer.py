"""A gNB's share of a codebook as the JSON that the LMF side sends to it."""

from __future__ import annotations

from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, Field

from oai_bridge.errors import BridgeError
from oai_bridge.sides.coding import GnbCode
from oai_bridge.sides.link import gnb_columns
from oai_bridge.sites import Site
from oai_codec.codebook import Codebook


class Share(BaseModel):
    id: int = Field(ge=0, le=65535)
    site: dict[str, Any]
    tables: dict[int, list[Annotated[int, Field(ge=-1, le=65535)]]]  # by TRP id
    valid_from: float | None = None
    valid_until: float | None = None

    @classmethod
    def of(cls, site: Site, codebook: Codebook, gnb: int) -> Share:
        return cls(
            id=codebook.id,
            site=site.to_table(),
            tables={site.trp_ids[c]: codebook.tables[c].tolist() for c in gnb_columns(site)[gnb]},
            valid_from=codebook.valid_from,
            valid_until=codebook.valid_until,
        )

    def to_code(self, own_site: Site, gnb: int) -> GnbCode:
        """Refuses tables that do not fit the gNB's own view of the site."""
        site = Site.from_table(self.site, f"codebook {self.id}")
        trp_ids = [own_site.trp_ids[column] for column in gnb_columns(own_site)[gnb]]
        if (
            (site.trp_ids, site.k, site.rounding)
            != (own_site.trp_ids, own_site.k, own_site.rounding)
            or list(self.tables) != trp_ids
            or any(len(table) != site.alphabet or max(table) < 0 for table in self.tables.values())
        ):
            raise BridgeError(f"codebook {self.id} does not fit gNB {gnb} of site {own_site.name}")
        tables = tuple(np.array(table, np.int64) for table in self.tables.values())
        return GnbCode(site, self.id, tables, self.valid_from, self.valid_until)


def table_bytes(site: Site, codebook: Codebook) -> int:
    """The one-off cost of a codebook: all gNBs' shares as they are sent."""
    return sum(len(Share.of(site, codebook, gnb).model_dump_json()) for gnb in gnb_columns(site))
