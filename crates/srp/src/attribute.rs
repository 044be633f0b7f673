//! What neighbours tell each other of a stream.

use std::collections::BTreeSet;

use switchd_abi::wire::{FCS_LEN, HEADER_LEN, MIN_FRAME_LEN, TAG_LEN, cost_bits};
use switchd_model::{Duration, Mac, Priority, Rate, SrClass};

/// What a stream is and needs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Spec {
    /// Its frames' destination.
    pub dst: Mac,
    /// Their VLAN.
    pub vlan: u16,
    /// Their largest payload.
    pub max_frame_size: u16,
    /// How many it sends at most in one interval of its class.
    pub max_interval_frames: u16,
    /// Their priority.
    pub priority: Priority,
    /// Whether it has rank 0, and so displaces others.
    pub is_emergency: bool,
}

impl Spec {
    /// What a frame has beyond its payload, from the header to the FCS.
    pub const FRAMING: u16 = (HEADER_LEN + TAG_LEN + FCS_LEN) as u16;

    /// Its class, if its priority is that of one.
    pub fn class(&self) -> Option<SrClass> {
        SrClass::ALL.into_iter().find(|class| class.priority() == self.priority)
    }

    /// Its longest frame, FCS excluded.
    pub fn frame_len(&self) -> u32 {
        (u32::from(self.max_frame_size) + HEADER_LEN + TAG_LEN).max(MIN_FRAME_LEN)
    }

    /// How many frames it sends at most in a second.
    pub fn frame_rate(&self) -> u64 {
        let intervals = self.class().map_or(0, |class| 1_000_000_000 / class.interval().nanos());
        u64::from(self.max_interval_frames) * intervals
    }

    /// What it takes of a wire.
    pub fn bandwidth(&self) -> Rate {
        Rate::from_bps(cost_bits(self.frame_len()) * self.frame_rate())
    }
}

/// Where and why a stream has failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Failure {
    /// The bridge's id: a priority, and an address.
    pub bridge: u64,
    /// The code of 802.1Q table 35-6.
    pub code: u8,
}

impl Failure {
    /// What the code means.
    pub fn reason(&self) -> &'static str {
        const REASONS: [&str; 19] = [
            "not enough bandwidth",
            "not enough resources in the bridge",
            "not enough bandwidth for the class",
            "another talker has the stream's id",
            "another stream has the destination address",
            "displaced by a stream of higher rank",
            "the latency has changed",
            "the neighbour on the port declares no domain for the class",
            "the destination address cannot be used",
            "MSRP is out of resources",
            "MMRP is out of resources",
            "the destination address cannot be stored",
            "the priority is not that of a stream class",
            "the frames are too long for the port",
            "too many ports lead in",
            "the stream's values have changed",
            "the port is not in the VLAN",
            "the VLAN is untagged on the port",
            "the neighbour on the port has another priority for the class",
        ];
        REASONS.get(usize::from(self.code).wrapping_sub(1)).unwrap_or(&"an unknown code")
    }
}

/// Talker Advertise or, with a failure, Talker Failed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Talker {
    /// The stream.
    pub spec: Spec,
    /// The worst latency so far.
    pub latency_ns: u32,
    /// Why it cannot come this way.
    pub failure: Option<Failure>,
}

/// What listeners say. The discriminants are those of the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Readiness {
    /// None of them can receive.
    AskingFailed = 1,
    /// All can.
    Ready = 2,
    /// Some can.
    ReadyFailed = 3,
}

impl Readiness {
    /// What two groups of listeners say together.
    #[must_use]
    pub fn merge(self, other: Self) -> Self {
        if self == other { self } else { Self::ReadyFailed }
    }
}

/// A Listener attribute.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Listener {
    /// Its value.
    pub readiness: Readiness,
    /// The source address of the PDU that brought it; in a declaration, zero.
    pub station: Mac,
}

impl From<Readiness> for Listener {
    fn from(readiness: Readiness) -> Self {
        Self { readiness, station: Mac::default() }
    }
}

/// Listeners that can receive, or are to, and the others.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Roll {
    /// The first.
    pub yes: BTreeSet<Mac>,
    /// The others. A bridge without CSRP may be in both, for the listeners behind it.
    pub no: BTreeSet<Mac>,
    /// There are more than fit.
    pub is_cut: bool,
}

impl Roll {
    /// How many entries fit one PDU.
    pub const MAX_LEN: usize = 240;

    /// Every listener.
    pub fn all(&self) -> impl Iterator<Item = &Mac> {
        self.yes.union(&self.no)
    }

    /// Whether it names nobody.
    pub fn is_empty(&self) -> bool {
        self.all().next().is_none()
    }

    /// Leaves out what does not fit, those that cannot receive first.
    pub(crate) fn cut(&mut self) {
        while self.yes.len() + self.no.len() > Self::MAX_LEN {
            self.is_cut = self.no.pop_last().or_else(|| self.yes.pop_last()).is_some();
        }
    }
}

/// What a CSRP talker sends towards the listeners.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Notice {
    /// Tells this attempt from earlier ones for the same stream.
    pub round: u32,
    /// How long the talker waits before it decides.
    pub wait: Duration,
    /// The Final Decision, once there is one.
    pub decision: Option<Roll>,
}

/// What a CSRP bridge sends towards the talker.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Report {
    /// The notice's round.
    pub round: u32,
    /// The listeners behind it, by whether their way is reserved.
    pub roll: Roll,
    /// It has carried out the decision, as have the bridges between it and those listeners.
    pub is_final: bool,
}

/// One attribute of a stream, or its withdrawal.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Attribute {
    /// MSRP's, from the talker.
    Talker(Option<Talker>),
    /// MSRP's, from the listeners.
    Listener(Option<Listener>),
    /// CSRP's, from the talker.
    Notice(Option<Notice>),
    /// CSRP's, from the bridges.
    Report(Option<Report>),
}

/// All that one end of a link says of a stream.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Attributes {
    /// See [`Attribute::Talker`].
    pub talker: Option<Talker>,
    /// See [`Attribute::Listener`].
    pub listener: Option<Listener>,
    /// See [`Attribute::Notice`].
    pub notice: Option<Notice>,
    /// See [`Attribute::Report`].
    pub report: Option<Report>,
}

impl Attributes {
    /// Changes one.
    pub fn set(&mut self, attribute: Attribute) {
        match attribute {
            Attribute::Talker(talker) => self.talker = talker,
            Attribute::Listener(listener) => self.listener = listener,
            Attribute::Notice(notice) => self.notice = notice,
            Attribute::Report(report) => self.report = report,
        }
    }

    /// Becomes `new`, and returns what that changes.
    pub fn update(&mut self, new: Self) -> impl Iterator<Item = Attribute> + use<> {
        let changes = [
            (self.notice != new.notice).then(|| Attribute::Notice(new.notice.clone())),
            (self.report != new.report).then(|| Attribute::Report(new.report.clone())),
            (self.talker != new.talker).then_some(Attribute::Talker(new.talker)),
            (self.listener != new.listener).then_some(Attribute::Listener(new.listener)),
        ];
        *self = new;
        changes.into_iter().flatten()
    }

    /// Whether it says nothing.
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// Whether any listener behind it can receive.
    pub fn is_ready(&self) -> bool {
        self.listener.is_some_and(|listener| listener.readiness != Readiness::AskingFailed)
    }

    /// The report on this round.
    pub(crate) fn report_on(&self, round: u32) -> Option<&Report> {
        self.report.as_ref().filter(|report| report.round == round)
    }

    /// The listeners behind it. A CSRP bridge names them, and any other neighbour counts as one.
    pub(crate) fn roll(&self, round: u32, is_csrp_bridge: bool) -> Roll {
        if is_csrp_bridge {
            return self.report_on(round).map(|report| report.roll.clone()).unwrap_or_default();
        }
        let unless = |readiness: Readiness| {
            let listener = self.listener.filter(|listener| listener.readiness != readiness);
            listener.map(|listener| listener.station).into_iter().collect()
        };
        Roll { yes: unless(Readiness::AskingFailed), no: unless(Readiness::Ready), is_cut: false }
    }
}
