"""A codebook for RSRP, which has no geometry: IPIN 2023, built on run D2 and tried on run D5.

Run it as `python -m tests.benchmarks.codebook_rsrp [DATA_DIR]`. It needs ../shared/data.
"""

import itertools
import sys
from pathlib import Path

import numpy as np

from oai_bridge.cli.console import print_table
from oai_codec import build_from_table
from oai_codec.codebook.rows import distinct_rows

ENDS = {"north": (0, 1, 2, 3), "middle": (6, 7), "south": (4, 5)}  # the hall's groups of TRPs


def levels(data, run, step_db):
    """Each epoch's RSRP at the eight TRPs, in steps."""
    rows = np.loadtxt(
        data / "measured" / "ipin-2023-5g" / f"{run}_measurements.csv", delimiter=",", skiprows=1
    )
    rows = rows[np.lexsort((rows[:, 1], rows[:, 0]))].reshape(-1, 8, 4)
    assert (rows[:, :, 1] == np.arange(1, 9)).all()
    return (rows[:, :, 3] // step_db * step_db).astype(int)


def strongest_end(tuples):
    """The service function: the group of TRPs whose mean level is the highest."""
    means = np.column_stack([tuples[:, trps].mean(axis=1) for trps in ENDS.values()])
    return np.array(list(ENDS))[means.argmax(axis=1)]


def widened(tuples, step_db):
    """With every tuple that is up to one step off at each TRP."""
    moves = np.array(list(itertools.product((-step_db, 0, step_db), repeat=tuples.shape[1])))
    return distinct_rows((distinct_rows(tuples)[:, None] + moves).reshape(-1, tuples.shape[1]))


def transfer(train, test, effort=1):
    """The code, and the shares of `test` that recur, decode, and decode to another label."""
    code = build_from_table(train, strongest_end(train), effort=effort)
    decoded = np.array([label or "" for label in code.decode(code.encode(test))])
    known = set(map(tuple, train.tolist()))
    recurs = np.array([tuple(row) in known for row in test.tolist()])
    wrong = (decoded != "") & (decoded != strongest_end(test))
    assert (decoded[recurs] == strongest_end(test)[recurs]).all()
    return code, recurs.mean(), (decoded != "").mean(), wrong.mean()


def main():
    data = Path(sys.argv[1] if sys.argv[1:] else Path(__file__).parents[3] / "shared" / "data")
    if not data.is_dir():
        sys.exit(f"{data}: not found; this benchmark needs the measured data")
    rows = []
    for step_db, widen in ((4, False), (8, False), (8, True)):
        train = levels(data, "D2", step_db)
        train = widened(train, step_db) if widen else train
        code, *shares = transfer(train, levels(data, "D5", step_db))
        native_bits = np.log2([len(values) for values in code.symbols]).mean()
        book, shares = code.codebook, [f"{100 * share:.1f}" for share in shares]
        rows.append(
            (step_db, len(book.support), f"{native_bits:.2f}", f"{book.rate_bits:.2f}", *shares)
        )
    header = "step, dB", "tuples", "native bits", "bits", "recur, %", "decoded, %", "wrong, %"
    print_table(header, rows)


if __name__ == "__main__":
    main()
