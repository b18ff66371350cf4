"""Each epoch's decision beside what native reports and the truth say."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from oai_bridge.link.epochs import Measured
from oai_bridge.lmf.catalog import Catalog
from oai_bridge.lmf.decisions import Decisions, Status
from oai_bridge.locate.locator import native_cells
from oai_codec.arrays import Floats, Ints, Mask


@dataclass(frozen=True, eq=False, kw_only=True)
class KnownEpochs(Measured):
    """Epochs with what only a replay or a scenario knows of them; NaN where it does not."""

    time_s: Floats  # radio time, or the source's where the input has no frame numbers
    truth_m: Floats  # (epochs, 2)
    toa_error_ns: Floats  # (epochs, TRPs)

    def measured(self) -> Measured:
        return Measured(key=self.key, source_s=self.source_s, rtoa=self.rtoa)


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcomes(Decisions):
    """`Catalog.site_of(codebook_id)` gives the site that names the cells."""

    native_cell: Ints
    true_cell: Ints  # -1 where the truth is unknown or outside the area
    cell_xy: Ints  # (epochs, 2)
    center_m: Floats  # (epochs, 2)
    rtoa: Ints
    time_s: Floats
    truth_m: Floats
    toa_error_ns: Floats

    @classmethod
    def of(cls, catalog: Catalog, epochs: KnownEpochs, decisions: Decisions) -> Outcomes:
        """`decisions` has a row for each of `epochs`."""
        native, true = np.empty((2, len(epochs)), np.int64)
        cell_xy, center_m = np.empty((len(epochs), 2), np.int64), np.empty((len(epochs), 2))
        for site, rows in catalog.by_site(decisions.codebook_id):
            native[rows] = native_cells(site, epochs.rtoa[rows])
            true[rows] = site.cell_at(epochs.truth_m[rows])
            cell_xy[rows] = site.cell_xy(decisions.cell[rows])
            center_m[rows] = site.cell_center_m(decisions.cell[rows])
        low_m, high_m = np.reshape(catalog.site.area_m, (2, 2))
        true[((epochs.truth_m < low_m) | (epochs.truth_m > high_m)).any(axis=1)] = -1
        return cls(
            **vars(replace(decisions, key=epochs.key, source_s=epochs.source_s)),
            native_cell=native,
            true_cell=true,
            cell_xy=cell_xy,
            center_m=center_m,
            rtoa=epochs.rtoa,
            time_s=epochs.time_s,
            truth_m=epochs.truth_m,
            toa_error_ns=epochs.toa_error_ns,
        )

    @property
    def wrong_unflagged(self) -> Mask:
        return np.asarray((self.status == Status.decoded) & (self.cell != self.native_cell))

    @property
    def error_m(self) -> Floats:
        """From the centre of the decided cell to the true position."""
        return np.asarray(np.hypot(*(self.center_m - self.truth_m).T))

    @property
    def estimate_error_m(self) -> Floats:
        return np.asarray(np.hypot(*(self.position_m - self.truth_m).T))

    @property
    def truth_outside(self) -> Mask:
        return np.asarray(np.isfinite(self.truth_m[:, 0]) & (self.true_cell < 0))
