-- What the dissector shows, and what it takes from Wireshark's own
local proto = Proto("oai_bridge", "oai-bridge NRPPa extension")
local f = proto.fields
f.codebook_id = ProtoField.uint16("oai_bridge.codebook_id", "Codebook id")
f.site = ProtoField.string("oai_bridge.site", "Site")
f.layout = ProtoField.string("oai_bridge.layout", "Layout")
f.epochs = ProtoField.uint16("oai_bridge.epochs", "Epochs")
f.period = ProtoField.uint16("oai_bridge.period", "Period (slots)")
f.number = ProtoField.bytes("oai_bridge.number", "Mixed-radix number")
f.epoch = ProtoField.uint16("oai_bridge.epoch", "Epoch")
f.after_slots = ProtoField.uint32("oai_bridge.after_slots", "Slots after the time stamp")
f.status = ProtoField.string("oai_bridge.status", "Status")
f.reason = ProtoField.string("oai_bridge.reason", "Reason")
f.color = ProtoField.uint16("oai_bridge.color", "Colour")
f.bin = ProtoField.int32("oai_bridge.bin", "Native bin")
f.k = ProtoField.uint8("oai_bridge.k", "UL-RTOA step k")
f.rtoa = ProtoField.uint24("oai_bridge.rtoa", "UL-RTOA")
f.not_heard = ProtoField.uint16("oai_bridge.not_heard", "Not heard by TRP")
f.saturated = ProtoField.uint16("oai_bridge.saturated", "Time out of range at TRP")
f.ues = ProtoField.uint16("oai_bridge.ues", "UEs")
f.ue = ProtoField.uint32("oai_bridge.ue", "UE's measurement id")
f.key_frame = ProtoField.bool("oai_bridge.stream.key_frame", "Key frame")
f.stream_id = ProtoField.uint32("oai_bridge.stream.id", "Stream (65536 is a group's)")
f.sequence = ProtoField.uint16("oai_bridge.stream.sequence", "Place in the stream")
f.content = ProtoField.bytes("oai_bridge.stream.code", "Range code")
f.before_slots = ProtoField.int64("oai_bridge.before_slots", "Slots before the time stamp")
f.frame = ProtoField.uint16("oai_bridge.request.frame", "Native values of frame")
f.slot = ProtoField.uint16("oai_bridge.request.slot", "Slot")
f.cycles_back = ProtoField.uint16("oai_bridge.request.cycles_back", "Cycles back")
f.asked = ProtoField.uint16("oai_bridge.request.epochs", "Epochs asked for")
f.key_frame_for = ProtoField.uint16("oai_bridge.request.key_frame", "Key frame, for unread report")

local malformed = ProtoExpert.new(
    "oai_bridge.malformed", "Damaged extension", expert.group.MALFORMED, expert.severity.ERROR)
local unknown = ProtoExpert.new(
    "oai_bridge.unknown_codebook",
    "Unknown codebook or gNB: name its file to 'oai-bridge export wireshark'",
    expert.group.UNDECODED, expert.severity.NOTE)
local out_of_step = ProtoExpert.new(
    "oai_bridge.no_key_frame", "Not readable: the stream is out of step, and needs a key frame",
    expert.group.SEQUENCE, expert.severity.WARN)
proto.experts = { malformed, unknown, out_of_step }

local pdu_field = Field.new("nrppa.NRPPA_PDU")
local procedure_field = Field.new("nrppa.procedureCode")
local trp_field = Field.new("nrppa.tRP_ID")
local id_field = Field.new("nrppa.Measurement_ID")
local transaction_field = Field.new("nrppa.nrppatransactionID")

-- A packet can hold several messages and TRPs; ours is the one that was dissected last.
local function latest(field)
    local found = { field() }
    return #found > 0 and found[#found].value or nil
end
