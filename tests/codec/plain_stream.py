"""A decoder of the stream code that follows docs/wire-format.md and imports nothing of ours."""

from collections import defaultdict
from types import SimpleNamespace as Record

T = 32768, 22152, 13730, 8138, 4792, 2872, 1773, 1131, 746, 507, 355, 254, 187


def clamp(x, a, b):
    return min(max(x, a), b)


def new_clock(time):
    return Record(time=time, step=0, older=0)


class PlainStream:
    """An assertion fails where the page says "fail"."""

    def __init__(self, trps, cycle, measurement_id):
        self.trps, self.cycle, self.measurement_id = trps, cycle, measurement_id

    def point(self, total):
        self.unit = self.range // total
        assert self.code // self.unit < total
        return self.code // self.unit

    def octet(self):
        self.read += 1
        return self.content[self.read - 1] if self.read <= len(self.content) else 0

    def take(self, start, size):
        self.code, self.range = self.code - self.unit * start, self.unit * size
        while self.range < 2**32:
            self.code, self.range = 256 * self.code + self.octet(), 256 * self.range

    def uniform(self, total):
        self.take(p := self.point(total), 1)
        return p

    def flag(self, *name):
        c = self.contexts[name]
        total, split = 2 * (c.no + c.yes + 1), 2 * c.no + 1
        if bit := self.point(total) >= split:
            self.take(split, total - split)
            c.yes += 1
        else:
            self.take(0, split)
            c.no += 1
        if total >= 1024:
            c.no, c.yes = c.no >> 1, c.yes >> 1
        return bit

    def number(self, name):
        node = 1
        for _ in range(6):
            node = 2 * node + self.flag(name, node)
        if node == 64:
            return 0
        assert node - 64 <= 47
        negative, x, left = self.flag(name, 0), 1, node - 65
        while left:
            b = min(left, 16)
            left, x = left - b, x * 2**b + self.uniform(2**b)
        return -x if negative else x

    def message(self, content, stamp, key):
        """Rows of measurement id, slots before the time stamp, and the values."""
        self.content, self.read, self.range = content, 0, 2**40
        self.code = int.from_bytes(bytes(self.octet() for _ in range(5)))
        if key:
            self.contexts = defaultdict(lambda: Record(no=0, yes=0))
            self.clock, self.slots, self.previous, self.check = new_clock(stamp), {}, 0, 0
        else:
            self.set(self.clock, self.next_time(self.clock, "message_step"))
            assert (self.clock.time - stamp) % self.cycle == 0
        now, epochs = self.clock.time, []
        while True:
            assert len(epochs) < 4096
            slot = self.who_and_when(now)
            self.fold(slot.id)
            self.fold(slot.clock.time)
            epochs.append([slot.id, now - slot.clock.time, *self.values(slot)])
            if not self.flag("more", slot.clock.time == now):
                break
        assert self.uniform(65521) == self.check
        assert self.read == len(content) + 4
        return epochs

    def fold(self, x):
        self.check = (40503 * self.check + x) % 65521

    def next_time(self, c, name):
        if self.flag(name, 0):
            return c.time + c.step
        return c.time + (c.older if self.flag(name, 1) else self.number("time"))

    def set(self, c, t):
        if t - c.time != c.step:
            c.older, c.step = c.step, t - c.time
        c.time = t
        assert abs(t) < 2**46

    def who_and_when(self, now):
        slots, used = self.slots, len(self.slots)
        if used == 0:
            place, known = 0, False
        elif self.flag("expected"):
            place, known = slots[self.previous].next, True
        else:
            place = used - self.number("who")
            assert 0 <= place <= used
            known = place < used and not self.flag("replaced")
            slots[self.previous].next = place
        base = slots[self.previous].id if used else self.measurement_id
        self.previous = place
        if known:
            clock = slots[place].clock
            is_now = self.flag("is_now", clock.time + clock.step == now)
            self.set(clock, now if is_now else self.next_time(clock, "epoch_step"))
            return slots[place]
        ue, t = base + self.number("who"), now - self.number("time")
        assert 1 <= ue <= 65536
        assert abs(t) < 2**46
        zeros = dict.fromkeys(["level", "drift", "known", "fars", "was_absent"], 0)
        slot = slots[place] = Record(id=ue, clock=new_clock(t), next=place, age=1, follow=12)
        slot.lead, slot.pair = Record(scale=2048), Record(scale=2048)
        slot.tracks = [Record(scale=2048, **zeros) for _ in range(self.trps)]
        return slot

    def values(self, slot):
        every, slot.age = self.flag("all_heard"), min(slot.age + 1, 12)
        errors, common, before, values = [], 0, 0, []
        for t in slot.tracks:
            t.was_absent = not every and self.flag("absent", t.was_absent)
            if t.was_absent:
                v = 2**21 + 1 + self.uniform(2) if self.flag("saturated") else 2**21
            elif not t.known:
                v = before = before + self.number("first")
            else:
                rank = len(errors)
                shift = (common * slot.follow) >> 4 if rank == 1 else common
                holder = (slot.lead, slot.pair, t)[min(rank, 2)]
                v = before = self.predicted(t, t.level + shift, holder, slot.age)
                e = 4096 * v - t.level
                if rank == 1 and common != 0 and e != shift:
                    change = 1 if (e > shift) == (common > 0) else -1
                    slot.follow = clamp(slot.follow + change, 0, 16)
                errors = sorted([*errors, e])
                common = (errors[rank // 2] + errors[(rank + 1) // 2]) >> 1
            assert t.was_absent or abs(v) < 2**21
            self.fold(v)
            values.append(v)

        common, holder = (0, slot.lead) if len(errors) < 2 else (common, slot.pair)
        limit = holder.scale + 2048
        for t, v in zip(slot.tracks, values, strict=True):
            t.level += common
            if not t.was_absent and (t.fars == 2 or not t.known):
                t.level, t.drift, t.known = 4096 * v, 0, True
            elif not t.was_absent:
                e = clamp(4096 * v - t.level, -limit, limit)
                t.level, t.drift = t.level + ((3 * e) >> 3), t.drift + (e >> 4)
            t.drift -= t.drift >> 5
            t.level = clamp(t.level + t.drift, -(2**33), 2**33)
        return values

    def predicted(self, t, mean, holder, age):
        scale = clamp(holder.scale - 256, 768, 2**22)
        center, reach = (mean + 2048) >> 12, ((5 * scale) >> 12) + 1
        if self.flag("far", t.fars > 0):
            x, t.fars = self.number("excess"), min(t.fars + 1, 2)
            return center + x + (reach if x > 0 else -reach)
        count = 2 * reach + 1

        def below(i):
            if i in (0, count):
                return 65536 + count if i else 0
            d = 4096 * (center - reach + i) - 2048 - mean
            z = min(512 * abs(d) // scale, 3071)
            j = z >> 8
            tail = T[j] - (((T[j] - T[j + 1]) * (z % 256)) >> 8)
            return i + (tail if d < 0 else 65536 - tail)

        p = self.point(65536 + count)
        i = next(i for i in range(count) if p < below(i + 1))
        self.take(below(i), below(i + 1) - below(i))
        v, t.fars = center - reach + i, 0
        holder.scale += (abs(4096 * v - mean) - holder.scale) // age
        return v
