//! The shell variables whose values can be known by reading alone.

use std::collections::HashMap;

use super::words::Word;

/// Variables, and the conditions, loops and functions that are open.
#[derive(Default)]
pub struct Variables {
    values: HashMap<String, String>,
    /// For each open block, the variables set in it. Beyond it they may hold anything.
    blocks: Vec<Vec<String>>,
}

pub fn is_name_char(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '_'
}

/// The name and value in `NAME=value` or `NAME+=value`, and whether it is the latter.
pub fn assignment(text: &str) -> Option<(&str, &str, bool)> {
    let (left, value) = text.split_once('=')?;
    let name = left.strip_suffix('+').unwrap_or(left);
    (!name.is_empty() && name.chars().all(is_name_char)).then_some((name, value, name != left))
}

impl Variables {
    pub fn get(&self, name: &str) -> Option<&str> {
        self.values.get(name).map(String::as_str)
    }

    /// Whether a command here might run several times, or never.
    pub fn is_in_block(&self) -> bool {
        !self.blocks.is_empty()
    }

    /// Takes note of a command. With `is_chained`, whether it runs depends on the one before.
    pub fn observe(&mut self, mut words: &[Word], is_chained: bool) {
        while let [first, rest @ ..] = words {
            match first.text.as_str() {
                "if" | "while" | "until" | "case" | "{" => self.blocks.push(Vec::new()),
                "for" => {
                    self.blocks.push(Vec::new());
                    return self.forget(rest);
                }
                "read" | "unset" | "let" | "getopts" => return self.forget(rest),
                "else" | "elif" => self.end_branch(),
                "fi" | "done" | "esac" | "}" => {
                    self.end_branch();
                    self.blocks.pop();
                }
                "then" | "do" | "$" | "export" | "local" | "readonly" | "declare" | "-r" | "-x" => {
                }
                text if text.ends_with("(){") => self.blocks.push(Vec::new()),
                text if text.starts_with("((") => return self.forget(words),
                text if assignment(text).is_some() => break,
                text if text.ends_with(')') => {}
                _ if words.last().is_some_and(|last| last.text == "{") => {}
                _ => return,
            }
            words = rest;
        }
        let is_certain = !is_chained && words.iter().all(|word| assignment(&word.text).is_some());
        for word in words {
            let Some((name, value, is_appended)) = assignment(&word.text) else { break };
            let old = self.values.remove(name);
            let start = if is_appended { old } else { Some(String::new()) };
            if let Some(start) = start.filter(|_| is_certain && !word.is_unknown) {
                self.values.insert(name.to_owned(), start + value);
                self.blocks.last_mut().into_iter().for_each(|set| set.push(name.to_owned()));
            }
        }
    }

    /// What the innermost block has set no longer holds.
    pub fn end_branch(&mut self) {
        for name in self.blocks.last_mut().map(std::mem::take).unwrap_or_default() {
            self.values.remove(&name);
        }
    }

    fn forget(&mut self, words: &[Word]) {
        for name in words.iter().flat_map(|word| word.text.split(|c| !is_name_char(c))) {
            self.values.remove(name);
        }
    }
}
