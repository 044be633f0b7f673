//! The diagnoses that wait, run and are over.

use std::collections::VecDeque;

use serde::Serialize;
use switchd_diagnosis::Report;
use switchd_model::Problem;
use utoipa::ToSchema;

use crate::error::ProblemSchema;
use crate::events::{Topic, now_ms};
use crate::hub::State;

const KEPT: usize = 64;
const MAX_WAITING: usize = 8;

/// How far a diagnosis has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Progress {
    Waiting,
    Running,
    Done,
    Failed,
}

/// One diagnosis.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Diagnosis {
    pub id: u64,
    pub state: Progress,
    /// The alarm that has started it.
    pub alarm: Option<u64>,
    /// The stream that it starts from. Without one, it watches them all.
    pub stream: Option<String>,
    pub listener: Option<String>,
    /// When it was asked for, in milliseconds of Unix time.
    pub started_ms: u64,
    pub ended_ms: Option<u64>,
    /// What it is doing, or what it has found, in a sentence.
    pub summary: String,
    /// What `switchctl --json diagnose` prints, `root_causes` included.
    #[schema(value_type = Option<Object>)]
    pub report: Option<Report>,
    /// Why it has failed.
    #[schema(value_type = Option<ProblemSchema>)]
    pub problem: Option<Problem>,
}

#[derive(Default)]
pub struct Diagnoses {
    /// From the newest.
    pub all: VecDeque<Diagnosis>,
}

impl Diagnoses {
    /// Puts one in the queue.
    pub fn order(
        &mut self,
        alarm: Option<u64>,
        stream: Option<String>,
        listener: Option<String>,
    ) -> Result<&Diagnosis, Problem> {
        if self.all.iter().filter(|own| own.state == Progress::Waiting).count() >= MAX_WAITING {
            let cause = format!("{MAX_WAITING} diagnoses are waiting already");
            return Err(Problem::new(cause, "ask again when they are done"));
        }
        let id = self.all.front().map_or(1, |latest| latest.id + 1);
        self.all.truncate(KEPT - 1);
        Ok(self.all.push_front_mut(Diagnosis {
            id,
            state: Progress::Waiting,
            alarm,
            stream,
            listener,
            started_ms: now_ms(),
            ended_ms: None,
            summary: "waiting for its turn".to_owned(),
            report: None,
            problem: None,
        }))
    }

    pub fn find(&mut self, id: u64) -> Option<&mut Diagnosis> {
        self.all.iter_mut().find(|own| own.id == id)
    }
}

impl State {
    /// Starts the one that has waited longest, or else one for an alarm that is due.
    pub fn start_diagnosis(&mut self) -> Option<Diagnosis> {
        let is_waiting = |own: &Diagnosis| own.state == Progress::Waiting;
        if !self.diagnoses.all.iter().any(is_waiting) {
            let alarm = self.alarms.undiagnosed()?;
            let (alarm, concern) = (Some(alarm.id), alarm.concern.clone());
            let ordered =
                self.diagnoses.order(alarm, concern.stream.clone(), concern.listener.clone());
            self.alarms.note_diagnosis(&concern, ordered.ok()?.id);
        }
        let next = self.diagnoses.all.iter_mut().rfind(|own| is_waiting(own))?;
        (next.state, next.summary) = (Progress::Running, "choosing what to watch".to_owned());
        let from = next.stream.as_ref().map_or(String::new(), |own| format!(" from `{own}`"));
        let message = format!("diagnosis {} has started{from}", next.id);
        self.events.tell(Topic::Diagnosis, "started", &next.id.to_string(), message);
        Some(next.clone())
    }

    pub fn end_diagnosis(&mut self, id: u64, outcome: Result<Report, Problem>) {
        let Some(own) = self.diagnoses.find(id) else { return };
        let causes = || outcome.iter().flat_map(|report| &report.root_causes);
        own.summary = match &outcome {
            Ok(report) if report.ok => "no fault was found".to_owned(),
            Ok(_) => Vec::from_iter(causes().map(|cause| cause.headline())).join("; "),
            Err(problem) => problem.cause.clone(),
        };
        let explained = causes().flat_map(|cause| &cause.streams).map(String::as_str);
        self.alarms.handle_diagnosis(id, own.started_ms, &Vec::from_iter(explained));
        let (state, kind) =
            if outcome.is_ok() { (Progress::Done, "done") } else { (Progress::Failed, "failed") };
        (own.state, own.ended_ms, own.problem) = (state, Some(now_ms()), outcome.clone().err());
        own.report = outcome.ok();
        let message = format!("diagnosis {id}: {}", own.summary);
        self.events.tell(Topic::Diagnosis, kind, &id.to_string(), message);
    }
}
