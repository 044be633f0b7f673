//! Work for the control plane, to be done while frames are timed.

use std::time::{Duration, Instant};

use serde_json::{Value, json};
use switchd_control::{Client, Request};
use switchd_openflow::message::{Field, Oxm, Version, port};
use switchd_tests::controller::{add_flow, output};
use switchd_tests::peers::SWITCH_PORT;
use switchd_tests::{Controller, Rig};

const STEP: Duration = Duration::from_millis(10);

#[derive(Clone, Copy, PartialEq)]
pub enum Churn {
    None,
    /// 10,000 a second.
    FlowMods,
    /// 50 a second, between two lists of port 3 that give class 7 the same 200 us of 900.
    Swaps,
    /// 100 a second.
    Scrapes,
}

impl Churn {
    /// What it needs in the switch file.
    pub fn keys(self) -> String {
        match self {
            Self::FlowMods => format!("[openflow]\ncontrollers = [\"ptcp:{SWITCH_PORT}\"]"),
            _ => String::new(),
        }
    }

    /// Runs `work` while this goes on.
    pub fn during<T: Send>(self, rig: &Rig, work: impl FnOnce() -> T + Send) -> T {
        let mut controller = (self == Self::FlowMods).then(|| {
            let mut controller = Controller::connect(&rig.switch, SWITCH_PORT, Version::V13);
            controller.send(&add_flow(1, Vec::new(), &[output(port::NORMAL)]));
            controller.barrier();
            controller
        });
        let client = Client::new(rig.socket());
        let mut step = |turn: u32| match (self, &mut controller) {
            (Self::FlowMods, Some(controller)) => {
                for host in turn * 100..(turn + 1) * 100 {
                    let ip = Oxm::exact(Field::EthType, 0x0800_u16);
                    let pattern = vec![ip, Oxm::exact(Field::Ipv4Dst, 0x0b00_0000 + host)];
                    controller.queue(&add_flow(2, pattern, &[output(2)]));
                }
                controller.barrier();
            }
            (Self::Swaps, _) if turn.is_multiple_of(2) => {
                let others = Vec::from_iter(0..6 + turn / 2 % 2);
                let entries =
                    json!([{"open": [7], "for": "200us"}, {"open": others, "for": "700us"}]);
                let gates = serde_json::from_value(json!({ "entries": entries })).unwrap();
                client.call::<Value>(&Request::GatesSet { port: "p3".into(), gates }).unwrap();
            }
            (Self::Scrapes, _) => drop(client.call::<Value>(&Request::Metrics {}).unwrap()),
            _ => {}
        };
        std::thread::scope(|scope| {
            let (worker, started) = (scope.spawn(work), Instant::now());
            for turn in (0..).take_while(|_| !worker.is_finished()) {
                step(turn);
                std::thread::sleep((STEP * (turn + 1)).saturating_sub(started.elapsed()));
            }
            worker.join().unwrap()
        })
    }
}
