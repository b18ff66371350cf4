-- Layout stream, and answers. Wireshark dissects a packet again whenever it shows it, so each
-- message is decoded once, in the capture's order, and its numbers are kept as text.
local streams, kept = {}, {}

function proto.init()
    streams, kept = {}, {}
end

-- Wireshark has not read the time stamp yet, since it follows the value.
local function stamp_slots(tvb, numerology)
    local trps = { trp_field() }
    local cursor = setmetatable({ tvb = trps[#trps].source }, Cursor)
    cursor.at = 8 * (tvb:offset() + tvb:len()) + 3
    local frame, own = cursor:octets(2, 1023), cursor:bits(3, 4)
    local slot = own < 4 and cursor:bits(4 + own)
    if not slot then -- an extension IE: 119 at 480 kHz, or 120 at 960 kHz
        own = cursor:octets(2) - 114
        cursor:octets(2)
        slot = cursor:octets(2)
    end
    return frame * 10 * 2 ^ numerology + floor(slot * 2 ^ (numerology - own))
end

local function decoder_for(alphabet, gnb, most_slots)
    return new_decoder(#gnb.trps, latest(id_field), most_slots, 10240 * 2 ^ alphabet.numerology)
end

local function decode_once(tvb, value, pinfo, alphabet, gnb)
    local id, sequence = latest(id_field), latest(transaction_field)
    local place = table.concat({ pinfo.number, #{ trp_field() }, tvb:offset() }, " ")
    if kept[place] then return kept[place] end
    local name = table.concat({ tostring(pinfo.src), gnb.trps[1], id, value.codebook_id }, " ")
    local stream, is_key, numbers = streams[name], value.kind == "streamKey", nil
    if is_key or (stream and stream.awaited == sequence) then
        local stamp = stamp_slots(tvb, alphabet.numerology)
        stream = is_key and decoder_for(alphabet, gnb, id == 65536 and 4096 or 1) or stream
        streams[name] = nil
        numbers = stream:try(value.content, is_key, stamp)
        stream.awaited, streams[name] = (sequence + 1) % 32768, numbers and stream
    end
    for i, number in ipairs(numbers or {}) do numbers[i] = ("%.0f"):format(number) end
    kept[place] = table.concat(numbers or {}, " ")
    return kept[place]
end

local function show_epochs(tree, numbers, trps, value_field, pinfo, title)
    local width = #trps + 2
    local count = floor(#numbers / width)
    tree:add(f.epochs, count)
    pinfo.cols.info:append((" [%s, epochs %d]"):format(title, count))
    for epoch = 0, count - 1 do
        local branch, at = tree:add(f.epoch, epoch), epoch * width
        branch:add(f.ue, numbers[at + 1])
        branch:add(f.before_slots, Int64(("%.0f"):format(numbers[at + 2])))
        for i, trp_id in ipairs(trps) do
            local number = numbers[at + 2 + i]
            if number < VALUE_LIMIT then
                branch:add(value_field, number):append_text(of_trp(trp_id))
            else
                branch:add(number == VALUE_LIMIT and f.not_heard or f.saturated, trp_id)
            end
        end
    end
end

local function show_content(tree, tvb, value)
    if #value.content > 0 then tree:add(f.content, tvb(tvb:len() - #value.content)) end
end

local function show_stream(tree, tvb, value, pinfo)
    local alphabet, numbers = alphabets.bins[value.codebook_id], {}
    local gnb = alphabet and alphabet[latest(trp_field)]
    local title = value.kind == "streamKey" and "stream, key frame" or "stream"
    tree:add(f.layout, "stream")
    if alphabet then tree:add(f.site, alphabet.site):set_generated() end
    tree:add(f.key_frame, tvb(2, 2), value.kind == "streamKey")
    tree:add(f.stream_id, latest(id_field)):set_generated()
    tree:add(f.sequence, latest(transaction_field)):set_generated()
    show_content(tree, tvb, value)
    for word in (gnb and decode_once(tvb, value, pinfo, alphabet, gnb) or ""):gmatch("%S+") do
        numbers[#numbers + 1] = tonumber(word)
    end
    if #numbers > 0 then return show_epochs(tree, numbers, gnb.trps, f.bin, pinfo, title) end
    pinfo.cols.info:append((" [%s, not read]"):format(title))
    if gnb and value.kind == "streamKey" then error("its key frame fails the checks", 0) end
    tree:add_proto_expert_info(gnb and out_of_step or unknown)
end

-- An answer names no site, but only the right number of TRPs passes its checks.
local function show_answer(tree, tvb, value, pinfo)
    local tried = false
    tree:add(f.layout, "answer")
    tree:add(f.k, tvb(1, 1))
    show_content(tree, tvb, value)
    for _, alphabet in pairs(alphabets.bins) do
        local gnb = alphabet[latest(trp_field)]
        local stamp = gnb and stamp_slots(tvb, alphabet.numerology)
        local numbers = gnb and decoder_for(alphabet, gnb, 512):try(value.content, true, stamp)
        if numbers then return show_epochs(tree, numbers, gnb.trps, f.rtoa, pinfo, "answer") end
        tried = tried or gnb
    end
    local cause = tried and "The answer is damaged, or of a site that this script does not know"
    if cause then return tree:add_proto_expert_info(unknown, cause) end
    tree:add_proto_expert_info(unknown)
end
