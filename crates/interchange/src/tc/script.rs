//! Picks the qdisc commands and listings out of a text, and joins their lines.

use switchd_model::diagnostic::excerpt;

use super::options::KEYWORDS;
use super::shell::{self, Line};
use super::variables::assignment;
use super::words::{Word, Words};
use crate::notes::{Notes, Place, Result};

/// What a statement does with its qdisc.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verb {
    /// `add`, `replace` or `change`.
    Set,
    Delete,
    /// The command `show`, whose output may follow.
    List,
    /// That output.
    Shown,
}

/// A `tc qdisc` command or a listed qdisc.
pub struct Statement {
    pub verb: Verb,
    pub place: Place,
    /// What follows the verb.
    pub words: Vec<Word>,
    pub is_conditional: bool,
}

/// Words that come before a qdisc's options.
const HEAD: [&str; 9] =
    ["dev", "parent", "root", "handle", "stab", "taprio", "mqprio", "cbs", "etf"];

/// The statements of `text` and those `found` in it already, in order.
pub fn read(text: &str, mut found: Vec<Statement>, notes: &Notes) -> Result<Vec<Statement>> {
    let mut script = shell::split(text, false)?;
    if !text.starts_with("#!") && !script.doubtful_comments.is_empty() {
        // Beside a live command `# tc ...` is one that was switched off; alone, it has a prompt.
        if !script.lines.iter().any(sets_root) {
            script = shell::split(text, true)?;
        }
        for &place in &script.doubtful_comments {
            let remedy = "remove the `#` if it is a prompt";
            notes.warn(place, "this tc command is taken for a comment", remedy);
        }
    }
    let mut reader = Reader { statements: Vec::new(), state: State::Outside, notes };
    script.lines.into_iter().try_for_each(|line| reader.read(line))?;
    found.append(&mut reader.statements);
    found.sort_by_key(|statement| statement.place);
    Ok(found)
}

fn sets_root(line: &Line) -> bool {
    let has = |texts: &[&str]| line.words.iter().any(|word| texts.contains(&word.text.as_str()));
    has(&["taprio", "mqprio", "root"]) && has(&["add", "replace", "change"])
}

/// What the lines before were.
#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Outside,
    /// A statement, which may go on without a backslash.
    Open,
    /// A statement, and then something else.
    Interrupted,
}

struct Reader<'a> {
    statements: Vec<Statement>,
    state: State,
    notes: &'a Notes,
}

impl Reader<'_> {
    fn read(&mut self, line: Line) -> Result<()> {
        let first = &line.words[0];
        if ["echo", "printf"].contains(&first.text.as_str()) {
            self.interrupt();
        } else if let Some(arguments) = tc_arguments(&line.words) {
            self.state = State::Outside;
            self.command(arguments, line.is_conditional);
        } else if let Some(open) = self.statements.last_mut().filter(|open| {
            self.state == State::Open && (continues(&line.words) || awaits_value(&open.words))
        }) {
            open.words.extend(line.words);
        } else if self.state == State::Interrupted && is_option(&line.words) {
            return Err(first.place.fault(
                format!("`{}` belongs to no tc command", excerpt(&first.text)),
                "remove the lines between it and its command",
            ));
        } else {
            self.interrupt();
            let hides_command =
                |word: &&Word| word.text.contains("tc qdisc ") && assignment(&word.text).is_none();
            if let Some(word) = line.words.iter().find(hides_command) {
                let cause = "a tc command in quotes is not read";
                self.notes.warn(word.place, cause, "put it on a line of its own");
            } else if line.words.windows(3).any(reads_batch_file) {
                self.left_out(first.place, "the batch file", "import that file itself");
            } else if line.words.iter().any(|word| word.text.starts_with("tsntool")) {
                self.left_out(first.place, "`tsntool`", "write its settings in the switch file");
            }
        }
        Ok(())
    }

    fn interrupt(&mut self) {
        if self.state == State::Open {
            self.state = State::Interrupted;
        }
    }

    fn left_out(&self, place: Place, what: &str, remedy: &str) {
        self.notes.warn(place, format!("{what} is not imported"), remedy);
    }

    fn command(&mut self, arguments: &[Word], is_conditional: bool) {
        let [object, verb, rest @ ..] = arguments else { return };
        let is = |verbs: &[&str]| verbs.iter().any(|full| verb.abbreviates(full));
        let place = object.place;
        let (verb, words) = match () {
            () if is(&["add", "replace", "change"]) => (Verb::Set, rest),
            () if is(&["delete"]) => (Verb::Delete, rest),
            () if is(&["show", "list", "ls"]) => (Verb::List, rest),
            () if rest.first().is_some_and(|handle| handle.text.ends_with(':')) => {
                (Verb::Shown, &arguments[1..])
            }
            () => return self.left_out(place, "this tc command", "use `add` or `replace`"),
        };
        let has = |text: &str| words.iter().any(|word| word.text == text);
        let (what, remedy) = match () {
            () if object.abbreviates("qdisc") => {
                let words = words.to_vec();
                self.statements.push(Statement { verb, place, words, is_conditional });
                self.state = if verb == Verb::List { State::Outside } else { State::Open };
                return;
            }
            () if verb != Verb::Set => return,
            () if has("gate") => {
                ("a gate action", "write a [[stream-gate]] and a [[stream-filter]]")
            }
            () if has("police") => ("a police action", "write a [[meter]] and a [[stream-filter]]"),
            () if object.abbreviates("class") => {
                ("a tc class", "limit a rate with [[port.shaper]]")
            }
            () => ("a tc filter or action", "write a [[flow]]; `set_queue` chooses a class"),
        };
        self.left_out(place, what, remedy);
    }
}

/// The words from `qdisc` or its like on, behind any prompt, `sudo` and options.
fn tc_arguments(words: &[Word]) -> Option<&[Word]> {
    const OBJECTS: [&str; 5] = ["qdisc", "filter", "class", "actions", "chain"];
    // A line of `tc -batch`, or of a listing.
    if words[0].text == "qdisc" || (words[0].text == "filter" && words.len() > 3) {
        return Some(words);
    }
    let is_tc = |word: &Word| {
        let before = word.text.strip_suffix("tc");
        word.is_unknown || before.is_some_and(|text| !text.ends_with(char::is_alphanumeric))
    };
    (0..words.len().min(16)).filter(|&at| is_tc(&words[at])).find_map(|at| {
        let mut rest = Words(&words[at + 1..]);
        while let Some(option) = rest.next_if(|word| word.text.starts_with('-')) {
            if ["-n", "-net", "-netns"].contains(&option.text.as_str()) {
                rest.next();
            }
        }
        let object = rest.0.first()?;
        let is_object = |full: &&str| match words[at].is_unknown {
            true => object.text == *full,
            false => object.abbreviates(full),
        };
        OBJECTS.iter().any(is_object).then_some(rest.0)
    })
}

fn reads_batch_file(words: &[Word]) -> bool {
    words[0].text.ends_with("tc")
        && ["-b", "-batch"].contains(&words[1].text.as_str())
        && words[2].text != "-"
}

fn is_keyword(word: &Word) -> bool {
    let key = word.text.split(':').next().unwrap_or_default();
    KEYWORDS.contains(&key) || HEAD.contains(&key)
}

/// Whether a line can be nothing but part of a qdisc.
fn is_option(words: &[Word]) -> bool {
    let is_prose = ["tc", "map", "mode", "count", "overhead"].contains(&words[0].text.as_str());
    !is_prose && words.len() > 1 && KEYWORDS.contains(&words[0].text.as_str())
}

/// Whether a line goes on with the command before it. One with a misspelt keyword does, so that
/// it is refused and not lost.
fn continues(words: &[Word]) -> bool {
    // A listing says `tc 4` for its classes. Any other `tc` is the program.
    if words[0].text == "tc" {
        return words.get(1).is_some_and(Word::is_numeric);
    }
    let is_near = |keyword: &&str| {
        let text = &words[0].text;
        keyword.len() > 6
            && text.len().abs_diff(keyword.len()) <= 2
            && assignment(text).is_none()
            && strsim::osa_distance(&text.to_lowercase(), keyword) <= 2
    };
    // A variable alone on its line may hold more entries, for all that can be known.
    let is_value = |word: &Word| {
        word.is_numeric()
            || word.text.starts_with('(')
            || (word.is_unknown && word.text.starts_with('$'))
    };
    let first_other = words.iter().position(|word| !is_value(word));
    first_other.is_none_or(|at| is_keyword(&words[at])) || KEYWORDS.iter().any(is_near)
}

fn awaits_value(words: &[Word]) -> bool {
    let last = words.last().map_or("", |word| &word.text);
    ["dev", "parent", "clockid", "cmd", "sendslope", "locredit"].contains(&last)
        || words.iter().rev().take(3).any(|word| word.text == "sched-entry")
}
