"""The integer arithmetic of layout `stream`, as docs/wire-format.md defines it.

One set of functions encodes and decodes: each takes the value to encode, which a decoder ignores,
and returns the value that was coded. All state is one flat array of integers, `s`, and `data` is
the octets. That lets the same source run in the interpreter on memory views, and under numba on
arrays. It is one file because numba's cache watches only the file of the function that it holds.
"""

from __future__ import annotations

from typing import Any

from oai_codec.nrppa.model import MAX_BATCH, MAX_EXTENSION_BYTES, MAX_TRPS, TRANSACTIONS

Array = Any  # a NumPy array or a memory view of one

VALUE_LIMIT = 1 << 21
SILENT, TOO_EARLY, TOO_LATE = VALUE_LIMIT, VALUE_LIMIT + 1, VALUE_LIMIT + 2  # in place of a value
EPOCH_BYTES, VALUE_BYTES = 56, 15  # upper bounds, with a message's own head and end
_MAX_CONTENT_BYTES = MAX_EXTENSION_BYTES - 8
_TIME_LIMIT = 1 << 46
_TOP, _BOTTOM = 1 << 40, 1 << 32
_ONE = 4096  # a bin, in the units of levels, drifts and scales
_MODULUS = 65521
# Of 65536, the share that lies more than 0, 0.5, 1 ... scales above the prediction
_TAIL = (32768, 22152, 13730, 8138, 4792, 2872, 1773, 1131, 746, 507, 355, 254, 187)

# Places in `s`: the range coder, what both ends agree on, and a sender's bookkeeping
_DECODING, _LOW, _RANGE, _AT, _END, _FAILED = range(6)
TRPS, CAPACITY, CYCLE, IN_STEP, SEQUENCE, SINCE_KEY, LIFETIME, SENT_AT, KEYS_ONLY = range(6, 15)
_SORTED = 15  # an epoch's errors so far
# From here on, a key frame clears all. A clock is a time and its two latest steps.
_USED, _PREVIOUS, _CHECK, _CLOCK = range(_SORTED + MAX_TRPS, _SORTED + MAX_TRPS + 4)
_EXPECTED, _REPLACED, _ALL_HEARD, _SATURATED = range(_CLOCK + 3, _CLOCK + 7)
_MORE, _IS_NOW, _ABSENT, _FAR, _MESSAGE_STEP, _EPOCH_STEP = range(_CLOCK + 7, _CLOCK + 19, 2)
_WHO, _TIME, _FIRST, _EXCESS, SLOTS = range(_CLOCK + 19, _CLOCK + 19 + 5 * 64, 64)
# Places in a UE's slot, which starts with a clock, and in each of its tracks
_ID, _NEXT, _AGE, _FOLLOW, _LEAD_SCALE, _PAIR_SCALE, SLOT_HEAD = range(3, 10)
_LEVEL, _DRIFT, _SCALE, _KNOWN, _FARS, _WAS_ABSENT, TRACK = range(7)


def _narrow(s: Array, data: Array, start: int, size: int, unit: int) -> None:
    low, span = s[_LOW], unit * size
    if s[_DECODING]:
        low -= unit * start
        while span < _BOTTOM:
            low = low << 8 | (data[s[_AT]] if s[_AT] < s[_END] else 0)
            span <<= 8
            s[_AT] += 1
    else:
        low += unit * start
        if low >= _TOP:
            low -= _TOP
            at = s[_AT] - 1
            while data[at] == 255:
                data[at] = 0
                at -= 1
            data[at] += 1
        while span < _BOTTOM:
            data[s[_AT]] = low >> 32
            low = (low & _BOTTOM - 1) << 8
            span <<= 8
            s[_AT] += 1
    s[_LOW], s[_RANGE] = low, span


def _point(s: Array, unit: int, total: int) -> int:
    point: int = s[_LOW] // unit
    if point < total:
        return point
    s[_FAILED], s[_LOW] = 1, 0
    return 0


def _uniform(s: Array, data: Array, total: int, value: int) -> int:
    unit = s[_RANGE] // total
    if s[_DECODING]:
        value = _point(s, unit, total)
    _narrow(s, data, value, 1, unit)
    return value


def _flag(s: Array, data: Array, context: int, value: bool) -> bool:
    noes, yeses = s[context] & 1023, s[context] >> 10
    total, split = 2 * (noes + yeses + 1), 2 * noes + 1
    unit = s[_RANGE] // total
    if s[_DECODING]:
        value = _point(s, unit, total) >= split
    if value:
        _narrow(s, data, split, total - split, unit)
        yeses += 1
    else:
        _narrow(s, data, 0, split, unit)
        noes += 1
    s[context] = noes | yeses << 10 if total < 1024 else noes >> 1 | yeses >> 1 << 10
    return value


def _number(s: Array, data: Array, contexts: int, value: int) -> int:
    size, length, node = 0 if s[_DECODING] else abs(value), 0, 1
    while size >> length:
        length += 1
    for bit in range(5, -1, -1):
        node = 2 * node + _flag(s, data, contexts + node, length >> bit & 1 == 1)
    length = node - 64
    if length > 47:
        s[_FAILED] = 1
    if length == 0 or length > 47:
        return 0
    negative, coded, left = _flag(s, data, contexts, value < 0), 1, length - 1
    while left:
        bits = min(left, 16)
        left -= bits
        coded = coded << bits | _uniform(s, data, 1 << bits, size >> left & (1 << bits) - 1)
    return -coded if negative else coded


def _below(index: int, count: int, edge: int, scale: int) -> int:
    """The weight of the bins before `index`. Bin 0 starts `edge` from the prediction."""
    if index == 0 or index == count:
        return index and 65536 + count
    distance = edge + index * _ONE
    z = min(512 * abs(distance) // scale, 3071)
    tail = _TAIL[z >> 8] - ((_TAIL[z >> 8] - _TAIL[(z >> 8) + 1]) * (z & 255) >> 8)
    return index + (tail if distance < 0 else 65536 - tail)


def _near(s: Array, data: Array, count: int, edge: int, scale: int, index: int) -> int:
    unit = s[_RANGE] // (65536 + count)
    if s[_DECODING]:
        point = _point(s, unit, 65536 + count)
        index, start, above, end = 0, 0, count, 65536 + count
        while above - index > 1:
            middle = index + above >> 1
            weight = _below(middle, count, edge, scale)
            if weight <= point:
                index, start = middle, weight
            else:
                above, end = middle, weight
    else:
        start, end = _below(index, count, edge, scale), _below(index + 1, count, edge, scale)
    _narrow(s, data, start, end - start, unit)
    return index


def _predicted(
    s: Array, data: Array, track: int, shift: int, scale_at: int, age: int, value: int
) -> int:
    mean, scale = s[track + _LEVEL] + shift, min(max(s[scale_at] - 256, 768), 1024 * _ONE)
    center, reach = mean + _ONE // 2 >> 12, (5 * scale >> 12) + 1
    offset = value - center
    if _flag(s, data, _FAR + (s[track + _FARS] > 0), abs(offset) > reach):
        excess = _number(s, data, _EXCESS, offset - reach if offset > 0 else offset + reach)
        s[track + _FARS] = min(s[track + _FARS] + 1, 2)
        return int(center + excess + (reach if excess > 0 else -reach))
    edge = (center - reach) * _ONE - _ONE // 2 - mean
    value = center - reach + _near(s, data, 2 * reach + 1, edge, scale, offset + reach)
    s[track + _FARS] = 0
    s[scale_at] += (abs(value * _ONE - mean) - s[scale_at]) // age
    return int(value)


def _values(s: Array, data: Array, slot: int, values: Array, row: int) -> None:
    trps, all_heard = s[TRPS], True
    for trp in range(trps):
        all_heard &= values[row + trp] < VALUE_LIMIT
    all_heard = _flag(s, data, _ALL_HEARD, all_heard)
    age = s[slot + _AGE] = min(s[slot + _AGE] + 1, 12)
    rank = common = before = 0
    for trp in range(trps):
        track, value = slot + SLOT_HEAD + trp * TRACK, values[row + trp]
        absent = False
        if not all_heard:
            absent = _flag(s, data, _ABSENT + s[track + _WAS_ABSENT], value >= VALUE_LIMIT)
        s[track + _WAS_ABSENT] = 1 if absent else 0
        if absent:
            saturated = _flag(s, data, _SATURATED, value != SILENT)
            value = TOO_EARLY + _uniform(s, data, 2, value - TOO_EARLY) if saturated else SILENT
        elif not s[track + _KNOWN]:
            value = before = before + _number(s, data, _FIRST, value - before)
        else:
            shift = common * s[slot + _FOLLOW] >> 4 if rank == 1 else common
            scale_at = slot + _LEAD_SCALE + rank if rank < 2 else track + _SCALE
            value = before = _predicted(s, data, track, shift, scale_at, age, value)
            error = value * _ONE - s[track + _LEVEL]
            if rank == 1 and common != 0 and error != shift:
                more = 1 if (error > shift) == (common > 0) else -1
                s[slot + _FOLLOW] = min(max(s[slot + _FOLLOW] + more, 0), 16)
            at = _SORTED + rank
            while at > _SORTED and s[at - 1] > error:
                s[at] = s[at - 1]
                at -= 1
            s[at] = error
            common = s[_SORTED + rank // 2] + s[_SORTED + (rank + 1) // 2] >> 1
            rank += 1
        if not absent and abs(value) >= VALUE_LIMIT:
            s[_FAILED] = 1
            return
        values[row + trp] = value
        _fold(s, value)
    if rank < 2:  # one TRP cannot tell the UE's transmit time from its movement
        _follow(s, slot, values, row, 0, s[slot + _LEAD_SCALE])
    else:
        _follow(s, slot, values, row, common, s[slot + _PAIR_SCALE])


def _follow(s: Array, slot: int, values: Array, row: int, common: int, scale: int) -> None:
    limit = scale + _ONE // 2
    for trp in range(s[TRPS]):
        track, value = slot + SLOT_HEAD + trp * TRACK, values[row + trp]
        level, drift = s[track + _LEVEL] + common, s[track + _DRIFT]
        if value < VALUE_LIMIT and (s[track + _FARS] == 2 or not s[track + _KNOWN]):
            level, drift, s[track + _KNOWN] = value * _ONE, 0, 1
        elif value < VALUE_LIMIT:
            error = min(max(value * _ONE - level, -limit), limit)
            level += 3 * error >> 3
            drift += error >> 4
        drift -= drift >> 5
        s[track + _LEVEL] = min(max(level + drift, -VALUE_LIMIT * _ONE), VALUE_LIMIT * _ONE)
        s[track + _DRIFT] = drift


def _fold(s: Array, value: int) -> None:
    s[_CHECK] = (40503 * s[_CHECK] + value) % _MODULUS


def _step(s: Array, data: Array, clock: int, contexts: int, time: int) -> int:
    step = time - s[clock]
    if _flag(s, data, contexts, step == s[clock + 1]):
        step = s[clock + 1]
    elif _flag(s, data, contexts + 1, step == s[clock + 2]):
        step = s[clock + 2]
    else:
        step = _number(s, data, _TIME, step)
    return int(s[clock] + step)


def _set(s: Array, clock: int, time: int) -> None:
    if time - s[clock] != s[clock + 1]:
        s[clock + 1], s[clock + 2] = time - s[clock], s[clock + 1]
    s[clock] = time
    if abs(time) >= _TIME_LIMIT:
        s[_FAILED] = 1


def _choose_slot(s: Array, stride: int, ue: int) -> int:
    """The UE's own slot, else one that has expired, else a new one, else the oldest."""
    expected: int = s[SLOTS + s[_PREVIOUS] * stride + _NEXT]
    if s[_USED] == 0 or s[SLOTS + expected * stride + _ID] == ue:
        return expected if s[_USED] else 0
    oldest = 0
    for place in range(s[_USED]):
        if s[SLOTS + place * stride + _ID] == ue:
            return place
        if s[SLOTS + place * stride] < s[SLOTS + oldest * stride]:
            oldest = place
    expired = s[_CLOCK] - s[SLOTS + oldest * stride] > s[LIFETIME]
    return oldest if expired or s[_USED] == s[CAPACITY] else s[_USED]


def _who_and_when(s: Array, data: Array, stream_id: int, ue: int, time: int) -> int:
    """The epoch's slot, which then holds its UE and time."""
    stride, used, now = SLOT_HEAD + s[TRPS] * TRACK, s[_USED], s[_CLOCK]
    previous = SLOTS + s[_PREVIOUS] * stride
    place = 0 if s[_DECODING] else _choose_slot(s, stride, ue)
    known = not s[_DECODING] and place < used and s[SLOTS + place * stride + _ID] == ue
    if used and _flag(s, data, _EXPECTED, known and place == s[previous + _NEXT]):
        place, known = s[previous + _NEXT], True
    elif used:
        place = used - _number(s, data, _WHO, used - place)
        if not 0 <= place <= min(used, s[CAPACITY] - 1):
            s[_FAILED] = 1
            return int(previous)
        known = place < used and not _flag(s, data, _REPLACED, not known)
        s[previous + _NEXT] = place
    slot: int = SLOTS + place * stride
    s[_USED], s[_PREVIOUS] = max(used, place + 1), place
    if known:
        on_time = s[slot] + s[slot + 1] == now
        is_now = _flag(s, data, _IS_NOW + on_time, time == now)
        _set(s, slot, now if is_now else _step(s, data, slot, _EPOCH_STEP, time))
        return slot
    base = s[previous + _ID] if used else stream_id
    ue = base + _number(s, data, _WHO, ue - base)
    time = now - _number(s, data, _TIME, now - time)
    if not 1 <= ue <= 65536 or abs(time) >= _TIME_LIMIT:
        s[_FAILED] = 1
    for at in range(slot, slot + stride):
        s[at] = 0
    s[slot], s[slot + _ID], s[slot + _NEXT] = time, ue, place
    s[slot + _AGE], s[slot + _FOLLOW] = 1, 12
    s[slot + _LEAD_SCALE] = s[slot + _PAIR_SCALE] = _ONE // 2
    for trp in range(s[TRPS]):
        s[slot + SLOT_HEAD + trp * TRACK + _SCALE] = _ONE // 2
    return slot


def _message(
    s: Array,
    data: Array,
    stream_id: int,
    key: bool,
    now: int,
    epochs: Array,
    row: int,
    stop: int,
) -> int:
    """Codes rows of `epochs` (UE, slots before `now`, values) and gives the row after the last."""
    width, start, stop = s[TRPS] + 2, s[_AT], min(stop, row + MAX_BATCH)
    full = start + _MAX_CONTENT_BYTES - EPOCH_BYTES - s[TRPS] * VALUE_BYTES
    s[_LOW], s[_RANGE], s[_FAILED] = 0, _TOP, 0
    if s[_DECODING]:
        for at in range(start, start + 5):
            s[_LOW] = s[_LOW] << 8 | (data[at] if at < s[_END] else 0)
        s[_AT] = start + 5
    if key:
        for at in range(_USED, SLOTS):
            s[at] = 0
        s[_CLOCK] = now % s[CYCLE]
    else:
        _set(s, _CLOCK, _step(s, data, _CLOCK, _MESSAGE_STEP, s[_CLOCK] + now - s[SENT_AT]))
        if (s[_CLOCK] - now) % s[CYCLE]:
            s[_FAILED] = 1
    s[SENT_AT], more = now, True
    while more and not s[_FAILED]:
        at = row * width
        slot = _who_and_when(s, data, stream_id, epochs[at], s[_CLOCK] - epochs[at + 1])
        if s[_FAILED]:
            break
        epochs[at], epochs[at + 1] = s[slot + _ID], s[_CLOCK] - s[slot]
        _fold(s, s[slot + _ID])
        _fold(s, s[slot])
        _values(s, data, slot, epochs, at + 2)
        row += 1
        more = _flag(s, data, _MORE + (s[slot] == s[_CLOCK]), row < stop and s[_AT] <= full)
        if s[_DECODING] and (s[_AT] > s[_END] + 4 or (more and row == stop)):
            s[_FAILED] = 1
    if _uniform(s, data, _MODULUS, s[_CHECK]) != s[_CHECK]:
        s[_FAILED] = 1
    return row


def encode_messages(
    s: Array, data: Array, stream_id: int, epochs: Array, due: Array, out: Array
) -> int:
    """`due` has pairs: a time, and the row after the epochs that are sent then.

    `out` gets for each message its place in `due`, its transaction id, whether it is a key frame,
    and where it ends in `data`. The result is the number of messages.
    """
    s[_DECODING] = s[_AT] = row = count = 0
    for place in range(len(due) // 2):
        now, stop = due[2 * place], due[2 * place + 1]
        while row < stop:
            key = s[KEYS_ONLY] == 1 or not s[IN_STEP] or abs(now - s[SENT_AT]) > s[LIFETIME]
            row = _message(s, data, stream_id, key, now, epochs, row, stop)
            _narrow(s, data, 1, 1, _BOTTOM - 1)  # rounds up, and writes the last octet
            s[IN_STEP], s[SINCE_KEY] = 1, 0 if key else s[SINCE_KEY] + 1
            out[4 * count], out[4 * count + 1] = place, s[SEQUENCE]
            out[4 * count + 2], out[4 * count + 3] = 1 if key else 0, s[_AT]
            s[SEQUENCE] = (s[SEQUENCE] + 1) % TRANSACTIONS
            count += 1
    return count


def decode_messages(
    s: Array, data: Array, stream_id: int, epochs: Array, heads: Array, counts: Array
) -> int:
    """`heads` has for each message its stamp, transaction id, whether it is a key frame, and where
    it starts and ends in `data`. `counts` gets its number of epochs, which is 0 for a fault.

    The result is the number of messages that `epochs` had room for.
    """
    s[_DECODING], row, room = 1, 0, len(epochs) // (s[TRPS] + 2)
    for place in range(len(counts)):
        if row + MAX_BATCH > room:
            return place
        stamp, sequence, key = heads[5 * place], heads[5 * place + 1], heads[5 * place + 2] == 1
        counts[place] = 0
        if key or (s[IN_STEP] and sequence == s[SEQUENCE]):
            s[_AT], s[_END] = heads[5 * place + 3], heads[5 * place + 4]
            end = _message(s, data, stream_id, key, stamp, epochs, row, room)
            s[IN_STEP] = 0 if s[_FAILED] or s[_AT] != s[_END] + 4 else 1
            s[SEQUENCE] = (sequence + 1) % TRANSACTIONS
            if s[IN_STEP]:
                counts[place], row = end - row, end
    return len(counts)
