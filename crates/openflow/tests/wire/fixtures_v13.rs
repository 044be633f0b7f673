//! Bodies laid out from the structures of OpenFlow 1.3.

use switchd_openflow::message::Field::*;
use switchd_openflow::message::*;

use crate::fixtures::*;
use crate::notation::*;

const PORT: &str = "00000003 _4 020000000001 _2 eth0/16 00000020 00000004 \
                    00002820 00000080 0000c001 _4 000f4240 00989680";
/// Only the ingress port, 3.
const MATCH: &str = "0001 000c 80000004 00000003 _4";
/// [`AGE`] on the wire.
const AGED: &str = "00000005 00000006";

pub fn all() -> Vec<Fixture> {
    [switch(), ports(), flows(), packets(), groups(), meters()].concat()
}

fn switch() -> Vec<Fixture> {
    let features = Features {
        datapath_id: 1,
        buffers: 256,
        tables: 254,
        auxiliary_id: 1,
        capabilities: 0x4f,
        ..Features::default()
    };
    let masks = AsyncMasks { packet_in: [1, 2], port_status: [3, 4], flow_removed: [5, 6] };
    let masks_body = "_3 01 _3 02 _3 03 _3 04 _3 05 _3 06";
    let stats = TableStats { table_id: 1, active: 2, lookups: 7, matches: 8, ..<_>::default() };
    let tables = vec![TableFeatures {
        table_id: 1,
        name: "main".into(),
        metadata: [1, 2],
        config: 3,
        max_entries: 1024,
        properties: vec![
            (0, Property::Types(vec![1, 4])),
            (2, Property::Tables(vec![2, 3])),
            (7, Property::Types(vec![0])),
            (8, Property::Fields(vec![(InPort, false), (EthDst, true)])),
            (0xfffe, Property::Other(bytes("00abcdef 00000001"))),
        ],
    }];
    let tables_body = "000c _6 0080 01 _5 main/32 _7 01 _7 02 00000003 00000400 \
                       0000 000c 00010004 00040004 _4  0002 0006 0203 _2  0007 0008 00000004 \
                       0008 000c 80000004 8000070c _4  fffe 000c 00abcdef 00000001 _4";
    let refused = "0414 0008 00000001";
    vec![
        (1, format!("0001 000a {refused}"), Message::Error(Error::IS_SLAVE, bytes(refused))),
        (6, "_7 01 00000100 fe 01 _2 0000004f _4".into(), Message::FeaturesReply(features)),
        (17, "01 _3 00000003".into(), Message::TableMod(1, 3)),
        (18, "000c _6".into(), request(Query::TableFeatures(vec![]))),
        (18, tables_body.into(), request(Query::TableFeatures(tables.clone()))),
        (19, tables_body.into(), reply(Answer::TableFeatures(tables))),
        (19, format!("0003 _6 01 _3 00000002 {COUNTED}"), reply(Answer::Tables(vec![stats]))),
        (24, "00000000 _4 _7 09".into(), Message::RoleRequest(None, 9)),
        (24, "00000002 _4 _7 09".into(), Message::RoleRequest(Some(Role::Master), 9)),
        (25, "00000003 _4 _7 09".into(), Message::RoleReply(Role::Slave, 9)),
        (26, "".into(), Message::GetAsyncRequest),
        (27, masks_body.into(), Message::GetAsyncReply(masks)),
        (28, masks_body.into(), Message::SetAsync(masks)),
    ]
}

fn ports() -> Vec<Fixture> {
    let port = PortDesc {
        number: 3,
        mac: MAC,
        name: "eth0".into(),
        config: port_config::NO_FWD,
        state: 4,
        features: [0x2820, 0x80, 0xc001, 0],
        speeds_kbps: [1_000_000, 10_000_000],
    };
    let change = PortMod { number: 3, mac: MAC, config: 1, mask: 5, advertise: 0x820 };
    let queue = QueueDesc { id: 2, port: 3, min_rate: Some(500), max_rate: Some(750) };
    vec![
        (12, format!("02 _7 {PORT}"), Message::PortStatus(2, port.clone())),
        (
            16,
            "00000003 _4 020000000001 _2 _3 01 _3 05 00000820 _4".into(),
            Message::PortMod(change),
        ),
        (18, "0004 _6 ffffffff _4".into(), request(Query::Ports(port::ANY))),
        (18, "0005 _6 00000003 00000002".into(), request(Query::Queues(3, 2))),
        (18, "000d 0001 _4".into(), Message::MultipartRequest(Query::PortDescriptions, true)),
        (19, format!("0004 _6 00000003 _4 {PORT_COUNTERS} {AGED}"), port_stats(AGE)),
        (19, format!("0005 _6 00000003 00000002 _7 08 _7 07 _7 09 {AGED}"), queue_stats(AGE)),
        (19, format!("000d _6 {PORT}"), reply(Answer::PortDescriptions(vec![port]))),
        (22, "00000003 _4".into(), Message::QueueConfigRequest(3)),
        (
            23,
            "00000003 _4 00000002 00000003 0030 _6 0001 0010 _4 01f4 _6 0002 0010 _4 02ee _6"
                .into(),
            Message::QueueConfigReply(3, vec![queue]),
        ),
    ]
}

fn flows() -> Vec<Fixture> {
    let pattern = vec![exact(InPort, 3)];
    let removed = FlowStats {
        table_id: 1,
        duration: AGE,
        priority: 100,
        idle_timeout: 10,
        hard_timeout: 20,
        cookie: 9,
        count: COUNT,
        pattern: pattern.clone(),
        ..FlowStats::default()
    };
    let selector =
        Selector { table_id: 1, out_port: 4, out_group: 6, cookie: 9, cookie_mask: 15, pattern };
    let selected = format!("_6 01 _3 00000004 00000006 _4 _7 09 _7 0f {MATCH}");
    let flow = FlowStats { flags: 1, instructions: vec![Instruction::Goto(2)], ..removed.clone() };
    let pattern = vec![
        exact(EthType, 0x86dd),
        masked(Ipv6Dst, 0xfe80 << 112, 0xffc0 << 112),
        exact(PbbIsid, 0x01_0203),
    ];
    let change = FlowMod {
        command: FlowCommand::ModifyStrict,
        selector: Selector { pattern, ..selector.clone() },
        priority: 100,
        idle_timeout: 10,
        hard_timeout: 20,
        buffer_id: None,
        flags: 0x11,
        instructions: vec![
            Instruction::Meter(7),
            Instruction::Apply(vec![Action::PopVlan]),
            Instruction::Clear,
            Instruction::Write(vec![Action::Group(6)]),
            Instruction::WriteMetadata { value: 1, mask: 3 },
            Instruction::Goto(2),
        ],
    };
    vec![
        (
            11,
            format!("_7 09 0064 03 01 {AGED} 000a 0014 {COUNTED} {MATCH}"),
            Message::FlowRemoved(3, removed),
        ),
        (
            14,
            "_7 09 _7 0f 01 02 000a 0014 0064 ffffffff 00000004 00000006 0011 _2 \
             0001 0035 80000a02 86dd 80003720 fe80 _14 ffc0 _14 80004a03 010203 _3 \
             0006 0008 00000007  0004 0010 _4 0012 0008 _4  0005 0008 _4 \
             0003 0010 _4 0016 0008 00000006  0002 0018 _4 _7 01 _7 03  0001 0008 02 _3"
                .into(),
            Message::FlowMod(change),
        ),
        (18, format!("0001 {selected}"), request(Query::Flows(selector.clone()))),
        (18, format!("0002 {selected}"), request(Query::Aggregate(selector))),
        (
            19,
            format!(
                "0001 _6 0048 01 _1 {AGED} 0064 000a 0014 0001 _4 _7 09 {COUNTED} {MATCH} \
                 0001 0008 02 _3"
            ),
            reply(Answer::Flows(vec![flow])),
        ),
    ]
}

fn packets() -> Vec<Fixture> {
    let packet = PacketIn {
        buffer_id: NO_BUFFER,
        total_len: 42,
        reason: 2,
        table_id: 1,
        cookie: 9,
        context: vec![exact(InPort, 3)],
        data: bytes(FRAME),
    };
    let (layouts, actions): (Vec<_>, _) = [
        ("0000 0010 fffffffd 0080 _6", Action::Output { port: port::CONTROLLER, max_len: 128 }),
        ("000b 0008 _4", Action::CopyTtlOut),
        ("000c 0008 _4", Action::CopyTtlIn),
        ("000f 0008 40 _3", Action::SetMplsTtl(64)),
        ("0010 0008 _4", Action::DecMplsTtl),
        ("0011 0008 88a8 _2", Action::PushVlan(0x88a8)),
        ("0012 0008 _4", Action::PopVlan),
        ("0013 0008 8847 _2", Action::PushMpls(0x8847)),
        ("0014 0008 0800 _2", Action::PopMpls(0x800)),
        ("0015 0008 00000002", Action::SetQueue(2)),
        ("0016 0008 00000006", Action::Group(6)),
        ("0017 0008 20 _3", Action::SetNwTtl(32)),
        ("0018 0008 _4", Action::DecNwTtl),
        ("0019 0010 80000c02 1064 _6", Action::SetField(VlanVid, 0x1064)),
        ("0019 0010 80004c08 _7 05", Action::SetField(TunnelId, 5)),
        ("001a 0008 88e7 _2", Action::PushPbb(0x88e7)),
        ("001b 0008 _4", Action::PopPbb),
    ]
    .into_iter()
    .unzip();
    let out = format!("ffffffff fffffffd 00a0 _6 {} {FRAME}", layouts.join(" "));
    vec![
        (10, format!("ffffffff 002a 02 01 _7 09 {MATCH} _2 {FRAME}"), Message::PacketIn(packet)),
        (13, out, packet_out(actions, bytes(FRAME))),
    ]
}

fn groups() -> Vec<Fixture> {
    let actions = vec![output(4)];
    let bucket = Bucket { weight: 2, watch_port: 4, watch_group: group::ANY, actions };
    let group = GroupDesc { id: 6, kind: GroupKind::FastFailover, buckets: vec![bucket] };
    let body = "03 _1 00000006 0020 0002 00000004 ffffffff _4 0000 0010 00000004 _8";
    let stats =
        GroupStats { id: 6, references: 2, count: COUNT, duration: AGE, buckets: vec![COUNT] };
    let features = GroupFeatures {
        types: 15,
        capabilities: 7,
        max_groups: [1, 2, 3, 4],
        actions: [5, 6, 7, 8],
    };
    vec![
        (15, format!("0001 {body}"), Message::GroupMod(Command::Modify, group.clone())),
        (18, "0006 _6 fffffffc _4".into(), request(Query::Groups(group::ALL))),
        (18, "0007 _6".into(), request(Query::GroupDescriptions)),
        (18, "0008 _6".into(), request(Query::GroupFeatures)),
        (
            19,
            format!("0006 _6 0038 _2 00000006 00000002 _4 {COUNTED} {AGED} {COUNTED}"),
            reply(Answer::Groups(vec![stats])),
        ),
        (19, format!("0007 _6 0028 {body}"), reply(Answer::GroupDescriptions(vec![group]))),
        (
            19,
            "0008 _6 _3 0f _3 07 _3 01 _3 02 _3 03 _3 04 _3 05 _3 06 _3 07 _3 08".into(),
            reply(Answer::GroupFeatures(features)),
        ),
    ]
}

fn meters() -> Vec<Fixture> {
    let bands = vec![
        Band { rate: 1000, burst: 10, remark: None },
        Band { rate: 500, burst: 5, remark: Some(1) },
    ];
    let meter = MeterConfig { id: 7, flags: 5, bands };
    let body = "0005 00000007 0001 0010 000003e8 0000000a _4 0002 0010 000001f4 00000005 01 _3";
    let stats = MeterStats { id: 7, flows: 2, count: COUNT, duration: AGE, bands: vec![COUNT] };
    let features = MeterFeatures {
        max_meters: 64,
        band_types: 6,
        capabilities: 15,
        max_bands: 2,
        max_color: 1,
    };
    vec![
        (29, format!("0002 {body}"), Message::MeterMod(Command::Delete, meter.clone())),
        (18, "0009 _6 ffffffff _4".into(), request(Query::Meters(ALL_METERS))),
        (18, "000a _6 00000007 _4".into(), request(Query::MeterConfigs(7))),
        (18, "000b _6".into(), request(Query::MeterFeatures)),
        (
            19,
            format!("0009 _6 00000007 0038 _6 00000002 {COUNTED} {AGED} {COUNTED}"),
            reply(Answer::Meters(vec![stats])),
        ),
        (19, format!("000a _6 0028 {body}"), reply(Answer::MeterConfigs(vec![meter]))),
        (19, "000b _6 _3 40 _3 06 _3 0f 02 01 _2".into(), reply(Answer::MeterFeatures(features))),
    ]
}
