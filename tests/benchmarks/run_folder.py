"""Time and memory of a replay that writes its `--out` folder.

python -m tests.benchmarks.run_folder
"""

import os
import tempfile
from pathlib import Path

from tests.benchmarks.nrppa_speed import MILLION, measure, write_walks

if __name__ == "__main__":
    print("replay --out (target: memory does not grow with the input)")
    with tempfile.TemporaryDirectory() as name:
        os.environ["XDG_CACHE_HOME"], walks, out = name, Path(name, "walks.raw"), Path(name, "out")
        measure("demo", "--out", out)
        for epochs in MILLION // 4, MILLION:
            write_walks(walks, epochs)
            for options in (), ("--out", out):
                seconds, peak_mb, _ = measure("replay", walks, "--site", "square-100", *options)
                label = "with --out" if options else "without"
                print(f"  {epochs:9,} epochs, {label:10}: {seconds:5.1f} s, {peak_mb:4.0f} MB")
        for file in "epochs.csv", "reports.pcap", "report.html":
            print(f"  {file}: {(out / file).stat().st_size / 1e6:.1f} MB")
