//! A lab's state as text.

use switchd_controller::Token;
use switchd_lab::{Enforcement, LabStatus};
use switchd_model::Rate;

use crate::output::{or_dash, table};

pub fn status(status: &LabStatus) -> String {
    let nodes = status.nodes.iter().map(|node| {
        let state = if node.running { "running" } else { "stopped" };
        let state = node.sync.map_or(state.to_owned(), |sync| sync.to_string());
        let socket = node.socket.as_ref().map(|path| path.display().to_string());
        let reach = node.address.map(|ip| ip.to_string()).or(socket);
        [
            node.name.clone(),
            node.kind.to_owned(),
            state,
            node.namespace.clone(),
            or_dash(node.mac),
            or_dash(reach),
        ]
    });
    let links = status.links.iter().map(|link| {
        let [a, b] = [0, 1].map(|side| format!("{}.{}", link.ends[side], link.interfaces[side]));
        let (state, carries) = (
            if link.up { "up" } else { "down" },
            if link.on_tree { "all" } else { "streams only" },
        );
        [a, b, Rate::from_bps(link.speed_bps).to_string(), state.to_owned(), carries.to_owned()]
    });
    let nodes = table(["NODE", "KIND", "STATE", "NAMESPACE", "MAC", "ADDRESS OR SOCKET"], nodes);
    let plan = match status.enforcement {
        Enforcement::Unplanned => "no plan is deployed",
        Enforcement::Lenient => "the plan is deployed leniently, for want of 50us of `send-jitter`",
        Enforcement::Strict => "the plan is deployed strictly",
    };
    let controller = status.controller.as_ref().map(|own| match Token::read(&own.token_file) {
        _ if !own.is_running() => "the controller has ended: `lab controller` starts it".to_owned(),
        Ok(token) => format!("the controller's page is at {}/#token={}", own.url, token.reveal()),
        Err(_) => format!("the controller's page is at {}", own.url),
    });
    let links = table(["FROM", "TO", "SPEED", "STATE", "CARRIES"], links);
    format!("{nodes}\n{links}\n{plan}\n{}", controller.unwrap_or_default())
}
