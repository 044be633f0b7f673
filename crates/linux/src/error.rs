//! A failed system call, with what was being attempted.

use std::io;

/// A failed system call.
#[derive(Debug, thiserror::Error)]
#[error("cannot {action}: {}{cause}", lead_in(explanation.as_deref()))]
pub struct Error {
    /// What was attempted, to follow "cannot".
    pub action: String,
    /// What the kernel returned.
    pub cause: io::Error,
    /// What the kernel said in words, if anything.
    pub explanation: Option<String>,
}

fn lead_in(explanation: Option<&str>) -> String {
    explanation.map(|text| format!("{text}: ")).unwrap_or_default()
}

/// The result of a system call.
pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    /// Whether the kernel returned this error number.
    pub fn is(&self, errno: i32) -> bool {
        self.cause.raw_os_error() == Some(errno)
    }

    /// The error as a problem with this remedy.
    pub fn remedy(self, remedy: impl Into<String>) -> switchd_model::Problem {
        switchd_model::Problem::new(self.to_string(), remedy)
    }
}

/// Names the attempt that a result came from.
pub trait Attempt<T> {
    /// Adds `action`, which follows "cannot" in the message.
    fn attempt(self, action: impl std::fmt::Display) -> Result<T>;
}

impl<T, E: Into<io::Error>> Attempt<T> for std::result::Result<T, E> {
    fn attempt(self, action: impl std::fmt::Display) -> Result<T> {
        self.map_err(|cause| Error {
            action: action.to_string(),
            cause: cause.into(),
            explanation: None,
        })
    }
}

/// Turns the -1 of a raw call into its error.
pub(crate) fn checked<T: Default + PartialOrd>(returned: T) -> io::Result<T> {
    if returned < T::default() { Err(io::Error::last_os_error()) } else { Ok(returned) }
}
