//! The one place that reads users' files: size limit, text encoding, TOML, and line numbers.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use serde::de::DeserializeOwned;
use toml::de::{DeTable, DeValue};

use crate::diagnostic::{Diagnostic, Finding, KeyPath, Problem, REMEDY_MARK, Step, excerpt};

/// The largest file that is read.
pub const MAX_FILE_BYTES: u64 = 32 << 20;
/// The most names, values, marks and blanks in a TOML file. Each costs the parser memory.
pub const MAX_TOML_TOKENS: usize = 8_000_000;
/// What messages call standard input.
pub const STDIN_NAME: &str = "stdin";

/// A file's name and text.
#[derive(Clone, Debug)]
pub struct Source {
    name: String,
    text: String,
}

impl Source {
    /// Text that came from somewhere called `name`.
    pub fn new(name: impl Into<String>, text: impl Into<String>) -> Self {
        Self { name: name.into(), text: text.into() }
    }

    /// Reads a file in UTF-8, or in UTF-16 with a byte-order mark.
    pub fn read(path: &Path) -> Result<Self, Diagnostic> {
        Self::read_from(path.display().to_string(), File::open(path))
    }

    /// As [`Self::read`], where `-` is standard input.
    pub fn read_or_stdin(path: &Path) -> Result<Self, Diagnostic> {
        match path == Path::new("-") {
            true => Self::read_from(STDIN_NAME.to_owned(), Ok(io::stdin())),
            false => Self::read(path),
        }
    }

    /// As [`Self::read`], from whatever was opened under this name.
    pub fn read_from(name: String, opened: io::Result<impl Read>) -> Result<Self, Diagnostic> {
        let whole = |problem: Problem| Diagnostic { file: Some(name.clone()), ..problem.into() };
        let mut bytes = Vec::new();
        opened.and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)).map_err(
            |error| {
                let remedy = "check the path and its permissions";
                whole(Problem::new(format!("cannot read the file: {error}"), remedy))
            },
        )?;
        if bytes.len() as u64 > MAX_FILE_BYTES {
            let cause = format!("the file is larger than {} MiB", MAX_FILE_BYTES >> 20);
            return Err(whole(Problem::new(cause, "check that this is the file you meant")));
        }
        match decode(&bytes) {
            Ok(text) => Ok(Self { name, text }),
            Err(line) => {
                let cause = "the text is neither UTF-8 nor UTF-16 with a byte-order mark";
                let problem = Problem::new(cause, "save the file as UTF-8");
                Err(Diagnostic { line: Some(line), ..whole(problem) })
            }
        }
    }

    /// The file's text, with Unix line ends.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// The file's name without its directory and extension.
    pub fn stem(&self) -> &str {
        Path::new(&self.name).file_stem().and_then(|stem| stem.to_str()).unwrap_or_default()
    }

    /// Whether the text is TOML with any of `keys` at its top.
    pub fn has_any_key(&self, keys: &[&str]) -> bool {
        if self.check_tokens().is_err() {
            return false;
        }
        let (table, _) = DeTable::parse_recoverable(&self.text);
        table.get_ref().keys().any(|key| keys.contains(&key.get_ref().as_ref()))
    }

    /// Reads the text as TOML.
    pub fn parse<T: DeserializeOwned>(&self) -> Result<T, Diagnostic> {
        self.check_tokens()?;
        toml::from_str(&self.text).map_err(|error| {
            self.diagnostic(error.span().map(|span| span.start), explain(error.message()))
        })
    }

    fn check_tokens(&self) -> Result<(), Diagnostic> {
        let excess = || toml_parser::Source::new(&self.text).lex().nth(MAX_TOML_TOKENS);
        let Some(token) = (self.text.len() > MAX_TOML_TOKENS).then(excess).flatten() else {
            return Ok(());
        };
        let cause = format!("the file has more than {MAX_TOML_TOKENS} names, values and marks");
        let problem = Problem::new(cause, "check that this is the file you meant");
        Err(self.diagnostic(Some(token.span().start()), problem))
    }

    /// Traces a finding to its line. A key that the file omits is blamed on its table.
    pub fn locate(&self, finding: Finding) -> Diagnostic {
        self.diagnostic(self.offset_of(&finding.path), finding.problem)
    }

    fn offset_of(&self, path: &KeyPath) -> Option<usize> {
        let top = DeValue::Table(DeTable::parse(&self.text).ok()?.into_inner());
        let (mut value, mut offset) = (&top, None);
        for step in &path.0 {
            let next = match step {
                Step::Key(key) => value.get(key.as_str()),
                Step::Index(index) => value.get(*index),
            };
            let Some(next) = next else { break };
            (value, offset) = (next.get_ref(), Some(next.span().start));
        }
        offset
    }

    /// A problem at this byte of the text, or with the file as a whole.
    pub fn diagnostic(&self, offset: Option<usize>, problem: Problem) -> Diagnostic {
        let line = offset.map(|at| line_of(self.text.as_bytes(), at));
        let text = line.and_then(|line| self.text.lines().nth(line - 1));
        Diagnostic {
            file: Some(self.name.clone()),
            line,
            text: text.map(|text| excerpt(text.trim())),
            problem: Box::new(problem),
        }
    }
}

fn line_of(bytes: &[u8], offset: usize) -> usize {
    1 + bytes.iter().take(offset).filter(|&&byte| byte == b'\n').count()
}

/// The text with Unix line ends, or the line at which decoding failed.
fn decode(bytes: &[u8]) -> Result<String, usize> {
    let utf16 = |rest: &[u8], unit: fn([u8; 2]) -> u16| {
        let (pairs, odd) = rest.as_chunks::<2>();
        let units: Vec<u16> = pairs.iter().copied().map(unit).collect();
        String::from_utf16(&units).ok().filter(|_| odd.is_empty()).ok_or(1_usize)
    };
    let text = match bytes {
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes)?,
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes)?,
        _ => str::from_utf8(bytes).map_err(|error| line_of(bytes, error.valid_up_to()))?.to_owned(),
    };
    if let Some(at) = text.find('\0') {
        return Err(line_of(text.as_bytes(), at));
    }
    Ok(text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n"))
}

/// Turns a message from serde or the TOML parser into a cause and a remedy.
pub fn explain(message: &str) -> Problem {
    if let Some((cause, remedy)) = message.split_once(REMEDY_MARK) {
        return Problem::new(cause, remedy);
    }
    let mut quoted = message.split('`').skip(1).step_by(2);
    let kind = match message.split(" `").next() {
        Some("unknown field") => Some("key"),
        Some("unknown variant") => Some("value"),
        _ => None,
    };
    match (kind, quoted.next()) {
        (Some(kind), Some(name)) => Problem::unknown(kind, name, quoted),
        (_, Some(key)) if message.starts_with("missing field") => {
            Problem::new(format!("the key `{key}` is missing"), format!("add `{key} = ...` here"))
        }
        _ => match message.split_once(", expected ") {
            Some((cause, expected)) if cause.starts_with("invalid ") => {
                Problem::new(excerpt(cause), format!("write {}", in_plain_words(expected)))
            }
            _ => Problem::new(
                excerpt(message),
                "correct the TOML here: each key appears once, and text, durations and rates go \
                 in straight quotes, as in \"200us\"",
            ),
        },
    }
}

fn in_plain_words(expected: &str) -> &str {
    match expected {
        "u8" => "a whole number from 0 to 255",
        "u16" => "a whole number from 0 to 65535",
        "u32" | "u64" | "usize" => "a whole number that is not negative",
        "a sequence" => "a list; a list of tables has double brackets, as in [[port]]",
        table if table.starts_with("struct ") => "a table, with single brackets or braces",
        other => other,
    }
}
