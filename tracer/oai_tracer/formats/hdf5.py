"""HDF5 files in the layout of Fraunhofer IIS's 5G data set: a row per burst and anchor."""

from __future__ import annotations

from contextlib import ExitStack
from typing import Any

import numpy as np
from numpy.typing import NDArray

from oai_tracer.epochs import FRAMES_PER_CYCLE, MAX_ANTENNAS, EpochBlock
from oai_tracer.formats import Blocks, Format
from oai_tracer.options import ReadOptions
from oai_tracer.source import Source
from oai_tracer.sparse import by_trp_id

_MAGIC = b"\x89HDF\r\n\x1a\n"
_REQUIRED, _OPTIONAL = ("B_ID", "A_ID", "TD"), ("POS_X", "POS_Y", "TIME_STAMP")
_MAX_ROWS = 20_000_000  # rows may come in any order, so the columns are held in memory
_MAX_ROWS_PER_BYTE = 10


def _blocks(source: Source, options: ReadOptions) -> Blocks:
    if options.toa == "refined":
        return "--toa refined needs OAI's channel estimates"
    columns = _read_columns(source)
    source.findings.count("rows", len(columns["TD"]))
    if not len(columns["TD"]):
        return "its datasets are empty"
    _, first_row, burst = np.unique(columns["B_ID"], return_index=True, return_inverse=True)
    anchors, anchor = np.unique(columns["A_ID"], return_inverse=True)
    if len(anchors) > MAX_ANTENNAS or not np.isfinite(anchors).all():
        return f"A_ID has {len(anchors)} different values, which cannot be anchor numbers"
    # Whole: as many rows as anchors, and no anchor twice.
    pairs = np.unique(burst * len(anchors) + anchor) // len(anchors)
    whole = (np.bincount(burst) == len(anchors)) & (np.bincount(pairs) == len(anchors))
    if not whole.all():
        cause = f"bursts dropped because they do not have each of the {len(anchors)} anchors once"
        source.losses.add(cause, int((~whole).sum()))
    toa_ns = np.empty((int(whole.sum()), len(anchors)))
    kept = whole[burst]
    with np.errstate(over="ignore"):
        toa_ns[(np.cumsum(whole) - 1)[burst[kept]], anchor[kept]] = columns["TD"][
            kept
        ] * np.float64(1e9)
    toa_ns[~np.isfinite(toa_ns)] = np.nan
    order = np.argsort(first_row[whole])
    rows = first_row[whole][order]
    time_s, x, y = (
        np.where(np.isfinite(columns[name][rows]), columns[name][rows], np.nan).astype(np.float64)
        if name in columns
        else None
        for name in ("TIME_STAMP", "POS_X", "POS_Y")
    )
    truth_m = None if x is None or y is None else np.column_stack([x, y])
    count = np.arange(len(rows), dtype=np.int64)
    trp_ids = by_trp_id([int(number) for number in anchors]).trp_ids
    yield EpochBlock(
        frame=count % FRAMES_PER_CYCLE,
        slot=0 * count,
        rnti=0 * count,
        toa_ns=toa_ns[order],
        time_s=time_s,
        truth_m=truth_m,
        trp_ids=trp_ids,
        has_radio_time=False,
    )
    return "no burst has all anchors"


def _read_columns(source: Source) -> dict[str, NDArray[Any]]:
    import h5py

    with ExitStack() as stack:
        file = stack.enter_context(source.whole_file())
        size_bytes = file.seek(0, 2)
        try:
            root = stack.enter_context(h5py.File(file, "r"))
            # Links and external storage would read other files than the one that was named.
            own = [n for n in root if isinstance(root.get(n, getlink=True), h5py.HardLink)]
            source.findings.details["datasets"] = ", ".join(map(str, own[:40]))
            found = {name: root[name] for name in _REQUIRED + _OPTIONAL if name in own}
            fault = _fault(found, min(_MAX_ROWS, _MAX_ROWS_PER_BYTE * size_bytes))
            if not fault:
                return {name: dataset[()].reshape(-1) for name, dataset in found.items()}
        except (OSError, KeyError, ValueError, RuntimeError, TypeError, OverflowError) as error:
            fault = f"this HDF5 file is damaged or cut short ({error}); copy it again"
    raise source.error(fault)


def _fault(found: dict[str, Any], max_rows: int) -> str | None:
    if missing := [name for name in _REQUIRED if name not in found]:
        return f"no dataset {', '.join(missing)}; the layout needs {', '.join(_REQUIRED)}"
    for name, dataset in found.items():
        shape = getattr(dataset, "shape", None)
        if not shape or shape[1:] not in ((), (1,)) or dataset.dtype.kind not in "iuf":
            return f"{name} must be numbers of shape (N,) or (N, 1)"
        if dataset.is_virtual or dataset.external:
            return f"{name} is stored in another file; repack it with h5repack"
        if shape[0] > max_rows:
            return f"{name} claims {shape[0]} rows; the limit for this file is {max_rows}"
        if shape[0] != found["B_ID"].shape[0]:
            return f"{name} has {shape[0]} rows, but B_ID has {found['B_ID'].shape[0]}"
    return None


FORMAT = Format("hdf5", "HDF5 file", lambda source: source.head.startswith(_MAGIC), _blocks)
