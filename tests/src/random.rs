//! Random OpenFlow changes and frames, from so few values that they often meet.

use fastrand::Rng;
use switchd_openflow::message::Field::{self, *};
use switchd_openflow::message::{
    ALL_TABLES, Action, Bucket, Command, FlowCommand, FlowMod, GroupDesc, GroupKind, Instruction,
    Match, Message, Oxm, Selector, VID_PRESENT, group, port,
};

use crate::frame::{Frame, TEST_TYPE, mac, ports};

/// The ports that changes and frames name, from 1.
pub const PORTS: u8 = 3;
const TABLES: u8 = 3;
const GROUPS: u32 = 3;
const IPV4: u16 = 0x0800;
const IPV6: u16 = 0x86dd;
const ARP: u16 = 0x0806;
const MPLS: u16 = 0x8847;

/// The source of them.
pub struct Random(pub Rng);

impl Random {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.0.usize(..choices.len())]
    }

    fn one_in(&mut self, count: u32) -> bool {
        self.0.u32(..count) == 0
    }

    fn several<T>(&mut self, most: usize, mut make: impl FnMut(&mut Self) -> T) -> Vec<T> {
        (0..self.0.usize(..=most)).map(|_| make(self)).collect()
    }

    /// A port's number.
    pub fn port(&mut self) -> u8 {
        self.0.u8(1..=PORTS)
    }

    fn value(&mut self, field: Field) -> u128 {
        let base = match field {
            EthDst | EthSrc => 0x0200_0000_0010,
            VlanVid => VID_PRESENT + 8,
            Ipv4Src | Ipv4Dst | ArpSpa => 0x0a01_0000,
            Ipv6Src | Ipv6Dst => 0xfd00 << 112,
            TcpSrc | TcpDst | UdpSrc | UdpDst => 1000,
            _ => 0,
        };
        base + self.0.u128(..3)
    }

    fn pattern(&mut self) -> Match {
        let mut pattern = Match::new();
        if self.one_in(3) {
            pattern.push(Oxm::exact(InPort, self.port()));
        }
        let mut candidates = vec![Metadata, EthDst, EthSrc];
        match self.0.u8(..8) {
            0 => pattern.push(Oxm::exact(VlanVid, 0_u8)),
            1 => {
                pattern.extend([VlanVid, VlanPcp].map(|field| Oxm::exact(field, self.value(field))))
            }
            _ => candidates.push(VlanVid),
        }
        let kinds: [(u16, u8, &[Field]); 6] = [
            (IPV4, 0, &[Ipv4Src, Ipv4Dst, IpDscp, IpEcn]),
            (IPV4, 6, &[Ipv4Dst, TcpSrc, TcpDst]),
            (IPV4, 17, &[Ipv4Src, UdpDst]),
            (IPV6, 17, &[Ipv6Src, Ipv6Dst, UdpSrc, IpDscp]),
            (ARP, 0, &[ArpOp, ArpSpa]),
            (MPLS, 0, &[MplsLabel]),
        ];
        if let Some(&(ether_type, protocol, fields)) = kinds.get(self.0.usize(..12)) {
            pattern.push(Oxm::exact(EthType, ether_type));
            pattern.extend((protocol != 0).then(|| Oxm::exact(IpProto, protocol)));
            candidates.extend(fields);
        }
        for field in candidates {
            let is_maskable = matches!(field, Metadata | EthDst | VlanVid | Ipv4Dst | Ipv6Src);
            let mask = (is_maskable && self.0.bool()).then(|| field.all_ones() - self.0.u128(1..4));
            let value = self.value(field) & mask.unwrap_or(!0);
            pattern.extend(self.one_in(5).then_some(Oxm { field, value, mask }));
        }
        pattern
    }

    fn action(&mut self) -> Action {
        let settable = [
            EthDst, EthSrc, VlanVid, VlanPcp, IpDscp, IpEcn, Ipv4Src, Ipv4Dst, Ipv6Src, Ipv6Dst,
            TcpSrc, TcpDst, UdpSrc, UdpDst,
        ];
        let output = |port: u32| Action::Output { port, max_len: 0 };
        match self.0.u8(..40) {
            0..12 => output(self.port().into()),
            12..14 => output(self.pick(&[port::IN_PORT, port::ALL, port::FLOOD])),
            14..17 => Action::Group(self.0.u32(..GROUPS)),
            17..20 => Action::PushVlan(self.pick(&[0x8100, 0x88a8])),
            20..23 => Action::PopVlan,
            23 => Action::DecNwTtl,
            24 => Action::SetNwTtl(self.pick(&[1, 2, 64])),
            25 => Action::SetQueue(self.0.u32(..8)),
            26 => self.pick(&[
                Action::PushMpls(MPLS),
                Action::PopMpls(IPV4),
                output(port::CONTROLLER),
            ]),
            _ => {
                let field = self.pick(&settable);
                Action::SetField(field, self.value(field))
            }
        }
    }

    fn instructions(&mut self, table: u8) -> Vec<Instruction> {
        let next = self.0.u8(table + 1..=TABLES);
        let all = [
            (!self.one_in(5), Instruction::Apply(self.several(5, Self::action))),
            (self.one_in(10), Instruction::Clear),
            (self.one_in(3), Instruction::Write(self.several(3, Self::action))),
            (
                self.one_in(4),
                Instruction::WriteMetadata { value: self.0.u64(..2), mask: self.pick(&[1, 3]) },
            ),
            (next < TABLES, Instruction::Goto(next)),
        ];
        all.into_iter().filter_map(|(is_in, instruction)| is_in.then_some(instruction)).collect()
    }

    fn bucket(&mut self, kind: GroupKind) -> Bucket {
        Bucket {
            weight: if kind == GroupKind::Select { self.0.u16(1..3) } else { 0 },
            watch_port: if kind == GroupKind::FastFailover { self.0.u32(1..5) } else { port::ANY },
            watch_group: group::ANY,
            actions: self.several(3, Self::action),
        }
    }

    /// A flow-mod or a group-mod. Some are to be refused.
    pub fn change(&mut self) -> Message {
        use FlowCommand::*;
        use GroupKind::*;
        if self.one_in(5) {
            let command = self.pick(&[
                Command::Add,
                Command::Add,
                Command::Modify,
                Command::Modify,
                Command::Delete,
            ]);
            let kind = self.pick(&[All, Select, Indirect, FastFailover]);
            let buckets = self.several(3, |random| random.bucket(kind));
            return Message::GroupMod(
                command,
                GroupDesc { id: self.0.u32(..GROUPS), kind, buckets },
            );
        }
        let command = if self.one_in(4) {
            self.pick(&[Modify, ModifyStrict, Delete, DeleteStrict])
        } else {
            Add
        };
        let table = self.0.u8(..TABLES);
        let table_id = if command == Delete && self.one_in(4) { ALL_TABLES } else { table };
        Message::FlowMod(FlowMod {
            command,
            selector: Selector { table_id, pattern: self.pattern(), ..Selector::default() },
            priority: self.0.u16(..4),
            instructions: self.instructions(table),
            ..FlowMod::default()
        })
    }

    /// A frame, long enough that no pop makes it short.
    pub fn frame(&mut self) -> Frame {
        let [dst, src] = [(); 2].map(|()| mac(16 + self.0.usize(..3)));
        let [from, to] = [(); 2].map(|()| [10, 1, 0, self.0.u8(..3)]);
        let [from6, to6] = [(); 2].map(|()| format!("fd00::{}", self.0.u8(..3)));
        let checksum = self.pick(&[0, 0x5a]);
        let transport =
            [&ports(self.0.u16(1000..1003), self.0.u16(1000..1003))[..6], &[checksum; 14]].concat();
        let (frame, tos) = (Frame::new(dst, src).sized(120), self.0.u8(..12));
        let mut frame = match self.0.u8(..10) {
            0..5 => frame.ipv4(
                from,
                to,
                tos,
                self.pick(&[1, 6, 17]),
                self.pick(&[0, 0, 0, 0x2000, 5]),
                &transport,
            ),
            5..7 => frame.ipv6(&from6, &to6, tos, self.pick(&[6, 17]), &transport),
            7 => frame.carrying(
                ARP,
                &[&[0, 1, 8, 0, 6, 4, 0, self.0.u8(1..3)][..], &src, &from].concat(),
            ),
            8 => frame.carrying(MPLS, &[0, 0, self.0.u8(..3) << 4 | 1, 64]),
            _ => frame.carrying(TEST_TYPE, &[]),
        };
        for _ in 0..self.pick(&[0, 0, 0, 1, 1, 1, 2, 3]) {
            frame =
                frame.tagged_as(self.pick(&[0x8100, 0x88a8]), self.0.u16(8..11), self.0.u16(..3));
        }
        frame
    }
}
