-- The decoder of the stream code, with the names of the wire-format page. Its numbers stay below
-- 2^53, so they are exact in Lua's floats, and "%" is never negative.
local floor, abs = math.floor, math.abs
local VALUE_LIMIT, TIME_LIMIT = 2 ^ 21, 2 ^ 46 -- VALUE_LIMIT itself stands for "not heard"
local TAILS = { [0] = 32768, 22152, 13730, 8138, 4792, 2872, 1773, 1131, 746, 507, 355, 254, 187 }
local UNSOUND = {} -- the error of a message that fails a check

local function require_that(holds)
    if not holds then error(UNSOUND) end
end

local function clamp(x, low, high)
    return x < low and low or x > high and high or x
end

local Decoder = {}
Decoder.__index = Decoder

local function new_decoder(trps, stream_id, most_slots, cycle)
    return setmetatable({ trps = trps, id = stream_id, most = most_slots, cycle = cycle }, Decoder)
end

function Decoder:shift_octet()
    self.at = self.at + 1
    require_that(self.at <= #self.content + 4)
    self.code = 256 * self.code + (self.content[self.at] or 0)
end

function Decoder:point(total)
    self.unit = floor(self.range / total)
    local p = floor(self.code / self.unit)
    require_that(p < total)
    return p
end

function Decoder:take(start, size)
    self.code, self.range = self.code - self.unit * start, self.unit * size
    while self.range < 2 ^ 32 do
        self:shift_octet()
        self.range = self.range * 256
    end
end

function Decoder:uniform(total)
    local p = self:point(total)
    self:take(p, 1)
    return p
end

-- A context is named by a word and an index, which may be a condition.
function Decoder:flag(name, index)
    self.contexts[name] = self.contexts[name] or {}
    local context = self.contexts[name][index or false] or { no = 0, yes = 0 }
    self.contexts[name][index or false] = context
    local total, split = 2 * (context.no + context.yes + 1), 2 * context.no + 1
    local bit = self:point(total) >= split
    if bit then self:take(split, total - split) else self:take(0, split) end
    if bit then context.yes = context.yes + 1 else context.no = context.no + 1 end
    if total >= 1024 then context.no, context.yes = floor(context.no / 2), floor(context.yes / 2) end
    return bit
end

function Decoder:number(name)
    local node = 1
    for _ = 1, 6 do node = 2 * node + (self:flag(name, node) and 1 or 0) end
    if node == 64 then return 0 end
    require_that(node - 64 <= 47)
    local negative, x, left = self:flag(name, 0), 1, node - 65
    while left > 0 do
        local bits = math.min(left, 16)
        left, x = left - bits, x * 2 ^ bits + self:uniform(2 ^ bits)
    end
    return floor(negative and -x or x)
end

function Decoder:fold(x)
    self.check = (40503 * self.check + x) % 65521
end

function Decoder:next_time(clock, name)
    return clock.time
        + (self:flag(name, 0) and clock.step or self:flag(name, 1) and clock.older
            or self:number("time"))
end

local function set_clock(clock, time)
    if time - clock.time ~= clock.step then clock.older, clock.step = clock.step, time - clock.time end
    clock.time = time
    require_that(abs(time) < TIME_LIMIT)
end

function Decoder:who_and_when()
    local now, previous, place, known = self.clock.time, self.previous, 0, false
    if previous and self:flag("expected") then
        place, known = previous.next, true
    elseif previous then
        place = self.used - self:number("who")
        require_that(place >= 0 and place <= self.used and place < self.most)
        known = place < self.used and not self:flag("replaced")
        previous.next = place
    end
    local slot = self.slots[place]
    if known then
        local is_now = self:flag("is_now", slot.time + slot.step == now)
        set_clock(slot, is_now and now or self:next_time(slot, "epoch_step"))
    else
        slot = { next = place, age = 1, follow = 12, step = 0, older = 0 }
        slot.id = (previous and previous.id or self.id) + self:number("who")
        slot.time = now - self:number("time")
        require_that(slot.id >= 1 and slot.id <= 65536 and abs(slot.time) < TIME_LIMIT)
        slot.lead, slot.pair = { scale = 2048 }, { scale = 2048 }
        for i = 1, self.trps do slot[i] = { level = 0, drift = 0, scale = 2048, fars = 0 } end
    end
    self.slots[place], self.previous, self.used = slot, slot, math.max(self.used, place + 1)
    return slot
end

local function below(i, count, edge, scale)
    if i == 0 or i == count then return i == 0 and 0 or 65536 + count end
    local d = edge + 4096 * i
    local z = math.min(floor(512 * abs(d) / scale), 3071)
    local j = floor(z / 256)
    local tail = TAILS[j] - floor((TAILS[j] - TAILS[j + 1]) * (z % 256) / 256)
    return i + (d < 0 and tail or 65536 - tail)
end

function Decoder:predicted(track, mean, owner, age)
    local scale, center = clamp(owner.scale - 256, 768, 2 ^ 22), floor((mean + 2048) / 4096)
    local reach = floor(5 * scale / 4096) + 1
    if self:flag("far", track.fars > 0) then
        local x = self:number("excess")
        track.fars = math.min(track.fars + 1, 2)
        return center + x + (x > 0 and reach or -reach)
    end
    local count, edge = 2 * reach + 1, 4096 * (center - reach) - 2048 - mean
    local p, i, above = self:point(65536 + count), 0, count
    while above - i > 1 do
        local middle = floor((i + above) / 2)
        if below(middle, count, edge, scale) <= p then i = middle else above = middle end
    end
    local start, v = below(i, count, edge, scale), center - reach + i
    self:take(start, below(i + 1, count, edge, scale) - start)
    track.fars = 0
    owner.scale = owner.scale + floor((abs(4096 * v - mean) - owner.scale) / age)
    return v
end

local function follow(t, v, common, limit)
    t.level = t.level + common
    if not t.was_absent and (t.fars == 2 or not t.known) then
        t.level, t.drift, t.known = 4096 * v, 0, true
    elseif not t.was_absent then
        local e = clamp(4096 * v - t.level, -limit, limit)
        t.level, t.drift = t.level + floor(3 * e / 8), t.drift + floor(e / 16)
    end
    t.drift = t.drift - floor(t.drift / 32)
    t.level = clamp(t.level + t.drift, -2 ^ 33, 2 ^ 33)
end

function Decoder:values(slot, numbers)
    local all, errors, common, before, first = self:flag("all_heard"), {}, 0, 0, #numbers
    slot.age = math.min(slot.age + 1, 12)
    for _, t in ipairs(slot) do
        t.was_absent = not all and self:flag("absent", t.was_absent)
        if not t.was_absent and not t.known then
            before = before + self:number("first")
        elseif not t.was_absent then
            local rank = #errors
            local shift = rank == 1 and floor(common * slot.follow / 16) or common
            local owner = rank == 0 and slot.lead or rank == 1 and slot.pair or t
            before = self:predicted(t, t.level + shift, owner, slot.age)
            local e, at = 4096 * before - t.level, rank + 1
            if rank == 1 and common ~= 0 and e ~= shift then
                slot.follow = clamp(slot.follow + ((e > shift) == (common > 0) and 1 or -1), 0, 16)
            end
            while at > 1 and errors[at - 1] > e do errors[at], at = errors[at - 1], at - 1 end
            errors[at] = e
            common = floor((errors[floor(rank / 2) + 1] + errors[floor((rank + 1) / 2) + 1]) / 2)
        end
        require_that(abs(before) < VALUE_LIMIT)
        numbers[#numbers + 1] = not t.was_absent and before
            or VALUE_LIMIT + (self:flag("saturated") and 1 + self:uniform(2) or 0)
        self:fold(numbers[#numbers])
    end
    local limit = (#errors < 2 and slot.lead or slot.pair).scale + 2048
    for i, t in ipairs(slot) do follow(t, numbers[first + i], #errors < 2 and 0 or common, limit) end
end

-- For each epoch: its UE, its slots before the time stamp, and its values
function Decoder:message(content, is_key, stamp)
    self.content, self.at, self.code, self.range = content, 0, 0, 2 ^ 40
    for _ = 1, 5 do self:shift_octet() end
    if is_key then
        self.contexts, self.slots, self.used, self.previous, self.check = {}, {}, 0, nil, 0
        self.clock = { time = stamp, step = 0, older = 0 }
    else
        set_clock(self.clock, self:next_time(self.clock, "message_step"))
        require_that((self.clock.time - stamp) % self.cycle == 0)
    end
    local numbers, now = {}, self.clock.time
    repeat
        require_that(#numbers < 4096 * (self.trps + 2))
        local slot = self:who_and_when()
        self:fold(slot.id)
        self:fold(slot.time)
        numbers[#numbers + 1] = slot.id
        numbers[#numbers + 1] = now - slot.time
        self:values(slot, numbers)
    until not self:flag("more", slot.time == now)
    require_that(self:uniform(65521) == self.check and self.at == #content + 4)
    return numbers
end

-- The same, or nil if the message fails a check
function Decoder:try(content, is_key, stamp)
    local ok, result = pcall(self.message, self, content, is_key, stamp)
    if not ok and result ~= UNSOUND then error(result, 0) end
    return ok and result or nil
end
