//! A switch without a data plane. It speaks OpenFlow, and checks settings as switchd does.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::{Arc, Mutex, MutexGuard};

use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use switchd_control::tsn::{
    Commit, Glance, PortGlance, Prepare, Settings, Stage, Transaction, Upload, kind,
};
use switchd_control::{Failure, Response};
use switchd_linux::clock;
use switchd_model::Problem;
use switchd_model::network::{Network, NodeId};
use switchd_model::switch::{PortConfig, SwitchConfig};
use switchd_openflow::message::{Features, Message, Version};
use switchd_openflow::wire::{self, HEADER_LEN, Header};

/// What a test may see and change of a simulated switch.
#[derive(Default)]
pub struct SimulatedState {
    /// What it runs.
    pub config: SwitchConfig,
    /// The type of TSN message that it refuses.
    pub refuses: Option<u32>,
    /// Whether a commit fails when its time has come, as if a NIC had refused it.
    pub fails: bool,
    /// The ports that are down.
    pub down: Vec<String>,
    /// The time of each commit that it has carried out.
    pub commits: Vec<u64>,
    /// How many transactions were aborted.
    pub aborts: usize,
    /// The latest transaction, and what it would leave.
    pub transaction: Option<(Transaction, SwitchConfig)>,
    upload: String,
}

/// The switch, which hangs up when this is dropped.
pub struct Simulated {
    state: Arc<Mutex<SimulatedState>>,
    stream: Option<TcpStream>,
}

fn parse<T: DeserializeOwned>(data: &[u8]) -> T {
    serde_json::from_slice(data).unwrap()
}

impl SimulatedState {
    fn advance(&mut self) {
        let Some((own, next)) = &mut self.transaction else { return };
        match own.at_ns.filter(|&at| own.state == Stage::Scheduled && at <= clock::tai().nanos()) {
            Some(_) if self.fails => {
                (own.state, own.problem) =
                    (Stage::Failed, Some(Problem::new("the NIC says no", "")));
            }
            Some(at) => {
                (own.state, self.config) = (Stage::Done, std::mem::take(next));
                self.commits.push(at);
            }
            None => {}
        }
    }

    fn glance(&self) -> Glance {
        let ports = self.config.numbered_ports().map(|(number, port)| PortGlance {
            name: port.name.clone(),
            up: !self.down.contains(&port.name),
            number,
            ..PortGlance::default()
        });
        Glance {
            name: self.config.name.clone(),
            now_ns: clock::tai().nanos(),
            transaction: self.transaction.as_ref().map(|(own, _)| own.clone()),
            digests: Settings::of(&self.config).digests(),
            ports: ports.collect(),
            ..Glance::default()
        }
    }

    fn answer(&mut self, request: u32, mut data: Vec<u8>) -> Result<Value, Problem> {
        self.advance();
        if data.is_empty() {
            data = std::mem::take(&mut self.upload).into_bytes();
        }
        let stage = self.transaction.as_ref().map(|(own, _)| own.state);
        let is_open = matches!(stage, Some(Stage::Prepared | Stage::Scheduled));
        match (request, &mut self.transaction) {
            _ if self.refuses == Some(request) => return Err(Problem::new("it was told to", "")),
            (kind::GLANCE, _) => return Ok(json!(self.glance())),
            (kind::UPLOAD, _) => {
                let Upload { offset, text } = parse(&data);
                self.upload.replace_range(offset.., &text);
                return Ok(self.upload.len().into());
            }
            (kind::CHECK, _) => {
                return parse::<Prepare>(&data).settings.over(&self.config).map(|_| true.into());
            }
            (kind::PREPARE, _) if !is_open => {
                let Prepare { transaction: id, settings } = parse(&data);
                let own = Transaction { id, state: Stage::Prepared, at_ns: None, problem: None };
                self.transaction = Some((own, settings.over(&self.config)?));
            }
            (kind::COMMIT, Some((own, _))) if is_open => {
                let at = parse::<Commit>(&data).at.unwrap().nanos();
                (own.state, own.at_ns) = (Stage::Scheduled, Some(at));
            }
            (kind::ABORT, Some((own, _))) if is_open => {
                own.state = Stage::Aborted;
                self.aborts += 1;
            }
            _ => return Err(Problem::new(format!("message {request} is out of turn"), "")),
        }
        Ok(json!(self.transaction.as_ref().map(|(own, _)| own)))
    }
}

fn serve(mut stream: TcpStream, state: &Mutex<SimulatedState>) -> std::io::Result<()> {
    let (mut xid, mut reply) = (0, Some(Message::Hello(None)));
    loop {
        let mut bytes = Vec::new();
        reply.iter().for_each(|own| wire::encode(Version::V13, xid, own, &mut bytes));
        stream.write_all(&bytes)?;
        bytes.resize(HEADER_LEN, 0);
        stream.read_exact(&mut bytes)?;
        let header = Header::peek(&bytes).unwrap();
        bytes.resize(header.len.into(), 0);
        stream.read_exact(&mut bytes[HEADER_LEN..])?;
        xid = header.xid;
        reply = match wire::decode(&bytes).unwrap() {
            Message::FeaturesRequest => Some(Message::FeaturesReply(Features::default())),
            Message::Experimenter(id, request, data) => {
                let answer = state.lock().unwrap().answer(request, data).map_err(Failure::refused);
                Some(Message::Experimenter(id, request + kind::REPLY, Response::encode(answer)))
            }
            _ => None,
        };
    }
}

impl Simulated {
    /// One for each switch of a network, with empty tables, and not yet connected.
    pub fn all_of(network: &Network) -> Vec<Self> {
        let new = |node: NodeId| {
            let port = |id| json!({ "name": network.lab_interface(id) });
            let ports = network.ports_of(node).map(|id| serde_json::from_value(port(id)).unwrap());
            let (name, ports): (_, Vec<PortConfig>) = (network[node].name.clone(), ports.collect());
            let config = SwitchConfig { name, ports, ..SwitchConfig::default() };
            let state = Mutex::new(SimulatedState { config, ..SimulatedState::default() });
            Self { state: Arc::new(state), stream: None }
        };
        network.node_ids().filter(|&node| network[node].is_switch()).map(new).collect()
    }

    /// Calls a controller.
    pub fn connect(&mut self, address: &str) {
        self.hang_up();
        let (stream, state) = (TcpStream::connect(address).unwrap(), self.state.clone());
        stream.set_nodelay(true).unwrap();
        self.stream = Some(stream.try_clone().unwrap());
        std::thread::spawn(move || serve(stream, &state));
    }

    /// Closes its connection.
    pub fn hang_up(&mut self) {
        _ = self.stream.take().map(|stream| stream.shutdown(Shutdown::Both));
    }

    /// Its state. It answers nothing while this is held.
    pub fn state(&self) -> MutexGuard<'_, SimulatedState> {
        let mut state = self.state.lock().unwrap();
        state.advance();
        state
    }
}

impl Drop for Simulated {
    fn drop(&mut self) {
        self.hang_up();
    }
}
