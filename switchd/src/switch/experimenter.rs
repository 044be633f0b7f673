//! Answers the TSN experimenter messages.

use std::collections::VecDeque;

use serde::Serialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use switchd_control::postcards::{IPFIX_BUDGET, Order};
use switchd_control::report::PostcardBatch;
use switchd_control::tsn::{
    self, EXPERIMENTER, Fetch, Fetched, Get, Glance, MAX_DATA_LEN, MAX_TEXT_LEN, PortGlance,
    Prepare, Reservations, Settings, State, StopPostcards, Upload, kind,
};
use switchd_control::{Failure, Response};
use switchd_model::Problem;
use switchd_openflow::message::Error;
use tokio::sync::mpsc;

use super::Switch;
use crate::flows::Flow;

/// The longest request that may be uploaded.
const MAX_UPLOAD_LEN: usize = 32 << 20;
/// The sessions whose postcards wait to be fetched. One more ends the oldest.
const MAX_FEEDS: usize = 8;
/// The lines that one of them holds.
const FEED_BACKLOG: usize = 64;
/// The tables that a get may ask for, beside ports.
const TABLES: [&str; 7] = [
    "stream-filter",
    "stream-gate",
    "meter",
    "telemetry",
    "flow",
    "sequence-generation",
    "sequence-recovery",
];
/// The warnings in a glance.
const MAX_WARNINGS: usize = 16;

/// What controllers have left with the switch.
#[derive(Default)]
pub struct Remote {
    /// The flows of their settings, as the kernel has them.
    pub flows: Vec<Flow>,
    upload: String,
    feeds: VecDeque<Feed>,
}

struct Feed {
    session: u32,
    lines: mpsc::Receiver<Vec<u8>>,
    /// What has been taken from `lines` and not fetched.
    rest: String,
}

fn reply<T: DeserializeOwned, R: Serialize>(
    data: &[u8],
    answer: impl FnOnce(T) -> Result<R, Failure>,
) -> Vec<u8> {
    let request = serde_json::from_slice(if data.is_empty() { b"{}" } else { data });
    let request = request
        .map_err(|error| Failure::invalid(switchd_model::source::explain(&error.to_string())));
    let reply = Response::encode(request.and_then(answer));
    if reply.len() <= MAX_DATA_LEN {
        return reply;
    }
    let problem = Problem::new("the reply does not fit one message", "ask for less with `only`");
    Response::<()>::encode(Err(Failure::refused(problem)))
}

impl Remote {
    fn upload(&mut self, Upload { offset, text }: Upload) -> Result<usize, Failure> {
        if offset == 0 {
            self.upload = String::new();
        }
        let (cause, remedy) = if offset != self.upload.len() {
            ("the piece does not follow the one before", "upload it all again, from offset 0")
        } else if offset + text.len() > MAX_UPLOAD_LEN {
            ("the upload is longer than 32 MiB", "prepare the tables one at a time")
        } else {
            self.upload += &text;
            return Ok(self.upload.len());
        };
        self.upload = String::new();
        Err(Failure::invalid(Problem::new(cause, remedy)))
    }

    fn fetch(&mut self, Fetch { id }: Fetch) -> Result<Fetched, Failure> {
        let Some(feed) = self.feeds.iter_mut().find(|feed| feed.session == id) else {
            let cause = format!("session {id} has no postcards to fetch");
            return Err(Failure::refused(Problem::new(cause, "start one without `ipfix`")));
        };
        while feed.rest.len() < MAX_TEXT_LEN
            && let Ok(line) = feed.lines.try_recv()
        {
            feed.rest += &String::from_utf8_lossy(&line);
        }
        let rest = feed.rest.split_off(feed.rest.floor_char_boundary(MAX_TEXT_LEN));
        Ok(Fetched { text: std::mem::replace(&mut feed.rest, rest) })
    }
}

impl Switch {
    pub(super) fn answer_tsn(
        &mut self,
        experimenter: u32,
        kind: u32,
        data: &[u8],
        may_change: bool,
    ) -> Result<(u32, Vec<u8>), Error> {
        let data = match kind {
            _ if experimenter != EXPERIMENTER => return Err(Error::BAD_EXPERIMENTER),
            kind::GET => reply(data, |request| self.get(&request)),
            kind::GLANCE => reply(data, |_: IgnoredAny| Ok(self.glance())),
            kind::PREPARE..=kind::CHECK if !may_change => return Err(Error::IS_SLAVE),
            kind::PREPARE | kind::CHECK if data.is_empty() && !self.remote.upload.is_empty() => {
                let uploaded = std::mem::take(&mut self.remote.upload);
                return self.answer_tsn(experimenter, kind, uploaded.as_bytes(), may_change);
            }
            kind::PREPARE => reply(data, |request| self.prepare_transaction(request)),
            kind::CHECK => {
                reply(data, |Prepare { settings, .. }| self.check_parts(&[settings]).map(|()| true))
            }
            kind::COMMIT => reply(data, |request| self.commit_transaction(request)),
            kind::ABORT => reply(data, |request| self.abort_transaction(request)),
            kind::UPLOAD => reply(data, |request| self.remote.upload(request)),
            kind::START_POSTCARDS => reply(data, |order| self.start_remote_session(order)),
            kind::FETCH_POSTCARDS => reply(data, |request| self.remote.fetch(request)),
            kind::STOP_POSTCARDS => reply(data, |StopPostcards { id }| self.stop_sessions(id)),
            _ => return Err(Error::BAD_EXP_TYPE),
        };
        Ok((kind + kind::REPLY, data))
    }

    fn latest(&self) -> Option<tsn::Transaction> {
        self.transaction.as_ref().map(|transaction| transaction.report.clone())
    }

    fn get(&self, request: &Get) -> Result<State, Failure> {
        let mut settings = Settings::of(&self.running_config());
        if let Some(only) = &request.only {
            let known = || TABLES.into_iter().chain(self.ports.iter().map(|port| port.name()));
            if let Some(stray) = only.iter().find(|name| !known().any(|known| known == *name)) {
                return Err(Failure::invalid(Problem::unknown("port or table", stray, known())));
            }
            let [filters, gates, meters, telemetry, flows, generations, recoveries] =
                TABLES.map(|table| only.iter().any(|name| name == table));
            settings.ports.retain(|name, _| only.contains(name));
            settings.stream_filter.take_if(|_| !filters);
            settings.stream_gate.take_if(|_| !gates);
            settings.meter.take_if(|_| !meters);
            settings.telemetry.take_if(|_| !telemetry);
            settings.flow.take_if(|_| !flows);
            settings.sequence_generation.take_if(|_| !generations);
            settings.sequence_recovery.take_if(|_| !recoveries);
        }
        Ok(State { now_ns: self.clocks.now().nanos(), settings, transaction: self.latest() })
    }

    fn glance(&mut self) -> Glance {
        let mut warnings = self.warnings();
        warnings.truncate(MAX_WARNINGS);
        Glance {
            name: self.config.name.clone(),
            version: env!("CARGO_PKG_VERSION").to_owned(),
            transaction: self.latest(),
            digests: Settings::of(&self.running_config()).digests(),
            ports: self.port_report().ports.iter().map(PortGlance::from).collect(),
            sync: self.sync_report().ok(),
            reservations: Reservations::of(&self.stream_report()),
            warnings,
            clock: self.clocks.name().to_string(),
            now_ns: self.clocks.now().nanos(),
        }
    }

    fn start_remote_session(&mut self, order: Order) -> Result<PostcardBatch, Failure> {
        if order.ipfix.is_some() {
            return self.start_session(&Order { detach: true, ..order }, None);
        }
        let (sink, lines) = mpsc::channel(FEED_BACKLOG);
        let order = Order { budget: order.budget.or(Some(IPFIX_BUDGET)), ..order };
        let start = self.start_session(&order, Some(&sink))?;
        let feeds = &mut self.remote.feeds;
        feeds.retain(|feed| {
            !(feed.lines.is_closed() && feed.lines.is_empty() && feed.rest.is_empty())
        });
        if feeds.len() == MAX_FEEDS {
            feeds.pop_front();
        }
        feeds.push_back(Feed { session: start.session, lines, rest: String::new() });
        Ok(start)
    }
}
