//! What every qdisc has: a device, a handle, a parent and a kind.

use switchd_abi::wire::OVERHEAD;
use switchd_model::Problem;

use super::options::{self, Cbs, Etf, Root};
use super::script::{Statement, Verb};
use super::words::{Word, Words};
use crate::notes::{Notes, Place, Result};

/// Longer than any name, or any expansion that stands for one.
const MAX_DEVICE_LEN: usize = 256;
/// The kinds that are read.
const KINDS: [&str; 4] = ["taprio", "mqprio", "cbs", "etf"];
/// Kinds that limit, delay or order frames on purpose.
const SHAPERS: [&str; 10] =
    ["tbf", "htb", "hfsc", "cbq", "cake", "netem", "ets", "prio", "drr", "qfq"];

pub struct Qdisc {
    pub place: Place,
    pub device: Option<Word>,
    /// The major number of its handle; zero if the kernel chooses.
    pub handle: u64,
    pub parent: Parent,
    pub kind: Kind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Parent {
    Root,
    Class {
        major: u64,
        minor: u64,
    },
    /// `ingress`, `clsact`, or none stated.
    Elsewhere,
}

pub enum Kind {
    Root(Box<Root>),
    Cbs(Cbs),
    Etf(Etf),
    /// `pfifo` with a limit that someone chose.
    Fifo(u64),
    Other,
}

/// The qdisc that a statement is about.
pub fn parse(statement: &Statement, notes: &Notes) -> Result<Qdisc> {
    let is_shown = statement.verb == Verb::Shown;
    let listed = if is_shown { split_at_colons(&statement.words) } else { Vec::new() };
    let mut words = Words(if is_shown { &listed } else { &statement.words });
    let (mut kind, mut handle) = if is_shown { (words.next(), words.next()) } else { (None, None) };
    let (mut device, mut parent, mut is_offloaded) = (None, None, false);
    while let Some(word) = words.next_if(|word| kind.is_none() || (is_shown && is_head(word))) {
        match word.text.as_str() {
            "dev" => match words.value_of(word)? {
                name if name.text.len() > MAX_DEVICE_LEN => {
                    return Err(name.refuse("dev", "give an interface's name"));
                }
                name => device = Some(name.clone()),
            },
            "handle" => handle = Some(words.value_of(word)?),
            "parent" => parent = Some(words.value_of(word)?),
            "root" => parent = Some(word),
            "offloaded" => is_offloaded = true,
            "refcnt" | "mtu" | "mpu" | "tsize" | "linklayer" => _ = words.value_of(word)?,
            "estimator" | "est" => _ = (words.next(), words.next()),
            "stab" => {}
            "overhead" => check_overhead(words.value_of(word)?, notes),
            _ => kind = Some(word),
        }
    }
    let place = statement.place;
    let mut qdisc =
        Qdisc { place, device, handle: 0, parent: Parent::Elsewhere, kind: Kind::Other };
    let placement = handle_of(handle).and_then(|handle| Ok((handle, parent_of(parent)?)));
    if let Some(kind) = kind.filter(|_| matches!(statement.verb, Verb::Set | Verb::Shown)) {
        let is_default = is_shown && matches!(placement, Ok((0, _)));
        qdisc.kind = match kind.known()? {
            "taprio" | "mqprio" => {
                let mut root = options::root(kind, words, is_shown, notes)?;
                root.is_offloaded |= is_offloaded;
                Kind::Root(Box::new(root))
            }
            "cbs" => Kind::Cbs(options::cbs(kind, words, notes)?),
            "etf" => Kind::Etf(options::etf(words, notes)?),
            _ if is_default => Kind::Other,
            _ => other(kind, words.0, notes)?,
        };
    }
    match (placement, &qdisc.kind) {
        (Ok(placement), _) => (qdisc.handle, qdisc.parent) = placement,
        (Err(_), Kind::Other) => {}
        (Err(fault), _) => return Err(fault),
    }
    Ok(qdisc)
}

fn is_head(word: &Word) -> bool {
    ["dev", "parent", "root", "refcnt", "offloaded"].contains(&word.text.as_str())
}

/// mqprio lists `queues:(0:0)` and `mode:dcb` with no blank.
fn split_at_colons(words: &[Word]) -> Vec<Word> {
    let split = |word: &Word| match word.text.split_once(':') {
        Some((key, value)) if options::KEYWORDS.contains(&key) => {
            let parts = [key, value].into_iter().filter(|part| !part.is_empty());
            parts.map(|part| Word::new(part, word.place)).collect()
        }
        _ => vec![word.clone()],
    };
    words.iter().flat_map(split).collect()
}

pub fn check_overhead(overhead: &Word, notes: &Notes) {
    if overhead.text != OVERHEAD.to_string() {
        let cause = format!("this `overhead` is not kept: a frame costs its length + {OVERHEAD}");
        notes.warn(overhead.place, cause, "allow for the difference in windows and slopes");
    }
}

fn other(kind: &Word, options: &[Word], notes: &Notes) -> Result<Kind> {
    let is_ours = |word: &Word| {
        KINDS.contains(&word.text.as_str())
            || ["num_tc", "sched-entry", "idleslope", "clockid"].contains(&word.text.as_str())
    };
    if is_ours(kind) || options.iter().any(is_ours) {
        let valid = KINDS.into_iter().chain(["dev", "parent", "root", "handle", "stab"]);
        return Err(kind.place.blame(Problem::unknown("word", &kind.text, valid)));
    }
    if let [key, limit, ..] = options
        && (kind.text.as_str(), key.text.as_str()) == ("pfifo", "limit")
    {
        let frames = Word { text: limit.text.trim_end_matches('p').to_owned(), ..limit.clone() };
        return Ok(Kind::Fifo(frames.c_number("limit", u32::MAX.into(), notes)?));
    }
    if SHAPERS.contains(&kind.text.as_str()) {
        notes.warn(
            kind.place,
            format!("the `{}` qdisc is not imported", kind.text),
            "limit a class with [[port.shaper]], or a whole port with `speed`",
        );
    }
    Ok(Kind::Other)
}

fn handle_of(word: Option<&Word>) -> Result<u64> {
    match word.filter(|word| word.text != "none") {
        Some(word) => Ok(numbers(word, "handle")?.0),
        None => Ok(0),
    }
}

fn parent_of(word: Option<&Word>) -> Result<Parent> {
    Ok(match word {
        None => Parent::Elsewhere,
        Some(word) if word.text == "root" => Parent::Root,
        Some(word) => {
            let (major, minor) = numbers(word, "parent")?;
            Parent::Class { major, minor }
        }
    })
}

fn numbers(word: &Word, key: &str) -> Result<(u64, u64)> {
    let (major, minor) = word.known()?.split_once(':').unwrap_or((&word.text, ""));
    let number = |part: &str| match part {
        "" => Ok(0),
        _ => Word::new(part, word.place).hexadecimal(key),
    };
    Ok((number(major)?, number(minor)?))
}
