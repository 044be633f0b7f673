//! The options of taprio, mqprio, cbs and etf, as commands give them and as listings print them.

use switchd_model::diagnostic::excerpt;
use switchd_model::switch::{GateOperation, QueueRange};
use switchd_model::{Duration, Problem, Rate, Time};

use super::qdisc::check_overhead;
use super::words::{Word, Words};
use crate::notes::{Fault, Notes, Place, Result};

/// Every option of the four kinds.
#[rustfmt::skip]
pub const KEYWORDS: [&str; 33] = [
    "num_tc", "map", "queues", "base-time", "cycle-time", "cycle-time-extension", "sched-entry",
    "max-sdu", "fp", "flags", "txtime-delay", "clockid", "hw", "mode", "shaper", "min_rate",
    "max_rate", "idleslope", "sendslope", "hicredit", "locredit", "offload", "delta",
    "deadline_mode", "skip_sock_check", "tc", "index", "gatemask", "interval", "offset", "count",
    "txtime", "overhead",
];
const ROOT_KEYWORDS: std::ops::Range<usize> = 0..17;
const CBS_KEYWORDS: std::ops::Range<usize> = 17..22;
const ETF_KEYWORDS: std::ops::Range<usize> = 21..25;

const MAX_TIME: u64 = 1 << 62;
const MAX_S32: u64 = i32::MAX as u64;

/// A taprio or an mqprio.
#[derive(Clone, Default)]
pub struct Root {
    pub is_taprio: bool,
    pub is_offloaded: bool,
    pub is_txtime_assisted: bool,
    pub classes: Option<u64>,
    pub map: Option<(Place, Vec<u64>)>,
    pub queues: Vec<QueueRange>,
    pub max_sdu: Vec<u64>,
    pub preemptible: Vec<bool>,
    pub schedule: Schedule,
}

#[derive(Clone, Default)]
pub struct Schedule {
    pub base_time: Time,
    /// Zero for the sum of the entries.
    pub cycle: Duration,
    pub extension: Duration,
    pub entries: Vec<Entry>,
}

#[derive(Clone)]
pub struct Entry {
    pub operation: GateOperation,
    /// It can be judged only once the number of classes is known.
    pub mask: Word,
    pub interval: Duration,
}

pub struct Cbs {
    pub idle_slope: Rate,
    /// What the two slopes say of the link.
    pub speed: Option<Rate>,
    pub is_offloaded: bool,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Etf {
    pub delta: Duration,
    pub deadline_mode: bool,
    pub is_offloaded: bool,
}

fn unknown(word: &Word, valid: &[&str]) -> Fault {
    word.place.blame(Problem::unknown("option", &word.text, valid.iter().copied()))
}

pub fn root(kind: &Word, mut words: Words, is_shown: bool, notes: &Notes) -> Result<Root> {
    let is_taprio = kind.text == "taprio";
    // tc-mqprio(8): `hw` is 1 unless stated.
    let mut root = Root { is_taprio, is_offloaded: !is_taprio && !is_shown, ..Root::default() };
    while let Some(word) = words.next() {
        let key = word.known()?;
        let mut time = || words.value_of(word)?.decimal(key, MAX_TIME);
        match key {
            "num_tc" | "tc" => root.classes = Some(words.value_of(word)?.decimal(key, 16)?),
            "map" => root.map = Some((word.place, numbers(&mut words, key, 15)?)),
            "max-sdu" => root.max_sdu = numbers(&mut words, key, u16::MAX.into())?,
            "queues" => root.queues = queues(word, &mut words)?,
            "fp" => {
                let letters = words.run(|word| word.text == "E" || word.text == "P");
                root.preemptible = letters.iter().map(|word| word.text == "P").collect();
            }
            "base-time" => {
                // In a listing, a second base time starts the schedule that is pending.
                if is_shown && !std::mem::take(&mut root.schedule).entries.is_empty() {
                    let cause = "the pending schedule is imported, and not the one that runs";
                    notes.warn(word.place, cause, "cut it from the listing to get the other");
                }
                root.schedule.base_time = Time::from_nanos(time()?);
            }
            "cycle-time" => root.schedule.cycle = Duration::from_nanos(time()?),
            "cycle-time-extension" => root.schedule.extension = Duration::from_nanos(time()?),
            "sched-entry" | "index" => root.schedule.entries.push(entry(word, &mut words, notes)?),
            "flags" => {
                let flags = words.value_of(word)?;
                let remedy = "use 0 for software, 1 for txtime-assist or 2 for offload";
                match flags.c_number(key, u32::MAX.into(), notes)? {
                    bits @ 0..=2 => {
                        (root.is_txtime_assisted, root.is_offloaded) = (bits == 1, bits == 2);
                    }
                    _ => return Err(flags.refuse(key, remedy)),
                }
            }
            "hw" => root.is_offloaded = words.value_of(word)?.decimal(key, 255)? != 0,
            "clockid" => check_clock(words.value_of(word)?, notes)?,
            "overhead" => check_overhead(words.value_of(word)?, notes),
            "txtime-delay" | "txtime" => {
                words.next_if(|word| word.text == "delay");
                words.value_of(word)?.known()?;
            }
            "mode" | "shaper" => _ = words.value_of(word)?,
            "mpu" | "mtu" | "tsize" if is_shown => _ = words.value_of(word)?,
            "min_rate" | "max_rate" => {
                words.run(Word::is_numeric);
                let cause = format!("mqprio's `{key}` is not imported");
                notes.warn(word.place, cause, "limit a class with [[port.shaper]]");
            }
            _ => return Err(unknown(word, &KEYWORDS[ROOT_KEYWORDS])),
        }
    }
    Ok(root)
}

fn numbers(words: &mut Words, key: &str, max: u64) -> Result<Vec<u64>> {
    let list = words.run(Word::is_numeric);
    if let Some(extra) = list.get(16) {
        return Err(extra.place.fault(format!("`{key}` has over 16 values"), "remove the rest"));
    }
    list.iter().map(|word| word.decimal(key, max)).collect()
}

/// Commands say `2@4`; taprio lists `offset 4 count 2`, and mqprio `(4:5)`.
fn queues(key: &Word, words: &mut Words) -> Result<Vec<QueueRange>> {
    let is_range = |word: &Word| word.is_numeric() || word.text.starts_with('(');
    let mut ranges = Vec::new();
    while let Some(word) = words.next_if(|word| is_range(word) || word.text == "offset") {
        let text = word.known()?;
        let ends = text.trim_matches(['(', ')']).split_once(':');
        let range = match ends.map(|(first, last)| (first.parse::<u16>(), last.parse::<u16>())) {
            Some((Ok(first), Ok(last))) => {
                format!("{}@{first}", i32::from(last) - i32::from(first) + 1)
            }
            _ if text == "offset" => {
                let first = &words.value_of(key)?.text;
                words.next_if(|word| word.text == "count");
                format!("{}@{first}", words.value_of(key)?.text)
            }
            _ if text.contains('@') => text.to_owned(),
            _ => return Err(word.refuse("queues", "write COUNT@FIRST, as in 2@4")),
        };
        ranges.push(range.parse().map_err(|problem| word.place.blame(problem))?);
    }
    Ok(ranges)
}

/// `sched-entry S 80 1000`, or `index 0 cmd S gatemask 0x80 interval 1000`.
fn entry(key: &Word, words: &mut Words, notes: &Notes) -> Result<Entry> {
    if key.text == "index" {
        words.value_of(key)?;
    }
    let mut field = |label: &str| {
        words.next_if(|word| word.text == label);
        words.value_of(key)
    };
    let command = field("cmd")?;
    let operation = match command.known()? {
        "S" => GateOperation::Set,
        "H" => GateOperation::Hold,
        "R" => GateOperation::Release,
        "Invalid" => {
            let cause = "this tc cannot name the entry's hold or release, so it only sets gates";
            notes.warn(command.place, cause, "add its `operation` to the entry");
            GateOperation::Set
        }
        _ => return Err(command.refuse(&key.text, "write S, H or R, a mask and an interval")),
    };
    let mask = field("gatemask")?.clone();
    mask.hexadecimal("gate mask")?;
    let interval = field("interval")?.c_number("interval", u32::MAX.into(), notes)?;
    Ok(Entry { operation, mask, interval: Duration::from_nanos(interval) })
}

fn check_clock(word: &Word, notes: &Notes) -> Result<()> {
    let name = word.known()?.to_ascii_uppercase();
    // An offloaded taprio lists its clock as invalid.
    if !["TAI", "INVALID", "11"].contains(&name.trim_start_matches("CLOCK_")) {
        notes.warn(
            word.place,
            format!("times here are on {}, and the switch's are on CLOCK_TAI", excerpt(&name)),
            "add the clocks' difference to `base-time`; CLOCK_REALTIME is 37 s behind",
        );
    }
    Ok(())
}

pub fn cbs(kind: &Word, mut words: Words, notes: &Notes) -> Result<Cbs> {
    let (mut idle, mut send, mut is_offloaded) = (0, None, false);
    while let Some(word) = words.next() {
        word.known()?;
        let valid = &KEYWORDS[CBS_KEYWORDS];
        let key = valid.iter().find(|key| word.abbreviates(key));
        let key = *key.ok_or_else(|| unknown(word, valid))?;
        let value = words.value_of(word)?;
        match key {
            "idleslope" => idle = value.c_number(key, MAX_S32, notes)?,
            "offload" => is_offloaded = value.c_number(key, 1, notes)? == 1,
            "sendslope" => match value.c_number(key, MAX_S32, notes)? {
                slope if slope == 0 || value.text.starts_with('-') => send = Some(slope),
                _ => return Err(value.refuse(key, "write idleslope less the link's kbit/s")),
            },
            // The switch works out its own credit limits.
            _ if value.known()?.trim_start_matches('-').starts_with(char::is_numeric) => {}
            _ => return Err(value.refuse(key, "write a number of bytes")),
        }
    }
    if idle == 0 {
        return Err(kind.place.fault(
            "an `idleslope` of 0 would stop the class for good",
            "to leave the class unshaped, remove this cbs qdisc",
        ));
    }
    let rate = |kbit: u64| Rate::from_bps(kbit * 1000);
    Ok(Cbs { idle_slope: rate(idle), speed: send.map(|send| rate(idle + send)), is_offloaded })
}

pub fn etf(mut words: Words, notes: &Notes) -> Result<Etf> {
    let mut etf = Etf::default();
    while let Some(word) = words.next() {
        let mut is_on = || {
            let state = words.next_if(|word| word.text == "on" || word.text == "off");
            state.is_none_or(|state| state.text == "on")
        };
        match word.known()? {
            "offload" => etf.is_offloaded = is_on(),
            "deadline_mode" => etf.deadline_mode = is_on(),
            "skip_sock_check" => _ = is_on(),
            "clockid" => check_clock(words.value_of(word)?, notes)?,
            "delta" => {
                let nanos = words.value_of(word)?.c_number("delta", MAX_S32, notes)?;
                etf.delta = Duration::from_nanos(nanos);
            }
            _ => return Err(unknown(word, &KEYWORDS[ETF_KEYWORDS])),
        }
    }
    Ok(etf)
}
