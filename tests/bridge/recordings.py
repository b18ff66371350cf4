"""T recordings with chosen times of arrival."""

import numpy as np

from oai_tracer import TWriter

WRITER = TWriter()
NOT_DETECTED = -32768


def toa_event(toa_ns, frame, time_s, rnti=0x1234, slot=8):
    values = np.nan_to_num(np.round(toa_ns), nan=NOT_DETECTED).astype("<i2")
    fields = {"rnti": int(rnti), "frame": int(frame) % 1024, "subframe": slot, "toa_ns": values}
    return WRITER.event("GNB_PHY_UL_SRS_TOA_NS", int(time_s * 1e9), **fields)


def write_recording(path, toa_ns, frames=None, rnti=0x1234, slot=8):
    frames = np.arange(len(toa_ns)) * 8 if frames is None else frames
    ues = np.broadcast_to(rnti, len(toa_ns))
    rows = zip(toa_ns, frames, ues, strict=True)
    events = [toa_event(toa, frame, 1.8e9 + frame / 100, ue, slot) for toa, frame, ue in rows]
    path.write_bytes(WRITER.preamble() + b"".join(events))
    return path


def write_table(path, trp_ids, toa_ns, **columns):
    """A wide table; `columns` come first."""
    lines = [",".join([*columns, *(f"trp{trp_id}_ns" for trp_id in trp_ids)])]
    for row, times in enumerate(toa_ns):
        cells = ["nan" if np.isnan(toa) else f"{toa:.2f}" for toa in times]
        lines.append(",".join([*(str(column[row]) for column in columns.values()), *cells]))
    path.write_text("\n".join(lines) + "\n")
    return path
