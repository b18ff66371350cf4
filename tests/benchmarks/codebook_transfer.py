"""Support transfer on measured data: IPIN 2023, UWB ranges and downlink PRS.

Run it as `python -m tests.benchmarks.codebook_transfer [DATA_DIR]`. It needs ../shared/data.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

from oai_bridge.cli.console import print_table
from oai_bridge.inputs import ReadOptions, attach_truth, read_blocks
from oai_bridge.sites import M_PER_NS, Site, load_site
from oai_bridge.studies.transfer import transfer_study

UWB_ANCHORS_M = {
    0: (-3.4203, 3.0053, 1.0442),
    1: (0.0016, 3.0110, 1.0446),
    2: (3.6056, 2.9795, 1.0463),
    4: (3.5674, -3.0087, 1.0443),
    5: (-0.0072, -2.9652, 1.0444),
    6: (-3.4673, -2.9587, 1.0445),
}
UWB_SITE = {
    "name": "uwb",
    "ue_height_m": 1.0,
    "trps": [{"id": i + 1, "position_m": at} for i, at in UWB_ANCHORS_M.items()],
    "area": {"x_m": [-3.5, 3.5], "y_m": [-3, 3]},
    "quantizer": {"measurement": "range", "k": 0, "bins": 24, "range_m": [0, 9.3]},
    "service": {"cell_size_m": 1},
}
PRS_GNBS_M = [(3.87, 12.81), (0, 12.81), (0, 0), (3.84, 0)]
PRS_SITE = {
    "name": "prs",
    "sample_rate_hz": 122.88e6,
    "trps": [{"id": i + 1, "position_m": at} for i, at in enumerate(PRS_GNBS_M)],
    "area": {"x_m": [-2, 6], "y_m": [-2, 15]},
    "service": {"cell_size_m": 4},
}


def uwb_tables(data, folder):
    """The two halves of the run, with the three tags pooled. Truth is the trolley's centre."""
    source = data / "measured" / "uwb-cuhksz-8anchor"
    halves = [], []
    for tag in range(3):
        columns = ",".join(str(2 + 3 * anchor + tag) for anchor in UWB_ANCHORS_M)
        options = ReadOptions(columns={"time": "1", "toa": columns}, unit="m")
        blocks = read_blocks(source / "UWB_dynamic_exp_fast.csv", options)
        blocks = attach_truth(blocks, source / "motion_capture_dynamic_exp_fast.csv")
        rows = np.concatenate([np.hstack([b.toa_ns * M_PER_NS, b.truth_m]) for b in blocks])
        for half, part in zip(halves, np.array_split(rows, 2), strict=True):
            half.append(part)
    paths = folder / "first.csv", folder / "second.csv"
    header = ",".join([*(f"r{anchor}" for anchor in UWB_ANCHORS_M), "px", "py"])
    for path, half in zip(paths, halves, strict=True):
        np.savetxt(path, np.concatenate(half), "%.3f", ",", header=header, comments="")
    return paths


def uwb_options(truth=False):
    columns = {"toa": "1-6", **({"x": "px", "y": "py"} if truth else {})}
    return ReadOptions(columns=columns, unit="m")


def show(title, study):
    print(f"\n{title}")
    print_table(*study.table())
    print("wrong unflagged epochs:", [row["wrong_unflagged"] for row in study.rows])
    print(study.notes().rpartition("\n")[0], flush=True)


def main():
    data = Path(sys.argv[1] if sys.argv[1:] else Path(__file__).parents[3] / "shared" / "data")
    if not data.is_dir():
        sys.exit(f"{data}: not found; this benchmark needs the measured data")
    warnings.simplefilter("ignore")  # the notes count the epochs that are left out
    ipin = data / "measured" / "ipin-2023-5g"
    runs = ipin / "D2_measurements.csv", ipin / "D5_measurements.csv"
    study = transfer_study(*runs, load_site(ipin / "site.toml"), cell_sizes_m=[2, 4, 8])
    show("IPIN 2023, trained on D2", study)
    with tempfile.TemporaryDirectory() as folder:
        first, second = uwb_tables(data, Path(folder))
        site, options = Site.from_table(UWB_SITE), uwb_options()
        for title, train, test in (("first", first, second), ("second", second, first)):
            study = transfer_study(train, test, site, options=options)
            show(f"UWB, trained on the {title} half", study)
        study = transfer_study(first, second, options=uwb_options(truth=True), cell_sizes_m=[2])
        show("UWB, the paper's settings: fingerprints, no coordinates", study)
    runs = sorted((data / "measured" / "oai-prs-4gnb-2023" / "experiments").glob("*_100mhz_*"))
    study = transfer_study(runs[::2], runs[1::2], Site.from_table(PRS_SITE))
    show("Downlink PRS, trained on every other 100 MHz run", study)


if __name__ == "__main__":
    main()
