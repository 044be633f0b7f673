//! The bearer token, and its file.

use std::fs::File;
use std::io::{ErrorKind, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use subtle::ConstantTimeEq;
use switchd_model::{Problem, Source};

const MAX_LEN: usize = 1024;

/// The secret that every call of the API must carry.
#[derive(Clone)]
pub struct Token(String);

/// Bytes that nobody can guess.
pub(crate) fn secret<const N: usize>() -> Result<[u8; N], Problem> {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).map(|()| bytes).map_err(|error| {
        Problem::new(format!("there are no random numbers: {error}"), "allow `getrandom`")
    })
}

impl Token {
    /// The token in a file, less the blanks around it.
    pub fn read(path: &Path) -> Result<Self, Problem> {
        let source = Source::read(path).map_err(|found| found.problem.about(path.display()))?;
        let text = source.text().trim();
        if (1..=MAX_LEN).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Ok(Self(text.to_owned()));
        }
        let remedy = "write one word of up to 1024 ASCII characters there, or name a new file";
        Err(Problem::new(format!("{} holds no token", path.display()), remedy))
    }

    /// The same. A file that is missing is made, with a random token that only its owner can read.
    pub fn read_or_create(path: &Path) -> Result<Self, Problem> {
        let line = hex::encode(secret::<24>()?) + "\n";
        let created = File::options().write(true).create_new(true).mode(0o600).open(path);
        match created.and_then(|mut file| file.write_all(line.as_bytes()).and(file.sync_all())) {
            Err(error) if error.kind() != ErrorKind::AlreadyExists => {
                let cause = format!("cannot create {}: {error}", path.display());
                Err(Problem::new(cause, "name a file in a directory that you may write"))
            }
            _ => Self::read(path),
        }
    }

    /// The secret itself.
    pub fn reveal(&self) -> &str {
        &self.0
    }

    /// Whether this value of an `Authorization` header carries it.
    pub(crate) fn is_in(&self, header: &[u8]) -> bool {
        header.split_at_checked("Bearer ".len()).is_some_and(|(scheme, offered)| {
            scheme.eq_ignore_ascii_case(b"Bearer ")
                && bool::from(offered.trim_ascii().ct_eq(self.0.as_bytes()))
        })
    }
}
