-- Layouts per_trp, packed and packed_native

-- Divide the big-endian octets by the radix, and give the remainder.
local function pop_digit(number, radix)
    local rest = 0
    for i = 1, radix > 1 and #number or 0 do
        rest = rest * 256 + number[i]
        number[i], rest = math.floor(rest / radix), rest % radix
    end
    if number[1] == 0 then table.remove(number, 1) end
    return rest
end

local function of_trp(trp_id)
    return trp_id and " (TRP " .. trp_id .. ")" or ""
end

local function show_native(tree, native, trps)
    tree:add(f.status, "fallback")
    tree:add(f.reason, native.reason)
    tree:add(f.k, native.k)
    for i, rtoa in ipairs(native) do
        local remark = rtoa == NOT_HEARD and ": not heard" or ""
        tree:add(f.rtoa, rtoa):append_text(of_trp(trps[i]) .. remark)
        if rtoa == NOT_HEARD and trps[i] then tree:add(f.not_heard, trps[i]):set_generated() end
    end
end

local function mark_silent(tree, item, color, alphabet, radix, trp_id)
    if alphabet and alphabet.silent and color + 1 == radix then
        item:append_text(": not heard")
        tree:add(f.not_heard, trp_id):set_generated()
    end
end

local function show_per_trp(tree, tvb, value)
    tree:add(f.layout, "per_trp")
    if not value.color then return show_native(tree, value.natives[0], { latest(trp_field) }) end
    local alphabet, trp_id, radix = alphabets.colors[value.codebook_id], latest(trp_field), nil
    for first, gnb in pairs(alphabet or {}) do
        for i, own in ipairs(type(first) == "number" and gnb.trps or {}) do
            radix = own == trp_id and gnb.radices[i] or radix
        end
    end
    tree:add(f.status, "coded")
    mark_silent(tree, tree:add(f.color, tvb(2), value.color), value.color, alphabet, radix, trp_id)
end

local function show_packed(tree, tvb, value)
    local alphabet = alphabets[value.holds][value.codebook_id]
    local gnb = alphabet and alphabet[latest(trp_field)]
    local digit_field = value.holds == "colors" and f.color or f.bin
    local ue_after_slots, after_slots, coded = 0, 0, false
    local per_ue = math.floor(value.count / (#value.others + 1))
    tree:add(f.layout, value.holds == "colors" and "packed" or "packed_native")
    if alphabet then tree:add(f.site, alphabet.site):set_generated() end
    tree:add(f.epochs, value.count)
    tree:add(f.ues, #value.others + 1)
    if value.period then tree:add(f.period, value.period) end
    if #value.number > 0 then tree:add(f.number, tvb(tvb:len() - #value.number)) end
    for epoch = 0, value.count - 1 do
        local branch = tree:add(f.epoch, epoch)
        if epoch % per_ue == 0 then
            ue_after_slots = ue_after_slots + (value.gaps[epoch] or 0)
            after_slots = ue_after_slots
        else
            after_slots = after_slots + (value.gaps[epoch] or value.period)
        end
        local ue = value.others[math.floor(epoch / per_ue)] or latest(id_field)
        if ue then branch:add(f.ue, ue) end
        branch:add(f.after_slots, after_slots)
        if value.natives[epoch] then
            show_native(branch, value.natives[epoch], gnb and gnb.trps or {})
        else
            coded = true
            branch:add(f.status, "coded")
            for i, radix in ipairs(gnb and gnb.radices or {}) do
                local digit = pop_digit(value.number, value.radix or radix)
                digit = digit + (value.lowest or alphabet.lowest)
                digit = digit_field == f.color and digit % radix or digit
                local item = branch:add(digit_field, digit):append_text(of_trp(gnb.trps[i]))
                mark_silent(branch, item, digit, alphabet, radix, gnb.trps[i])
            end
        end
    end
    if coded and not gnb then
        tree:add_proto_expert_info(unknown)
    elseif gnb and table.concat(value.number):match("[1-9]") then
        error("its number is too large for the codebook", 0)
    end
end
