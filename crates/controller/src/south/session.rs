//! One switch's stay: its greeting, a glance every second, its probes and its packet-ins.

use std::net::SocketAddr;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use serde_json::json;
use switchd_control::tsn::{Abort, Glance, Stage, Transaction, kind};
use switchd_model::Problem;
use switchd_model::diagnostic::excerpt;
use switchd_model::network::NodeId;
use switchd_openflow::message::{Field, Message, PacketIn};
use tokio::sync::Notify;
use tokio::time::timeout;

use super::channel::{Channel, Trouble};
use super::switch::Connection;
use super::{lldp, router, transaction};
use crate::events::Topic;
use crate::hub::Hub;
use crate::listener::Stream;
use crate::watch::alarms::Concern;

const GLANCE_INTERVAL: Duration = Duration::from_secs(1);
/// The packet-ins of one switch that are answered in a second.
const PACKET_IN_RATE: u32 = 2000;

/// Serves a connection to its end.
pub async fn serve(hub: Arc<Hub>, stream: Box<dyn Stream>, peer: SocketAddr) {
    let (known, ports_changed) = (OnceLock::new(), Notify::new());
    let mut allowance = (Instant::now(), 0);
    let (channel, traffic) = Channel::open(stream, |message| match (message, known.get()) {
        (Message::PacketIn(packet), Some(&node)) => take_frame(&hub, node, &packet, &mut allowance),
        (Message::PortStatus(..), _) => ports_changed.notify_one(),
        _ => {}
    });
    let stay = async {
        let node = greet(&hub, &channel, peer).await?;
        known.get_or_init(|| node);
        loop {
            hub.state().probe(node);
            _ = timeout(GLANCE_INTERVAL, ports_changed.notified()).await;
            glance(&hub, node, &channel).await?;
        }
    };
    let why = tokio::select! {
        why = traffic => why,
        Err::<(), Problem>(problem) = stay => problem.cause,
    };
    let mut state = hub.state();
    let Some(&node) = known.get() else { return state.turn_away(peer, &why) };
    let name = state.name(node).to_owned();
    state.switch(node).connection = None;
    let message = format!("switch {name} is gone: {why}");
    state.events.tell(Topic::Switch, "disconnected", &name, message.clone());
    state.raise(Concern::switch("disconnected", &name), message);
    hub.stir();
}

async fn greet(hub: &Hub, channel: &Arc<Channel>, peer: SocketAddr) -> Result<NodeId, Problem> {
    let datapath_id = match channel.ask(&Message::FeaturesRequest).await? {
        Message::FeaturesReply(features) => features.datapath_id,
        _ => 0,
    };
    let glance: Glance = channel.call(kind::GLANCE, &json!({})).await?;
    let name = excerpt(&glance.name);
    let stranger = |why: &str| Problem::new(format!("it calls itself `{name}`, {why}"), "");
    let node = hub.state().find_switch(&name);
    let node = node.ok_or_else(|| stranger("and the network file has no such switch"))?;
    let is_taken = || hub.state().switch(node).connection.is_some();
    // A controller that died may have left a transaction that keeps all others out.
    if let Some(Transaction { id, state: Stage::Prepared, .. }) = glance.transaction
        && transaction::is_ours(id)
        && !is_taken()
    {
        _ = channel.call::<Transaction>(kind::ABORT, &Abort { transaction: id }).await;
    }
    if is_taken() {
        return Err(stranger("as a switch that is connected does"));
    }
    router::default_table().iter().for_each(|message| channel.tell(message));
    let mut state = hub.state();
    let switch = state.switch(node);
    switch.connection = Some(Connection::new(channel.clone(), peer, datapath_id, glance));
    switch.refusal = None;
    state.take_stock(node);
    let message = format!("switch {name} has connected from {peer}");
    state.events.tell(Topic::Switch, "connected", &name, message);
    state.clear(&Concern::switch("disconnected", &name));
    hub.stir();
    Ok(node)
}

/// Brings what is known of a switch up to date, and returns its latest transaction.
pub async fn glance(
    hub: &Hub,
    node: NodeId,
    channel: &Arc<Channel>,
) -> Result<Option<Transaction>, Trouble> {
    let glance: Glance = channel.call(kind::GLANCE, &json!({})).await?;
    let mut state = hub.state();
    let connection = state.switch(node).connection.as_mut();
    let connection = connection.filter(|own| Arc::ptr_eq(&own.channel, channel));
    let connection = connection.ok_or(Trouble::Silent)?;
    let links = |own: &Glance| Vec::from_iter(own.ports.iter().map(|port| port.up));
    let is_news = links(&glance) != links(&connection.glance);
    let latest = glance.transaction.clone();
    connection.handle_glance(glance);
    state.take_stock(node);
    if is_news {
        hub.stir();
    }
    Ok(latest)
}

fn take_frame(hub: &Hub, node: NodeId, packet: &PacketIn, allowance: &mut (Instant, u32)) {
    let port = packet.context.iter().find(|oxm| oxm.field == Field::InPort);
    let Some(at) = port.map(|oxm| (node, oxm.value as u32)) else { return };
    let (now, mut state) = (Instant::now(), hub.state());
    if lldp::is_lldp(&packet.data) {
        if lldp::tag(&packet.data).is_some_and(|tag| state.wiring.handle_probe(tag, at, now)) {
            hub.stir();
        }
        return;
    }
    if now - allowance.0 >= Duration::from_secs(1) {
        *allowance = (now, 0);
    }
    allowance.1 += 1;
    state.switch(node).packet_ins += 1;
    if allowance.1 > PACKET_IN_RATE {
        state.switch(node).dropped_packet_ins += 1;
        return;
    }
    let orders = state.router.handle_frame(at, &packet.data, now);
    state.give(orders);
}
