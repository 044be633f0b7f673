//! Why the controller has not done what it was asked.

use serde::Serialize;
use switchd_model::Problem;
use utoipa::ToSchema;

/// The kinds of failure.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = ErrorKind)]
pub enum Kind {
    /// 400: the request is wrong.
    Invalid,
    /// 401.
    Unauthorized,
    /// 404.
    NotFound,
    /// 405.
    Method,
    /// 408: the body did not arrive.
    Timeout,
    /// 409: the request is sound, and the answer is no.
    Refused,
    /// 413: the body is over 64 KiB.
    TooLarge,
    /// 500: a bug.
    Internal,
    /// 503: too much is going on.
    Busy,
    /// 507: the change could not be stored, and was not made.
    Storage,
}

/// Something wrong, and its cure.
#[derive(ToSchema)]
#[schema(as = Problem)]
#[expect(dead_code, reason = "it only describes `Problem`")]
pub struct ProblemSchema {
    cause: String,
    remedy: String,
}

/// Why a call has failed.
#[derive(Debug, Serialize, ToSchema)]
pub struct Error {
    pub kind: Kind,
    #[serde(flatten)]
    #[schema(value_type = ProblemSchema)]
    pub problem: Problem,
}

impl Error {
    pub fn new(kind: Kind, problem: Problem) -> Self {
        Self { kind, problem }
    }

    pub fn invalid(problem: Problem) -> Self {
        Self::new(Kind::Invalid, problem)
    }

    pub fn refused(problem: Problem) -> Self {
        Self::new(Kind::Refused, problem)
    }

    pub fn not_found(problem: Problem) -> Self {
        Self::new(Kind::NotFound, problem)
    }
}

impl From<tokio::task::JoinError> for Error {
    fn from(error: tokio::task::JoinError) -> Self {
        Self::new(Kind::Internal, Problem::new(error.to_string(), "report this as a bug"))
    }
}
