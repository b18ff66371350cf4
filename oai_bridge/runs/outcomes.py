"""Each epoch's decision beside what native reports and the truth say."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from oai_bridge.sides.catalog import Catalog
from oai_bridge.sides.columns import Columns, Floats, Ints, Mask
from oai_bridge.sides.decisions import Decisions, Status
from oai_bridge.sides.measured import Measured, native_cells


@dataclass(frozen=True, eq=False)
class Outcomes(Columns):
    frame: Ints
    slot: Ints
    rnti: Ints
    status: Ints
    cause: Ints
    codebook_id: Ints  # Catalog.site_of gives the site that names the cells
    cell: Ints
    native_cell: Ints
    true_cell: Ints  # -1 where the truth is unknown
    cell_xy: Ints  # (epochs, 2)
    center_m: Floats  # (epochs, 2)
    truth_m: Floats  # (epochs, 2)
    toa_error_ns: Floats  # (epochs, TRPs); NaN where unknown

    @classmethod
    def of(
        cls,
        catalog: Catalog,
        epochs: Measured,
        decisions: Decisions,
        truth_m: Floats,
        toa_error_ns: Floats,
    ) -> Outcomes:
        """`decisions` has a row for each of `epochs`."""
        native, true = np.empty((2, len(epochs)), np.int64)
        cell_xy, center_m = np.empty((len(epochs), 2), np.int64), np.empty((len(epochs), 2))
        for site, rows in catalog.by_site(decisions.codebook_id):
            native[rows] = native_cells(site, epochs.rtoa[rows])
            true[rows] = site.cell_at(truth_m[rows])
            cell_xy[rows] = site.cell_xy(decisions.cell[rows])
            center_m[rows] = site.cell_center_m(decisions.cell[rows])
        frames, slot = np.divmod(epochs.time_slots, 10 << catalog.site.numerology)
        when = frames % 1024, slot, epochs.rnti
        how = decisions.status, decisions.cause, decisions.codebook_id
        return cls(
            *when, *how, decisions.cell, native, true, cell_xy, center_m, truth_m, toa_error_ns
        )

    @property
    def wrong_unflagged(self) -> Mask:
        return np.asarray((self.status == Status.decoded) & (self.cell != self.native_cell))

    @property
    def error_m(self) -> Floats:
        """From the centre of the decided cell to the true position."""
        return np.asarray(np.hypot(*(self.center_m - self.truth_m).T))
