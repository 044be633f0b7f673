//! Faults that a running switch or talker is told to have, for tests and drills.

use std::fmt;

use serde::{Deserialize, Serialize};
use switchd_model::Shift;
use switchd_model::{Duration, Problem};

/// The chance of what always happens, in billionths.
pub const CERTAIN: u32 = 1_000_000_000;
const MAX_CLOCK_ERROR: Duration = Duration::from_secs(60);
const MAX_DELAY: Duration = Duration::from_secs(3600);

/// Something that is wrong with what a node sends.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Fault {
    /// The interface of the one port that it concerns; by default, all.
    #[serde(default)]
    pub port: Option<String>,
    /// What happens.
    pub effect: Effect,
    /// The billionths of frames that it strikes, if it is one that strikes frames.
    #[serde(default = "certain")]
    pub chance_ppb: u32,
    /// How long after it is set it begins.
    #[serde(default)]
    pub from: Duration,
    /// How long after it is set it ends; by default, never.
    #[serde(default)]
    pub until: Option<Duration>,
}

fn certain() -> u32 {
    CERTAIN
}

/// What a fault does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Effect {
    /// A frame reaches its queue so much later.
    Delay(Duration),
    /// It never does.
    Loss,
    /// It changes places with the next frame for its queue.
    Reorder,
    /// The gate list runs so many nanoseconds later.
    GateShift(i64),
    /// Every gate that closes does so this much earlier.
    GateShorten(Duration),
    /// The node's clock is so many nanoseconds ahead.
    Clock(i64),
}

/// What faults do to one frame.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Mishap {
    /// It is dropped.
    pub is_lost: bool,
    /// It goes behind the next.
    pub is_reordered: bool,
    /// It is so much later.
    pub delay: Duration,
}

impl Mishap {
    /// The lot of a frame under `faults`. Each call of `roll` gives a number below [`CERTAIN`].
    pub fn of<'a>(faults: impl Iterator<Item = &'a Fault>, mut roll: impl FnMut() -> u32) -> Self {
        let mut mishap = Self::default();
        for fault in faults.filter(|fault| roll() < fault.chance_ppb) {
            match fault.effect {
                Effect::Delay(delay) => mishap.delay = mishap.delay + delay,
                Effect::Loss => mishap.is_lost = true,
                Effect::Reorder => mishap.is_reordered = true,
                Effect::GateShift(_) | Effect::GateShorten(_) | Effect::Clock(_) => {}
            }
        }
        mishap
    }
}

impl Effect {
    /// Whether it happens to single frames, and is not a state.
    pub fn strikes_frames(self) -> bool {
        matches!(self, Self::Delay(_) | Self::Loss | Self::Reorder)
    }

    /// Whether it changes a gate list.
    pub fn moves_gates(self) -> bool {
        matches!(self, Self::GateShift(_) | Self::GateShorten(_))
    }
}

impl Fault {
    /// Whether it concerns the port with this interface.
    pub fn concerns(&self, port: &str) -> bool {
        self.port.as_ref().is_none_or(|only| only == port)
    }

    /// Whether it holds when it has been set for `age`.
    pub fn holds_at(&self, age: Duration) -> bool {
        (self.from..self.until.unwrap_or(Duration::MAX)).contains(&age)
    }

    /// Finds what makes no sense in it.
    pub fn check(&self) -> Result<(), Problem> {
        let (cause, remedy) = match self.effect {
            Effect::Clock(error)
                if self.port.is_some() || error.unsigned_abs() > MAX_CLOCK_ERROR.nanos() =>
            {
                ("no clock can be off like that", "name no port, and use -60s to 60s")
            }
            Effect::Delay(delay) if delay > MAX_DELAY => ("the delay is too long", "use up to 1h"),
            _ if self.chance_ppb > CERTAIN => ("the chance is over 100%", "use up to 1000000000"),
            effect if !effect.strikes_frames() && self.chance_ppb != CERTAIN => {
                ("this kind of fault has no chance", "limit it by `from` and `until`")
            }
            _ if self.until.is_some_and(|until| until <= self.from) => {
                ("it is over before it begins", "make `until` later than `from`")
            }
            _ => return Ok(()),
        };
        Err(Problem::new(cause, remedy).about(format!("fault `{self}`")))
    }

    /// It as the simulator and the lab write it, at `node`.
    pub fn describe(&self, node: &str) -> String {
        format!("{node}{}{self}", if self.port.is_some() { '.' } else { ':' })
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.port.iter().try_for_each(|port| write!(f, "{port}:"))?;
        match self.effect {
            Effect::Delay(delay) => write!(f, "delay={delay}"),
            Effect::Loss => write!(f, "loss"),
            Effect::Reorder => write!(f, "reorder"),
            Effect::GateShift(by) => write!(f, "gate-shift={}", Shift(by)),
            Effect::GateShorten(cut) => write!(f, "gate-shorten={cut}"),
            Effect::Clock(error) => write!(f, "clock={}", Shift(error)),
        }?;
        if self.chance_ppb != CERTAIN {
            write!(f, ",chance={}%", f64::from(self.chance_ppb) / 1e7)?;
        }
        if self.from != Duration::ZERO {
            write!(f, ",from={}", self.from)?;
        }
        self.until.iter().try_for_each(|until| write!(f, ",until={until}"))
    }
}

/// A change to a node's faults. The empty one only asks for them.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Change {
    /// First, whether all go.
    pub clear: bool,
    /// Then each of these takes away the latest that equals it.
    pub remove: Vec<Fault>,
    /// Then these are set.
    pub add: Vec<Fault>,
}

impl Change {
    /// Takes what is to go out of a list.
    pub fn prune<T>(&self, list: &mut Vec<T>, fault_of: impl Fn(&T) -> &Fault) {
        list.retain(|_| !self.clear);
        for gone in &self.remove {
            if let Some(place) = list.iter().rposition(|own| fault_of(own) == gone) {
                list.remove(place);
            }
        }
    }
}

/// The faults that a switch has.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Faults {
    /// Those that hold, or have yet to begin.
    pub faults: Vec<Fault>,
    /// Of those just added, each that finds nothing to act on.
    pub warnings: Vec<Problem>,
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fault(json: &str) -> Fault {
        serde_json::from_str(json).unwrap()
    }

    #[test]
    fn delays_add_up_and_each_fault_has_its_own_chance() {
        let faults = [
            fault(r#"{"effect":{"delay":"2us"}}"#),
            fault(r#"{"effect":{"delay":"3us"},"chance_ppb":500}"#),
            fault(r#"{"effect":"loss","chance_ppb":100}"#),
        ];
        let lot = |roll| Mishap::of(faults.iter(), || roll);
        let lots = [99, 100, 500].map(|roll| (lot(roll).delay.nanos(), lot(roll).is_lost));
        assert_eq!(lots, [(5000, true), (5000, false), (2000, false)]);
    }

    #[test]
    fn senseless_faults_are_refused_in_the_words_of_the_lab() {
        for (json, expected) in [
            (r#"{"effect":{"clock":-1000},"port":"eth1"}"#, "`eth1:clock=-1us`: no clock"),
            (r#"{"effect":{"clock":-9223372036854775808}}"#, "no clock"),
            (r#"{"effect":{"gate_shift":5},"chance_ppb":125000000}"#, "chance=12.5%`: this kind"),
            (r#"{"effect":"loss","from":"2s","until":"1s"}"#, "from=2s,until=1s`: it is over"),
        ] {
            let message = fault(json).check().unwrap_err().to_string();
            assert!(message.contains(expected), "{message}");
        }
    }
}
