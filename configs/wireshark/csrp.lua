-- Dissects switchd's CSRP, version 1. docs/reservation.md has the layout.
--
--   tshark -X lua_script:csrp.lua -r capture.pcapng -V
--
-- or copy it into Wireshark's folder of personal Lua plugins.

local csrp = Proto("csrp", "Consistent Stream Reservation Protocol")

local ETHER_TYPE, PREFIX, PROTOCOL = 0x88b7, 0x025d01, 1
local REQUEST, REPORT = 1, 3
local TYPES = { "Request", "Final Decision", "Report", "Notice withdrawn", "Report withdrawn" }

local fields = {
    version = ProtoField.uint8("csrp.version", "Version"),
    bridge = ProtoField.bool("csrp.bridge", "From a bridge", 8, nil, 0x01),
    sequence = ProtoField.uint64("csrp.sequence", "Sequence number"),
    type = ProtoField.uint8("csrp.type", "Record", base.DEC, TYPES),
    stream = ProtoField.uint64("csrp.stream_id", "Stream id", base.HEX),
    round = ProtoField.uint32("csrp.round", "Round"),
    wait = ProtoField.uint16("csrp.wait_ms", "Wait, ms"),
    cut = ProtoField.bool("csrp.cut", "The lists are cut", 8, nil, 0x01),
    final = ProtoField.bool("csrp.final", "The decision is carried out", 8, nil, 0x02),
    yes = ProtoField.ether("csrp.yes", "Receives"),
    no = ProtoField.ether("csrp.no", "Does not receive"),
}
csrp.fields = fields

local function dissect_lists(bytes, at, tree)
    tree:add(fields.cut, bytes(at, 1))
    tree:add(fields.final, bytes(at, 1))
    local yes, no = bytes(at + 1, 1):uint(), bytes(at + 2, 1):uint()
    for index = 0, yes + no - 1 do
        tree:add(index < yes and fields.yes or fields.no, bytes(at + 3 + 6 * index, 6))
    end
end

local function dissect_record(kind, body, tree)
    tree:add(fields.stream, body(0, 8))
    if kind > REPORT then return end
    tree:add(fields.round, body(8, 4))
    if kind == REPORT then return dissect_lists(body, 12, tree) end
    tree:add(fields.wait, body(12, 2))
    if kind ~= REQUEST then dissect_lists(body, 14, tree) end
end

local ether_types = DissectorTable.get("ethertype")
local others = ether_types:get_dissector(ETHER_TYPE)

function csrp.dissector(bytes, packet, root)
    if bytes:len() < 15 or bytes(0, 3):uint() ~= PREFIX or bytes(3, 2):uint() ~= PROTOCOL then
        return others:call(bytes, packet, root)
    end
    packet.cols.protocol = "CSRP"
    local tree = root:add(csrp, bytes())
    tree:add(fields.version, bytes(5, 1))
    if bytes(5, 1):uint() ~= 1 then return end
    tree:add(fields.bridge, bytes(6, 1))
    tree:add(fields.sequence, bytes(7, 8))
    local at, names = 15, {}
    while at < bytes:len() and bytes(at, 1):uint() ~= 0 do
        local kind, length = bytes(at, 1):uint(), bytes(at + 1, 2):uint()
        local record = tree:add(fields.type, bytes(at, 1)):set_len(3 + length)
        if TYPES[kind] then dissect_record(kind, bytes(at + 3, length):tvb(), record) end
        names[#names + 1] = TYPES[kind] or "Unknown"
        at = at + 3 + length
    end
    packet.cols.info = #names == 0 and "Hello" or table.concat(names, ", ")
end

ether_types:add(ETHER_TYPE, csrp)
