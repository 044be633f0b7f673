//! Diagnosis of running switches through their control sockets, from an alarm or in a lab.

use std::collections::BTreeMap;
use std::io::BufRead;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc;

use clap::Args;
use serde::Deserialize;
use switchd_control::postcards::Order;
use switchd_control::report::PostcardBatch;
use switchd_control::{Client, Failure};
use switchd_controller::inquiry::{Collector, Feed, Inquiry, Switches};
use switchd_diagnosis::collection::Alarm;
use switchd_diagnosis::{Report, Schedule};
use switchd_lab::{Lab, StreamAlarm};
use switchd_model::network::{Network, NodeId};
use switchd_model::plan::Plan;
use switchd_model::switch::RUN_DIR;
use switchd_model::{Duration, Mac, Problem, Rate};

use crate::catch_interrupts;
use crate::output::note;

/// The longest that the lab's streams are played for one diagnosis.
const LONGEST_PLAY: Duration = Duration::from_secs(3600);

#[derive(Args)]
#[group(id = "live", multiple = true, conflicts_with = "postcards")]
pub struct Arguments {
    /// Start from this stream, as if a listener had raised an alarm
    #[arg(long, value_name = "NAME")]
    stream: Option<String>,
    /// That listener [default: its first]
    #[arg(long, value_name = "NAME")]
    listener: Option<String>,
    /// Start from the first alarm on standard input, as `listen --alarms -` writes them
    #[arg(long, conflicts_with = "stream")]
    alarms: bool,
    /// How long to wait for an alarm in a lab
    #[arg(long, default_value = "2s")]
    duration: Duration,
    /// What all switches' postcards may take together
    #[arg(long, default_value = "1Mbit", value_name = "RATE")]
    budget: Rate,
    /// A switch's control socket; repeat it [default: the lab's, or /run/switchd/NAME.sock]
    #[arg(long = "switch", value_name = "NAME=SOCKET")]
    switches: Vec<String>,
}

/// The control socket of each switch.
struct Sockets(BTreeMap<NodeId, Client>);

impl Switches for Sockets {
    fn start(
        &self,
        node: NodeId,
        order: &Order,
    ) -> Result<(PostcardBatch, Box<dyn Feed>), Failure> {
        let unknown = || Failure::invalid(Problem::new("a host was to be watched", "report this"));
        let session = self.0.get(&node).ok_or_else(unknown)?.postcards(order)?;
        Ok((session.start.clone(), Box::new(session)))
    }
}

impl Arguments {
    fn clients(
        &self,
        network: &Network,
        lab: Option<Lab<'_>>,
    ) -> Result<BTreeMap<NodeId, Client>, Problem> {
        let usual = |node: NodeId| {
            let own = || Client::new(format!("{RUN_DIR}/{}.sock", network[node].name));
            (node, lab.map_or_else(own, |lab| lab.switch(node)))
        };
        let switches = network.node_ids().filter(|&node| network[node].is_switch());
        let mut clients: BTreeMap<NodeId, Client> = switches.map(usual).collect();
        for given in &self.switches {
            let (name, socket) = given.split_once('=').ok_or_else(|| {
                Problem::new(format!("`{given}` names no socket"), "write NAME=SOCKET")
            })?;
            clients.insert(network.find_node(name)?, Client::new(PathBuf::from(socket)));
        }
        Ok(clients)
    }

    /// The alarm that the command line, or standard input, has.
    fn given_alarm(&self, network: &Network) -> Result<Option<Alarm>, Problem> {
        let names = || network.streams.iter().map(|stream| stream.name.as_str());
        let stream = match &self.stream {
            Some(name) => Some(
                names()
                    .position(|own| own == name)
                    .ok_or_else(|| Problem::unknown("stream", name, names()))?,
            ),
            None if self.alarms => first_alarmed(network)?,
            None => None,
        };
        let named = self.listener.as_deref().map(|name| network.find_node(name)).transpose()?;
        Ok(stream.and_then(|stream| {
            Some(Alarm { stream, listener: named.or(network.streams[stream].listeners().next())? })
        }))
    }
}

/// The stream of the first line that is about one of the network's.
fn first_alarmed(network: &Network) -> Result<Option<usize>, Problem> {
    #[derive(Deserialize)]
    struct Line {
        dst: Mac,
        vlan: Option<u16>,
    }
    for (number, line) in (1..).zip(std::io::stdin().lock().lines().map_while(Result::ok)) {
        let Line { dst, vlan } = serde_json::from_str(&line).map_err(|error| {
            let cause = format!("line {number} of the input is no alarm: {error}");
            Problem::new(cause, "pipe in `switchctl listen --alarms -`")
        })?;
        let mut streams = network.streams.iter();
        let found =
            streams.position(|own| own.dst_mac == dst && vlan.is_none_or(|id| id == own.vlan));
        if found.is_some() {
            return Ok(found);
        }
    }
    Ok(None)
}

pub fn run(
    arguments: &Arguments,
    schedule: &Schedule<'_>,
    plan: &Plan,
    tolerance: Duration,
) -> Result<Report, Failure> {
    let network = schedule.network();
    let lab = Lab::exists(network).then(|| Lab::find(network)).transpose()?;
    let switches = arguments.clients(network, lab).map_err(Failure::invalid)?;
    let given = arguments.given_alarm(network).map_err(Failure::invalid)?;
    let stop = catch_interrupts();
    let (switches, is_stopped) = (&Sockets(switches), &|| stop.load(Ordering::Relaxed));
    let collector = Collector { network, switches, rate: arguments.budget, is_stopped };
    let live = Inquiry::new(schedule, plan, collector, tolerance, &|doing| note(doing));
    let Some(lab) = lab else { return live.explain(given) };

    let is_idle = live.is_idle()?;
    let (is_over, (siren, alarms)) = (AtomicBool::new(false), mpsc::channel());
    let siren = move |alarm: StreamAlarm| _ = siren.send(alarm);
    std::thread::scope(|scope| {
        let stations = scope.spawn(|| match is_idle {
            true => lab.play_watched(LONGEST_PLAY, &is_over, &siren).map(drop),
            false => lab.watch(&is_over, &siren),
        });
        note(if is_idle { "playing the lab's streams" } else { "listening to the lab's streams" });
        let heard = || {
            let alarm = alarms.recv_timeout(arguments.duration.into()).ok()?;
            note(format_args!("alarm: {alarm}"));
            Some(Alarm { stream: alarm.stream_index, listener: alarm.node })
        };
        // The first frames must be on their way before any is missed.
        std::thread::sleep((Duration::from_millis(100) + live.longest_period()).into());
        let report = live.explain(given.or_else(heard));
        is_over.store(true, Ordering::Relaxed);
        stations.join().unwrap_or(Ok(())).and(report)
    })
}
