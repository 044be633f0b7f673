//! A full flow table against one flow.

use std::net::Ipv4Addr;

use switchd_tests::frame::{Frame, ports};

use crate::contender::{Contender, pair, ratios, take_turns};
use crate::figures::{Figures, Target};
use crate::forwarding::flood;

const ROUNDS: usize = 11;
const FLOWS: u32 = 100_000;
const MASKS: u32 = 8;

fn address(flow: u32) -> Ipv4Addr {
    (0x0b00_0000 + (flow << 8)).into()
}

/// Routes under eight prefix lengths. They have one priority, so a frame is looked up under each
/// mask until it is found.
pub fn routes(count: u32) -> String {
    let rule = |flow| {
        let (address, len) = (address(flow), 25 + flow % MASKS);
        format!("[[flow]]\nrule = \"ip,nw_dst={address}/{len},actions=output:2\"\n")
    };
    (0..count).map(rule).collect()
}

pub fn run(figures: &mut Figures) {
    figures
        .heading("Flow table: 64-byte frames from a packet socket, each for the next of all flows");
    let one = "[[flow]]\nrule = \"ip,nw_dst=8.0.0.0/5,actions=output:2\"";
    let (one, all) =
        (Contender::switchd(pair(), "", one), Contender::switchd(pair(), "", &routes(FLOWS)));
    let frame = |flow| {
        Frame::between(1, 2).ipv4([10, 9, 0, 1], address(flow).octets(), 0, 17, 0, &ports(1, 2))
    };
    // A prime stride, so that no flow is in a cache for having been next to the last.
    let frames = Vec::from_iter((0..FLOWS).map(|at| frame(at * 7919 % FLOWS).bytes()));
    let [one, all] = take_turns(ROUNDS, [&one, &all], |rig| flood(rig, &frames, 1).0);
    figures.row("one flow, Mpps", one.clone(), Target::None);
    figures.row("100,000 flows under 8 masks, Mpps", all.clone(), Target::None);
    figures.row("ratio", ratios(&all, &one), Target::AtLeast(0.6));
}
