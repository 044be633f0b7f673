//! What comes over sockets, and the frames that are only looked into.

use std::sync::LazyLock;

use bytemuck::Zeroable;
use fastrand::Rng;
use switchd_abi::flow::Key;
use switchd_abi::parse::{self, Data};
use switchd_control::{Request, tsn};
use switchd_controller::lldp;
use switchd_lab::stream::Probe;
use switchd_model::Duration;
use switchd_model::switch::SwitchConfig;
use switchd_openflow::message::Version;
use switchd_openflow::wire;
use switchd_telemetry::ipfix::Decoder;
use switchd_tests::Reference;
use switchd_tests::random::{PORTS, Random};

use crate::{Target, from_hex, recorded, records, samples, source};

static SWITCH: LazyLock<SwitchConfig> = LazyLock::new(|| {
    SwitchConfig::load(&source(&samples("tests/formats", "switch.toml")[0]).unwrap()).unwrap()
});

/// Requests to the control socket, and the settings in OpenFlow's TSN messages.
pub const CONTROL: Target = Target {
    name: "control",
    run: |bytes| {
        if let Ok(request) = Request::decode(bytes) {
            Request::decode(&request.encode().unwrap()).unwrap();
            match request {
                Request::Postcards(order) => _ = order.check(),
                Request::Faults(change) => change.add.iter().for_each(|fault| _ = fault.check()),
                _ => {}
            }
        }
        _ = serde_json::from_slice(bytes).map(|own: tsn::Settings| own.over(&SWITCH));
    },
    seeds: || {
        let exchange = samples("tests/formats", "socket.jsonl").concat();
        let requests = exchange.split(|&byte| byte == b'\n').step_by(2).map(<[u8]>::to_vec);
        requests.chain(serde_json::to_vec(&tsn::Settings::of(&SWITCH))).collect()
    },
};

/// Both versions' messages, the agent that obeys them, and frames through its pipeline.
pub const OPENFLOW: Target = Target {
    name: "openflow",
    run: |bytes| {
        let mut switch = Reference::new(PORTS);
        for (setting, bytes) in records(bytes) {
            match setting % 4 {
                0 => _ = switch.forward(usize::from(setting / 4 % PORTS) + 1, bytes),
                1 => _ = switch.wait(Duration::from_secs(setting.into())),
                _ => {
                    if let Ok(message) = wire::decode(bytes) {
                        wire::encode(Version::V10, 0, &message, &mut Vec::new());
                    }
                    switch.feed(bytes);
                }
            }
        }
        _ = switch.successor();
    },
    seeds: || {
        let seed = |number| {
            let mut random = Random(Rng::with_seed(number));
            let version = if number % 4 == 3 { Version::V10 } else { Version::V13 };
            recorded((0..12).map(|turn| match turn % 3 {
                2 => (0, random.frame().bytes()),
                _ => {
                    let mut bytes = Vec::new();
                    wire::encode(version, 0, &random.change(), &mut bytes);
                    (2, bytes)
                }
            }))
        };
        (0..16).map(seed).collect()
    },
};

/// The classifier's parser, which the kernel runs too, LLDP, and the probes of `talk`.
pub const FRAMES: Target = Target {
    name: "frames",
    run: |frame| {
        if let Some(header) = frame.header() {
            parse::key(frame, &header, &mut Key::zeroed());
            parse::is_surely_finished(frame);
        }
        _ = (lldp::tag(frame), Probe::parse(frame));
    },
    seeds: || {
        let mut random = Random(Rng::with_seed(0));
        let probe = [&from_hex("020000000002 020000000001 8100c002 88b5")[..], b"swd1", &[1; 36]];
        let others = [lldp::probe("s1", "eth1", [7; 8]), probe.concat()];
        (0..32).map(|_| random.frame().bytes()).chain(others).collect()
    },
};

/// Postcards as IPFIX.
pub const IPFIX: Target = Target {
    name: "ipfix",
    run: |bytes| {
        let mut decoder = Decoder::default();
        records(bytes).for_each(|(_, datagram)| _ = decoder.decode(datagram));
    },
    seeds: || vec![recorded([(0, samples("tests/formats", "postcards.ipfix").concat())])],
};
