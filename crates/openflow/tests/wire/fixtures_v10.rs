//! Bodies laid out from the structures of OpenFlow 1.0.

use switchd_model::Duration;
use switchd_openflow::message::Field::*;
use switchd_openflow::message::*;

use crate::fixtures::*;
use crate::notation::*;

const PORT: &str = "0003 020000000001 eth0/16 00000010 00000001 000002a0 00000040 00000c01 _4";
/// Only the ingress port, 3.
const MATCH: &str = "003ffffe 0003 _34";

pub fn all() -> Vec<Fixture> {
    [ports(), flows(), packets()].concat()
}

fn ports() -> Vec<Fixture> {
    let port = PortDesc {
        number: 3,
        mac: MAC,
        name: "eth0".into(),
        config: port_config::NO_FLOOD,
        state: 1,
        features: [0x2820, 0x40, 0xc001, 0],
        speeds_kbps: [0; 2],
    };
    let features = Features {
        datapath_id: 1,
        buffers: 256,
        tables: 2,
        auxiliary_id: 0,
        capabilities: 0xc7,
        actions: 0xfff,
        ports: vec![port.clone()],
    };
    let change = PortMod { number: port::LOCAL, mac: MAC, config: 2, mask: 18, advertise: 0x820 };
    let queue = QueueDesc { id: 2, min_rate: Some(500), ..QueueDesc::default() };
    vec![
        (
            6,
            format!("_7 01 00000100 02 _3 000000c7 00000fff {PORT}"),
            Message::FeaturesReply(features),
        ),
        (12, format!("02 _7 {PORT}"), Message::PortStatus(2, port)),
        (15, "fffe 020000000001 00000002 00000012 000000a0 _4".into(), Message::PortMod(change)),
        (16, "0004 0000 ffff _6".into(), request(Query::Ports(port::ANY))),
        (16, "0005 0000 fffc _2 00000002".into(), request(Query::Queues(port::ALL, 2))),
        (17, format!("0004 0000 0003 _6 {PORT_COUNTERS}"), port_stats(Duration::ZERO)),
        (17, "0005 0000 0003 _2 00000002 _7 08 _7 07 _7 09".into(), queue_stats(Duration::ZERO)),
        (20, "0003 _2".into(), Message::QueueConfigRequest(3)),
        (
            21,
            "0003 _6 00000002 0018 _2 0001 0010 _4 01f4 _6".into(),
            Message::QueueConfigReply(3, vec![queue]),
        ),
    ]
}

fn flows() -> Vec<Fixture> {
    let pattern = vec![exact(InPort, 3)];
    let selector = Selector { table_id: ALL_TABLES, out_port: 4, pattern, ..Selector::default() };
    let removed = FlowStats {
        duration: AGE,
        priority: 100,
        idle_timeout: 10,
        cookie: 9,
        count: COUNT,
        pattern: selector.pattern.clone(),
        ..FlowStats::default()
    };
    let instructions = vec![Instruction::Apply(vec![output(4)])];
    let flow = FlowStats { table_id: 1, hard_timeout: 20, instructions, ..removed.clone() };
    let change = FlowMod {
        command: FlowCommand::DeleteStrict,
        selector: Selector { cookie: 9, ..selector.clone() },
        priority: 100,
        idle_timeout: 10,
        hard_timeout: 20,
        buffer_id: Some(5),
        flags: 3,
        instructions: vec![],
    };
    let whole = vec![
        exact(InPort, port::LOCAL.into()),
        exact(EthDst, 0x0200_0000_0002),
        exact(EthSrc, 0x0200_0000_0001),
        exact(EthType, 0x800),
        exact(VlanVid, 0x1064),
        exact(VlanPcp, 5),
        exact(IpDscp, 46),
        exact(IpProto, 6),
        masked(Ipv4Src, 0x0a00_0100, 0xffff_ff00),
        exact(Ipv4Dst, 0x0a00_0002),
        exact(TcpSrc, 1024),
        exact(TcpDst, 80),
    ];
    let table = TableStats {
        table_id: 1,
        name: "main".into(),
        wildcards: 0x3f_ffff,
        max_entries: 1024,
        active: 2,
        lookups: 7,
        matches: 8,
    };
    vec![
        (
            11,
            format!("{MATCH} _7 09 0064 01 _1 00000005 00000006 000a _2 {COUNTED}"),
            Message::FlowRemoved(1, removed),
        ),
        (
            14,
            format!("{MATCH} _7 09 0004 000a 0014 0064 00000005 0004 0003"),
            Message::FlowMod(change),
        ),
        (
            14,
            "00000800 fffe 020000000001 020000000002 0064 05 _1 0800 b8 06 _2 0a000100 0a000002 \
             0400 0050  _16 ffffffff ffff 0000  0000 0008 0004 0000"
                .into(),
            add(whole, flow.instructions.clone()),
        ),
        (16, format!("0001 0000 {MATCH} ff _1 0004"), request(Query::Flows(selector.clone()))),
        (16, format!("0002 0000 {MATCH} ff _1 0004"), request(Query::Aggregate(selector))),
        (
            17,
            format!(
                "0001 0000 0060 01 _1 {MATCH} 00000005 00000006 0064 000a 0014 _6 _7 09 {COUNTED} \
                 0000 0008 0004 0000"
            ),
            reply(Answer::Flows(vec![flow])),
        ),
        (
            17,
            format!("0003 0000 01 _3 main/32 003fffff 00000400 00000002 {COUNTED}"),
            reply(Answer::Tables(vec![table])),
        ),
    ]
}

fn packets() -> Vec<Fixture> {
    let packet = PacketIn {
        buffer_id: NO_BUFFER,
        total_len: 42,
        reason: 1,
        context: vec![exact(InPort, 3)],
        data: bytes(FRAME),
        ..PacketIn::default()
    };
    let (layouts, actions): (Vec<_>, _) = [
        ("0000 0008 fffd 0080", Action::Output { port: port::CONTROLLER, max_len: 128 }),
        ("0001 0008 0064 _2", Action::SetVlanVid(100)),
        ("0002 0008 05 _3", Action::SetVlanPcp(5)),
        ("0003 0008 _4", Action::PopVlan),
        ("0004 0010 020000000001 _6", Action::SetField(EthSrc, 0x0200_0000_0001)),
        ("0005 0010 020000000002 _6", Action::SetField(EthDst, 0x0200_0000_0002)),
        ("0006 0008 0a000001", Action::SetField(Ipv4Src, 0x0a00_0001)),
        ("0007 0008 0a000002", Action::SetField(Ipv4Dst, 0x0a00_0002)),
        ("0008 0008 b8 _3", Action::SetField(IpDscp, 46)),
        ("0009 0008 0400 _2", Action::SetTpSrc(1024)),
        ("000a 0008 0050 _2", Action::SetTpDst(80)),
        ("000b 0010 0004 _6 00000002", Action::Enqueue { port: 4, queue: 2 }),
    ]
    .into_iter()
    .unzip();
    let refused = "0112 0008 00000001";
    vec![
        (1, format!("0003 0001 {refused}"), Message::Error(Error::FLOW_OVERLAP, bytes(refused))),
        (10, format!("ffffffff 002a 0003 01 _1 {FRAME}"), Message::PacketIn(packet)),
        (
            13,
            format!("ffffffff fffd 0078 {} {FRAME}", layouts.join(" ")),
            packet_out(actions, bytes(FRAME)),
        ),
    ]
}
