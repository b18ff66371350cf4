"""epochs.csv: a row for each epoch, written block by block."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from oai_bridge.link.messages import site_wire
from oai_bridge.lmf.catalog import Catalog
from oai_bridge.lmf.decisions import NO_CAUSE, Cause, Status, left_out_ids
from oai_bridge.outputs.tables import csv_text
from oai_bridge.results.outcomes import Outcomes
from oai_codec.arrays import Floats, Ints

Texts = NDArray[np.object_]

_COLUMNS = (
    "frame,slot,status,cell_x,cell_y,rnti,cause,cell,native_cell,wrong_unflagged,codebook_id,"
    "x_m,y_m,true_x_m,true_y_m,true_cell,error_m"
)
_ESTIMATE_COLUMNS = "estimate_x_m,estimate_y_m,estimate_error_m,left_out_trps,ue"


class EpochTable:
    def __init__(self, file: BinaryIO, catalog: Catalog, ue_names: Mapping[int, str]) -> None:
        self._file, self._catalog, self._ue_names = file, catalog, ue_names
        errors = "".join(f",toa_error_{trp_id}_ns" for trp_id in catalog.site.trp_ids)
        degrees = ",latitude,longitude" * (catalog.site.to_wgs84(np.zeros((1, 2))) is not None)
        file.write(f"{_COLUMNS}{errors},{_ESTIMATE_COLUMNS}{degrees}\n".encode())

    def add(self, epochs: Outcomes) -> None:
        site = self._catalog.site
        columns = [
            *map(_counts, site_wire(site).stamp(epochs.time_slots)),
            _texts(epochs.status, lambda status: Status(status).name),
            *map(_counts, epochs.cell_xy.T),
            _counts(epochs.rnti),
            _texts(epochs.cause, lambda cause: "" if cause == NO_CAUSE else Cause(cause).name),
            self._names(epochs, epochs.cell),
            self._names(epochs, epochs.native_cell),
            _counts(epochs.wrong_unflagged.astype(np.int64)),
            _counts(epochs.codebook_id),
            *map(_reals, [*epochs.center_m.T, *epochs.truth_m.T]),
            self._names(epochs, epochs.true_cell),
            *map(_reals, [epochs.error_m, *epochs.toa_error_ns.T]),
            *map(_reals, [*epochs.position_m.T, epochs.estimate_error_m]),
            _texts(
                epochs.left_out, lambda bits: " ".join(map(str, left_out_ids(site.trp_ids, bits)))
            ),
            _texts(epochs.rnti, lambda rnti: csv_text(self._ue_names.get(rnti, ""))),
        ]
        best_m = np.where(np.isnan(epochs.position_m), epochs.center_m, epochs.position_m)
        if (degrees := site.to_wgs84(best_m)) is not None:
            columns += [_reals(column, 8) for column in degrees.T]
        rows = zip(*(column.tolist() for column in columns), strict=True)
        self._file.write("\n".join([*map(",".join, rows), ""]).encode())

    def _names(self, epochs: Outcomes, cells: Ints) -> Texts:
        names = np.empty(len(cells), object)
        for site, rows in self._catalog.by_site(epochs.codebook_id):
            distinct, places = np.unique(cells[rows], return_inverse=True)
            names[rows] = np.array([csv_text(site.cell_name(c)) for c in distinct], object)[places]
        return names


def _texts(values: NDArray[Any], spell: Callable[[Any], str]) -> Texts:
    """Most columns have few distinct values, so each is spelt only once."""
    distinct, places = np.unique(values, return_inverse=True)
    return np.array([*map(spell, distinct.tolist())], object)[places]


def _counts(values: Ints) -> Texts:
    return _texts(values, lambda value: "" if value < 0 else str(value))


def _reals(values: Floats, digits: int = 3) -> Texts:
    return _texts(values.round(digits) + 0.0, lambda value: repr(value) if value == value else "")
