//! Turns what `tc -json qdisc show` prints into the words of the plain listing.

use super::script::{Statement, Verb};
use super::words::Word;
use crate::notes::{Place, Result};
use crate::tree::{Budget, Node, json};

/// The text with its JSON blanked out, and the qdiscs of that JSON. Prompts may surround it.
pub fn extract(text: &str) -> Result<(String, Vec<Statement>)> {
    let (mut rest, mut statements, budget) = (String::new(), Vec::new(), Budget::default());
    while let Some(line) = text[rest.len()..].split_inclusive('\n').next() {
        let (start, from_here) = (rest.len(), &text[rest.len()..]);
        if line.trim().is_empty() || !is_listing(from_here) {
            rest.push_str(line);
            continue;
        }
        let listing = &from_here[..length_of(from_here)];
        let relocate = |place: Place| Place::at(start + place.offset);
        let nodes = json::parse(&mend(listing), 0, &budget).map_err(|f| f.moved(relocate))?;
        for node in &nodes {
            let mut words = words_of(node);
            words.iter_mut().for_each(|word| word.place = relocate(word.place));
            let place = relocate(node.place);
            statements.push(Statement { verb: Verb::Shown, place, words, is_conditional: false });
        }
        rest.extend(listing.bytes().map(|byte| if byte == b'\n' { '\n' } else { ' ' }));
    }
    Ok((rest, statements))
}

/// A script's lines may start with brackets too, but go on otherwise.
fn is_listing(text: &str) -> bool {
    let text = text.trim_start();
    let object = text.strip_prefix('[').unwrap_or(text).trim_start().strip_prefix('{');
    let key = object.and_then(|object| object.trim_start().strip_prefix('"'));
    key.and_then(|key| key.split_once('"')).is_some_and(|(_, r)| r.trim_start().starts_with(':'))
}

/// Where the brackets that open `text` close.
fn length_of(text: &str) -> usize {
    let (mut depth, mut is_quoted) = (0, false);
    let last = text.bytes().position(|byte| {
        match byte {
            b'"' => is_quoted = !is_quoted,
            b'[' | b'{' if !is_quoted => depth += 1,
            b']' | b'}' if !is_quoted => depth -= 1,
            _ => {}
        }
        depth == 0 && matches!(byte, b']' | b'}')
    });
    last.map_or(text.len(), |last| last + 1)
}

/// Some versions of tc print a pending schedule as an object with no name, which is not JSON.
/// It gets one, at the cost of a shorter first key, so that places stay true.
fn mend(listing: &str) -> String {
    const KEY: &str = "\"base_time\"";
    let mut mended = listing.to_owned();
    for (at, _) in listing.match_indices(KEY) {
        let Some(before) = listing[..at].trim_end().strip_suffix('{') else { continue };
        if before.trim_end().ends_with(',') {
            let gap = &listing[before.len() + 1..at];
            mended.replace_range(before.len()..at + KEY.len(), &format!("\"admin\":{{{gap}\"b\""));
        }
    }
    mended
}

fn words_of(qdisc: &Node) -> Vec<Word> {
    let mut words = Vec::new();
    let members = |name: &'static str| qdisc.children.iter().filter(move |node| node.name == name);
    for name in ["kind", "handle"] {
        words.extend(members(name).map(|node| Word::new(&node.text, node.place)));
    }
    for name in ["dev", "parent", "root", "offloaded"] {
        for node in members(name).filter(|node| node.text != "false") {
            words.push(Word::new(name, node.place));
            words.extend((node.text != "true").then(|| Word::new(&node.text, node.place)));
        }
    }
    members("options").for_each(|options| flatten(options, &mut words));
    words
}

fn flatten(parent: &Node, words: &mut Vec<Word>) {
    // A schedule starts at its base time, wherever a tool that sorts keys has put that.
    let mut members: Vec<&Node> = parent.children.iter().collect();
    members.sort_by_key(|node| match node.name.as_str() {
        "base_time" | "b" | "index" | "offset" => 0,
        "gatemask" => 2,
        "interval" => 3,
        "admin" => 4,
        _ => 1,
    });
    for run in members.chunk_by(|a, b| a.name == b.name) {
        let mut say = |text: &str| words.push(Word::new(text, run[0].place));
        match run[0].name.as_str() {
            "schedule" | "admin" => {}
            "b" => say("base-time"),
            name @ ("base_time" | "cycle_time" | "cycle_time_extension" | "txtime_delay") => {
                say(&name.replace('_', "-"));
            }
            name => say(name),
        }
        if run[0].name == "queues" && run[0].children.is_empty() {
            let range = |ends: &[&Node]| format!("({}:{})", ends[0].text, ends[1].text);
            run.as_chunks::<2>().0.iter().for_each(|ends| say(&range(ends)));
            continue;
        }
        for node in run {
            words.extend((!node.text.is_empty()).then(|| Word::new(&node.text, node.place)));
            flatten(node, words);
        }
    }
}
