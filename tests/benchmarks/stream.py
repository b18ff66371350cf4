"""Layout `stream`: its size beside xz and zstd, and a replay's speed and memory beside `packed`.

python -m tests.benchmarks.stream [SITE INPUT]...
"""

import json
import lzma
import resource
import sys
import tempfile
from pathlib import Path

import numpy as np
import zstandard

from oai_bridge import DATA_DIR, replay
from oai_bridge.inputs import ReadOptions, read_blocks
from oai_bridge.inputs.antennas import in_site_order
from oai_bridge.sites import load_site
from tests.benchmarks.nrppa_speed import MILLION, measure, write_walks

BATCH = 64
PACKERS = {
    "xz": lambda data: lzma.compress(
        data,
        lzma.FORMAT_RAW,
        filters=[{"id": lzma.FILTER_LZMA2, "dict_size": 1 << 20, "lc": 0, "pb": 0}],
    ),
    "zstd": zstandard.ZstdCompressor(level=19, write_content_size=False).compress,
}


def differences(site, source):
    """Each UE's bins less those before, an octet each, plain and without the median of an epoch."""
    options = ReadOptions(fallback_sample_rate_hz=site.sample_rate_hz)
    blocks = list(in_site_order(site, str(source), read_blocks(source, options)))
    rnti = np.concatenate([block.rnti for block in blocks])
    order = np.argsort(rnti, kind="stable")
    rtoa = site.to_rtoa(np.concatenate([block.toa_ns for block in blocks]))[order]
    latest = np.maximum.accumulate(np.where(rtoa < 0, 0, np.arange(len(rtoa))[:, None]))
    steps = np.diff(np.take_along_axis(site.bins(rtoa), latest, 0), axis=0, prepend=0)
    common = np.median(steps, axis=1, keepdims=True).astype(int)
    for values in steps, steps - common:
        table = np.where(rtoa < 0, -128, values)
        table = table if values is steps else np.hstack([common, table])
        by_ue = np.split(table.astype(np.int8), np.flatnonzero(np.diff(rnti[order])) + 1)
        yield from ([own.tobytes(axes) for own in by_ue] for axes in "CF")


def sizes(cases):
    print(f"bytes an epoch; stream at batch {BATCH}, xz and zstd on whole runs, at their best")
    for site_name, source in cases:
        site = load_site(site_name)
        summary = replay(source, site, layout="stream", batch=BATCH)
        whole, epochs = summary.bytes["stream"], summary.epochs
        content = whole - 48 * summary.messages["stream"]  # the framing takes at least that
        forms = list(differences(site, source))
        rivals = {}
        for name, pack in PACKERS.items():
            rivals[f"{name} by UE"] = min(sum(len(pack(own)) for own in form) for form in forms)
            rivals[f"{name} whole"] = min(len(pack(b"".join(form))) for form in forms)
        print(
            f"  {Path(source).name:24} NRPPa {whole / epochs:5.2f} "
            f"(packed_native {summary.bytes['packed_native'] / epochs:5.2f}); "
            f"content {content / epochs:5.2f}, "
            + ", ".join(f"{name} {size / epochs:5.2f}" for name, size in rivals.items())
        )


def cpu_s():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def speeds():
    print("replay: CPU time and peak memory (target: stream at least half as fast, flat memory)")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "walks.raw")
        for epochs, batch in (
            (MILLION // 10, 1),
            (MILLION, 1),
            (MILLION, BATCH),
            (3 * MILLION, BATCH),
        ):
            write_walks(path, epochs)
            line = f"  {epochs:9,} epochs, batch {batch:2}:"
            for layout in "packed", "stream":
                options = "--site", "square-100", "--batch", batch, "--layout", layout, "--json"
                before = cpu_s()
                _, peak_mb, output = measure("replay", path, *options)
                assert json.loads(output)["epochs"] == epochs
                line += f"  {layout} {cpu_s() - before:5.1f} s, {peak_mb:3.0f} MB"
            print(line)


if __name__ == "__main__":
    given = list(zip(sys.argv[1::2], sys.argv[2::2], strict=True))
    sizes(given or [("square-100", DATA_DIR / f"walk_{name}.raw") for name in "ab"])
    if not given:
        speeds()
