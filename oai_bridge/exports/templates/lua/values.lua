-- The extension's values from aligned PER, with only the canonical encoding accepted
local KINDS = { [0] = "wideColor", "native", "colors", "bins", "colorBatch", "binBatch" }
local ADDED = { [0] = "colorGroup", "binGroup", "streamKey", "streamNext", "nativeAnswer" }
local REASONS = { [0] = "no_codebook", "outside_alphabet", "outside_support", "not_heard" }
local NOT_HEARD, MAX_EPOCH = 0xFFFFFF, 4095

local Cursor = {}
Cursor.__index = Cursor

function Cursor:bits(count, most)
    if count == 0 then return 0 end
    if self.at + count > 8 * self.tvb:len() then error("it ends early", 0) end
    local value = self.tvb():bitfield(self.at, count)
    if most and value > most then error("a bad value at bit " .. self.at, 0) end
    self.at = self.at + count
    return value
end

function Cursor:octets(count, most)
    self:bits(-self.at % 8, 0)
    return self:bits(8 * count, most)
end

function Cursor:length()
    local length = self:octets(1, 0xBF)
    if length < 128 then return length end
    length = (length - 128) * 256 + self:octets(1)
    if length < 128 then error("a length is padded", 0) end
    return length
end

function Cursor:native(listed)
    local native = { reason = REASONS[self:bits(3, #REASONS)] }
    native.k = self:bits(3, 5)
    for i = 1, listed and self:bits(6) + 1 or 1 do native[i] = self:octets(3) end
    return native
end

-- A list of gaps or native epochs, as a table by epoch
function Cursor:by_epoch(lowest, count, read)
    local items = {}
    for _ = 0, self:octets(2, MAX_EPOCH) do
        local epoch = self:octets(2, count - 1)
        if epoch < lowest then error("its epochs are out of order", 0) end
        items[epoch], lowest = read(), epoch + 1
    end
    return items
end

function Cursor:batch(value)
    local gaps, natives, window = self:bits(1), self:bits(1), self:bits(1)
    value.count = self:octets(2, MAX_EPOCH) + 1
    value.period = self:octets(2)
    if gaps == 1 then
        value.gaps = self:by_epoch(1, value.count, function() return self:octets(2) end)
    end
    if natives == 1 then
        value.natives = self:by_epoch(0, value.count, function() return self:native(true) end)
    end
    if window == 1 then
        value.lowest = self:octets(2) - 32768
        if value.holds == "colors" and value.lowest < 0 then error("no colour is negative", 0) end
        value.radix = self:octets(2) + 1
    end
    return self:length()
end

function Cursor:kind()
    if self:bits(1) == 0 then return "color" end
    if self:bits(1) == 0 then return KINDS[self:bits(3, #KINDS)] end
    local kind = ADDED[self:bits(7)] or error("an alternative of a later release", 0)
    for _ = 1, 2 do
        if self:length() ~= self.tvb:len() - self.at / 8 then error("a length is wrong", 0) end
    end
    return kind
end

function Cursor:list(count)
    local octets = {}
    for i = 1, count do octets[i] = self:octets(1) end
    return octets
end

local function read_result(cursor)
    local value = { codebook_id = cursor:octets(2), count = 1, gaps = {}, natives = {} }
    local kind = cursor:kind()
    value.kind, value.others = kind, {}
    if kind == "color" then
        value.color = cursor:bits(7)
    elseif kind == "wideColor" then
        value.color = cursor:octets(2, 65535 - 128) + 128
    elseif kind == "native" then
        value.natives[0] = cursor:native(false)
    elseif kind:match("^stream") or kind == "nativeAnswer" then
        value.content = cursor:list(cursor.tvb:len() - math.floor(cursor.at / 8))
    else
        value.holds = kind:match("^color") and "colors" or "bins"
        for i = 1, kind:match("Group") and cursor:octets(2, MAX_EPOCH - 1) + 1 or 0 do
            value.others[i] = cursor:octets(2) + 1
        end
        value.number = cursor:list(kind == value.holds and cursor:bits(3) + 1 or cursor:batch(value))
        if value.count % (#value.others + 1) ~= 0 then error("its UEs' epochs are uneven", 0) end
    end
    if cursor.at ~= 8 * cursor.tvb:len() then error("stray bytes follow it", 0) end
    return value
end

-- Its list holds the epochs after the first.
local function read_request(cursor)
    local extended, present, after_slots = cursor:bits(1), {}, 0
    local request = { frame = cursor:octets(2, 1023) }
    request.slot = cursor:bits(7, 79)
    request.cycles_back = cursor:octets(2)
    for i = 1, extended == 1 and cursor:bits(7, 63) + 1 or 0 do present[i] = cursor:bits(1) end
    for i, is_there in ipairs(present) do
        local length = is_there == 1 and cursor:length()
        local stop = length and cursor.at + 8 * length
        if length and i == 1 then
            request.slot = request.slot + 80 * (cursor:bits(3, 6) + 1)
            cursor:octets(0)
        elseif length and i == 2 then
            for other = 1, cursor:octets(2, 510) + 1 do
                local id = cursor:octets(2) + 1
                after_slots = after_slots + cursor:octets(2)
                request[other] = { id = id, after_slots = after_slots }
            end
        elseif length and i == 3 then
            request.unread = cursor:octets(2, 32767)
        elseif length then
            cursor:list(length) -- of a later release
        end
        if length and cursor.at ~= stop then error("a length is wrong", 0) end
    end
    return request
end
