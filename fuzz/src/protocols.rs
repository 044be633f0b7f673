//! Frames from a neighbour, given to the state machines that the daemon runs.

use switchd_model::switch::{SrpConfig, SwitchConfig, TreeConfig, TreePortConfig};
use switchd_model::vlan::VlanRange;
use switchd_model::{Duration, Mac, Rate, Source, Time};
use switchd_rstp::bpdu::Bpdu;
use switchd_srp::bridge::{ClassLimits, Limits};

use crate::{Target, from_hex, recorded, records};

const PORTS: u8 = 2;
const START: Time = Time::from_nanos(1 << 40);

fn mac(port: u8) -> Mac {
    Mac([2, 0, 0, 0, 1, port + 1])
}

/// Each frame with its port and its time, which is up to 127 `step`s after the last.
fn arrivals(bytes: &[u8], step: Duration) -> impl Iterator<Item = (u8, Time, &[u8])> {
    records(bytes).scan(START, move |now, (setting, frame)| {
        *now = *now + step.times((setting / PORTS).into());
        Some((setting % PORTS, *now, frame))
    })
}

/// MSRP, MVRP and CSRP at a bridge.
pub const SRP: Target = Target {
    name: "srp",
    run: |bytes| {
        let settings = switchd_srp::Settings::new(&SrpConfig::default(), true, START);
        let mut node =
            switchd_srp::Node::new(switchd_srp::Bridge::new(1, 64, None), settings, START);
        let (bandwidth, vlans) = (Rate::from_mbps(75), vec![VlanRange::ALL]);
        let class = ClassLimits { bandwidth, frame_len: 1518, latency: Duration::from_micros(100) };
        for port in 0..PORTS {
            let (allowed_vlans, fixed_vlans) = (vlans.clone(), Vec::new());
            let attachment = switchd_srp::Attachment { mac: mac(port), allowed_vlans, fixed_vlans };
            node.set_port(port, Some(attachment), START);
            let limits =
                Limits { classes: [class; 2], bandwidth, vlans: vlans.clone(), untagged_vlan: 1 };
            node.reserver_mut().set_port(port, Some(limits));
        }
        for (port, now, frame) in arrivals(bytes, Duration::from_millis(50)) {
            node.handle_frame(port, frame, now);
            node.poll(now);
        }
    },
    seeds: || {
        let frame = |kind: &str, pdu: &str| from_hex(&format!("0180c20000{kind} {pdu}"));
        let msrp = |pdu: &str| frame("0e 020000000009 22ea", &format!("00 {pdu} 0000"));
        let domain = "04 04 0009 0001 06030002 00 0000";
        let talker =
            "01 19 001e 0001 0000000000000007 91e0f0000001 0002 00e0 0001 70 000001f4 00 0000";
        let listener = "03 08 000e 0001 0000000000000007 00 80 0000";
        let mvrp = frame("21 020000000009 88f5", "00 01 02 2002 0002 2a 0000 0000");
        let mut frames =
            vec![(8, msrp(domain)), (9, msrp(domain)), (8, msrp(talker)), (9, msrp(listener))];
        frames.extend([(8, mvrp), (9, frame("0e 020000000009 88b7", CSRP))]);
        vec![recorded(frames)]
    },
};

/// A notice, a decision and a report.
const CSRP: &str = "025d01 0001 01 01 0000000000000102
    01 000e 0000000000000007 00000009 07d0
    02 0017 0000000000000007 00000009 07d0 00 01 00 020000000001
    03 0015 0000000000000007 00000009 02 00 01 020000000002";

/// BPDUs at a bridge.
pub const RSTP: Target = Target {
    name: "rstp",
    run: |bytes| {
        let settings = switchd_rstp::Settings { address: mac(0), config: TreeConfig::default() };
        let mut bridge = switchd_rstp::Bridge::new(settings, START);
        for port in 0..PORTS {
            let (number, speed) = (u16::from(port) + 1, Rate::from_mbps(100));
            let config = TreePortConfig::default();
            let attachment =
                switchd_rstp::Attachment { number, mac: mac(port), speed, is_up: true, config };
            bridge.set_port(port, Some(attachment), START);
        }
        for (port, now, frame) in arrivals(bytes, Duration::from_millis(100)) {
            bridge.handle_frame(port, frame, now);
            _ = bridge.poll(now);
            if let Ok(Some(bpdu)) = Bpdu::decode(frame) {
                assert_eq!(Bpdu::decode(&bpdu.encode(mac(port))), Ok(Some(bpdu)));
            }
        }
    },
    seeds: || {
        let vector = "1000020000000009 00000004 2000020000000008 8001 0100 1400 0200 0f00";
        let bpdus = [
            format!("0027 424203 0000 02 02 0e {vector} 00"),
            format!("0026 424203 0000 00 00 01 {vector}"),
            "0007 424203 0000 00 80".to_owned(),
        ];
        let frames = bpdus.map(|bpdu| from_hex(&format!("0180c2000000 020000000008 {bpdu}")));
        vec![recorded((20..26).zip(frames.into_iter().cycle()))]
    },
};

/// AS6802's control frames at a node of each role.
pub const PCF: Target = Target {
    name: "pcf",
    run: |bytes| {
        for role in ["client", "sync-master", "compression-master"] {
            let text = format!(
                "port = [{{ name = 'a' }}, {{ name = 'b' }}]\n[as6802]\nrole = '{role}'\n\
                 integration-cycle = '20ms'\nprecision = '500us'\nmax-transmission-delay = '2ms'"
            );
            let config = SwitchConfig::load(&Source::new("node.toml", text)).unwrap();
            let parameters = config.sync_parameters().unwrap().unwrap();
            let mut node = switchd_as6802::Node::new(parameters, mac(0), START);
            for (port, now, frame) in arrivals(bytes, Duration::from_micros(250)) {
                node.handle_frame(switchd_as6802::PortId(port.into()), now, frame);
                node.handle_timeout(now);
                assert!(node.poll_timeout().is_none_or(|due| due > now));
                while let Some(transmit) = node.poll_transmit() {
                    node.stamp(transmit, now);
                }
            }
        }
    },
    seeds: || {
        let frame = |(cycle, kind): (u32, u8)| {
            let body = format!("{cycle:08x} 00000001 00000000 0101 {kind:02x} {}", "00".repeat(31));
            (160, from_hex(&format!("abadbabe0001 020000000077 891d {body}")))
        };
        vec![recorded((0..).zip([4, 8, 2, 2, 2, 2, 2, 2]).map(frame))]
    },
};
