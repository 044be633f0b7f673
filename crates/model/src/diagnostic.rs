//! Errors and warnings that say where, why, and what to do about it.

use std::fmt;

use serde::{Deserialize, Serialize};

/// Something wrong, and its cure.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Problem {
    /// What is wrong.
    pub cause: String,
    /// What to do about it.
    pub remedy: String,
}

impl Problem {
    /// A problem with this cause and remedy.
    pub fn new(cause: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self { cause: cause.into(), remedy: remedy.into() }
    }

    /// `name` is not a `kind` that exists; suggests the nearest of `valid`, or lists them.
    pub fn unknown<'a>(kind: &str, name: &str, valid: impl IntoIterator<Item = &'a str>) -> Self {
        const LISTED: usize = 24;
        let valid: Vec<&str> = valid.into_iter().collect();
        let name = excerpt(name);
        let lower = name.to_lowercase();
        let nearest = valid
            .iter()
            .map(|candidate| (strsim::jaro_winkler(&lower, candidate), candidate))
            .filter(|(likeness, _)| *likeness > 0.8)
            .max_by(|a, b| a.0.total_cmp(&b.0));
        let remedy = match nearest {
            Some((_, nearest)) => format!("did you mean `{nearest}`?"),
            None if valid.is_empty() => format!("no {kind} is defined here"),
            None if valid.len() > LISTED => {
                format!("use one of {}, ...", valid[..LISTED].join(", "))
            }
            None => format!("use one of {}", valid.join(", ")),
        };
        Self::new(format!("unknown {kind} `{name}`"), remedy)
    }

    /// The same problem, with `subject` in front of its cause.
    #[must_use]
    pub fn about(self, subject: impl fmt::Display) -> Self {
        Self { cause: format!("{subject}: {}", self.cause), ..self }
    }

    /// The problem, blamed on the value at `path` in a file.
    pub fn at(self, path: &KeyPath) -> Finding {
        Finding { path: path.clone(), problem: self }
    }
}

/// Separates cause and remedy when a problem travels as one string, as it does through serde.
pub(crate) const REMEDY_MARK: &str = "\n  remedy: ";

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{REMEDY_MARK}{}", self.cause, self.remedy)
    }
}

impl std::error::Error for Problem {}

/// The start of `text`, without control characters, short enough to quote.
pub fn excerpt(text: &str) -> String {
    const LIMIT: usize = 160;
    let printable = |c: char| if c.is_control() { ' ' } else { c };
    let mut short: String = text.chars().take(LIMIT).map(printable).collect();
    if text.chars().nth(LIMIT).is_some() {
        short.push_str("...");
    }
    short
}

/// The way from the top of a file to one of its values.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct KeyPath(pub(crate) Vec<Step>);

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Step {
    Key(String),
    Index(usize),
}

impl KeyPath {
    /// The path to `key` in the table at this path.
    #[must_use]
    pub fn key(&self, key: &str) -> Self {
        Self([&self.0[..], &[Step::Key(key.to_owned())]].concat())
    }

    /// The path to element `index` of the array `key` in the table at this path.
    #[must_use]
    pub fn item(&self, key: &str, index: usize) -> Self {
        let mut path = self.key(key);
        path.0.push(Step::Index(index));
        path
    }
}

/// A problem with one value of a file, not yet traced to its line.
#[derive(Clone, Debug)]
pub struct Finding {
    /// The value.
    pub path: KeyPath,
    /// What is wrong with it.
    pub problem: Problem,
}

/// A problem, with its place in a file where it has one.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Diagnostic {
    /// The file's name.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub file: Option<String>,
    /// The line, from 1.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub line: Option<usize>,
    /// That line's text.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub text: Option<String>,
    /// What is wrong.
    #[serde(flatten)]
    pub problem: Box<Problem>,
}

impl From<Problem> for Diagnostic {
    fn from(problem: Problem) -> Self {
        Self { file: None, line: None, text: None, problem: Box::new(problem) }
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.file, self.line) {
            (Some(file), Some(line)) => write!(f, "{file}:{line}: ")?,
            (Some(file), None) => write!(f, "{file}: ")?,
            (None, _) => {}
        }
        f.write_str(&self.problem.cause)?;
        if let (Some(line), Some(text)) = (self.line, &self.text) {
            write!(f, "\n  line {line}: {text}")?;
        }
        write!(f, "{REMEDY_MARK}{}", self.problem.remedy)
    }
}

impl std::error::Error for Diagnostic {}
