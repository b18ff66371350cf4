"""The compiled search for all unfoldings of a colour tuple. Lengths are in bins.

The area is cut into boxes. In a box each TRP's range lies in an interval, so each choice of its
bin narrows the common term, and most boxes run out of common terms after a few TRPs. A tuple that
is left is then proved or ruled out by cutting its box into quarters. Whatever stays in doubt is
kept, which can cause a flag but never a wrong cell.
"""

from __future__ import annotations

import math

import numpy as np

from oai_codec.arrays import Floats, Ints
from oai_codec.codebook.compiled import compiled

TOO_MANY = -1
_TOLERANCE_BINS = 1e-3  # a tuple that comes this near to being possible is kept
_MOST_QUARTERS = 20_000  # for one tuple in one box
_MOST_STEPS = 200_000  # for one epoch, beyond one pass over all boxes and TRPs
_DEPTH = 256  # three waiting quarters a level; no box is 2^80 tolerances wide


def search(
    colors: Ints, moduli: Ints, last_bin: int, place: tuple[Floats, Floats, Floats], found: Ints
) -> Ints:
    """Write each epoch's unfoldings to `found`, and give their number or TOO_MANY.

    A colour of -1 is a silent TRP. `last_bin` is where ranges saturate, and -1 for UL-TDOA.
    `place` holds three arrays. A row of the first is a TRP: x, y and height in metres, bins per
    metre, the offset and the error. A row of the second is a box: its centre and half sides in
    metres. The third holds, per box and TRP, the lowest bin less one and the highest bin, as real
    numbers and with the error.
    """
    # Arrays are made here because each NumPy call in compiled code adds seconds of compiling.
    trps, counts = len(moduli), np.zeros(len(colors), np.int64)
    order = np.argsort(np.where(colors < 0, 0, -moduli), axis=1, kind="stable")
    bins = np.zeros(colors.shape, np.int64)
    terms = np.zeros((trps + 1, 2))  # the common terms that are left at each depth
    quarters = np.empty((_DEPTH, 5))  # boxes that wait, each with its gap
    epochs = colors, order, (colors >= 0).sum(axis=1), bins
    _search_epochs(epochs, (moduli, 1 / moduli), last_bin, place, (terms, quarters), found, counts)
    return counts


@compiled
def _search_epochs(
    epochs: tuple[Ints, Ints, Ints, Ints],
    moduli: tuple[Ints, Floats],
    last_bin: int,
    place: tuple[Floats, Floats, Floats],
    room: tuple[Floats, Floats],
    found: Ints,
    counts: Ints,
) -> None:
    colors, order, heard, bins = epochs
    for row in range(len(colors)):
        if heard[row]:
            epoch = colors[row], order[row][: heard[row]], bins[row]
            counts[row] = _search_epoch(epoch, moduli, last_bin, place, room, found[row])


@compiled
def _search_epoch(
    epoch: tuple[Ints, Ints, Ints],
    folding: tuple[Ints, Floats],
    last_bin: int,
    place: tuple[Floats, Floats, Floats],
    room: tuple[Floats, Floats],
    found: Ints,
) -> int:
    (colors, heard, bins), (moduli, inverse) = epoch, folding
    (trps, boxes, spans), (terms, quarters) = place, room
    count, steps, tdoa = 0, _MOST_STEPS + 4 * len(boxes) * len(heard), last_bin < 0
    # Every common shift of a UL-TDOA tuple is the same tuple. The first TRP has the largest
    # modulus, which the others divide, so its bin may be taken to be its colour.
    top, first = int(tdoa), heard[0]
    bins[first] = colors[first]
    for box in range(len(boxes)):
        if tdoa:
            terms[1, 0] = bins[first] - spans[box, first, 1]
            terms[1, 1] = bins[first] - spans[box, first, 0]
        depth, fresh = top, True
        while depth >= top:
            steps -= 1
            if steps < 0:
                return TOO_MANY
            if depth == len(heard):
                depth, fresh = depth - 1, False
                if _is_among(bins, found, count):
                    continue
                possible, work = _possible(bins, heard, last_bin, trps, boxes[box], quarters)
                steps -= work
                if possible:
                    if count == len(found):
                        return TOO_MANY
                    for trp in range(len(bins)):
                        found[count, trp] = bins[trp]
                    count += 1
                continue
            trp = heard[depth]
            low, high = spans[box, trp, 0], spans[box, trp, 1]
            if fresh:
                turns = math.ceil((low + terms[depth, 0] - colors[trp]) * inverse[trp])
                bins[trp] = colors[trp] + moduli[trp] * turns
            else:
                bins[trp] += moduli[trp]
            fresh = bins[trp] <= high + terms[depth, 1]
            if fresh:
                terms[depth + 1, 0] = max(terms[depth, 0], bins[trp] - high)
                terms[depth + 1, 1] = min(terms[depth, 1], bins[trp] - low)
            depth += 1 if fresh else -1
    return count


@compiled
def _is_among(bins: Ints, found: Ints, count: int) -> bool:
    for row in range(count):
        trp = 0
        while trp < len(bins) and found[row, trp] == bins[trp]:
            trp += 1
        if trp == len(bins):
            return True
    return False


@compiled
def _possible(
    bins: Ints, heard: Ints, last_bin: int, trps: Floats, box: Floats, quarters: Floats
) -> tuple[bool, int]:
    """Whether some point of the box gives `bins`, and how many points were tried."""
    x, y, half_x, half_y = box[0], box[1], box[2], box[3]
    gap, least = _gap(bins, heard, last_bin, trps, x, y, half_x, half_y)
    if least > 0 or gap <= _TOLERANCE_BINS:
        return least <= 0, 1
    waiting = 0
    for work in range(5, _MOST_QUARTERS, 4):
        half_x, half_y, before = half_x / 2, half_y / 2, waiting
        for corner in range(4):
            at_x, at_y = x + half_x * (corner % 2 * 2 - 1), y + half_y * (corner // 2 * 2 - 1)
            gap, least = _gap(bins, heard, last_bin, trps, at_x, at_y, half_x, half_y)
            if least > 0:
                continue
            if gap <= _TOLERANCE_BINS:
                return True, work
            row = waiting  # the quarter with the smallest gap goes on top
            while row > before and quarters[row - 1, 4] < gap:
                for k in range(5):
                    quarters[row, k] = quarters[row - 1, k]
                row -= 1
            for k, value in enumerate((at_x, at_y, half_x, half_y, gap)):
                quarters[row, k] = value
            waiting += 1
        if waiting == 0 or waiting > _DEPTH - 4:
            return waiting > 0, work
        waiting -= 1
        x, y = quarters[waiting, 0], quarters[waiting, 1]
        half_x, half_y = quarters[waiting, 2], quarters[waiting, 3]
    return True, _MOST_QUARTERS


@compiled
def _gap(
    bins: Ints,
    heard: Ints,
    last_bin: int,
    trps: Floats,
    x: float,
    y: float,
    half_x: float,
    half_y: float,
) -> tuple[float, float]:
    """The timing error that `bins` lacks at a box's centre, and a lower bound for the box."""
    short = long = -math.inf  # by how much the worst range is too short, and too long
    near = far = heard[0]
    for trp in heard:
        at = _distance(trps, trp, x, y) * trps[trp, 3] + trps[trp, 4] - bins[trp]
        if -at - trps[trp, 5] > short and (last_bin < 0 or bins[trp] > 0):
            short, near = -at - trps[trp, 5], trp
        if at - 1 - trps[trp, 5] > long and (last_bin < 0 or bins[trp] < last_bin):
            long, far = at - 1 - trps[trp, 5], trp
    radius = math.sqrt(half_x * half_x + half_y * half_y)
    if last_bin >= 0:
        return max(short, long), max(short - radius * trps[near, 3], long - radius * trps[far, 3])
    # The best common term shares the gap evenly. A distance lies above its tangent plane, and
    # below it plus radius^2 / (2 distance); that settles the flat valleys of UL-TDOA quickly.
    to_near, to_far = _distance(trps, near, x, y), _distance(trps, far, x, y)
    slope_x = (x - trps[far, 0]) / to_far - (x - trps[near, 0]) / to_near
    slope_y = (y - trps[far, 1]) / to_far - (y - trps[near, 1]) / to_near
    fall = abs(slope_x) * half_x + abs(slope_y) * half_y + radius * radius / (2 * to_near)
    gap = (short + long) / 2
    return gap, gap - min(fall / 2, radius) * trps[near, 3]


@compiled
def _distance(trps: Floats, trp: int, x: float, y: float) -> float:
    dx, dy, dz = x - trps[trp, 0], y - trps[trp, 1], trps[trp, 2]
    return math.sqrt(dx * dx + dy * dy + dz * dz + 1e-18)
