//! `switchctl plan`, `analyze`, `sim` and `diagnose`, through the real binary, without privileges.

mod analyze;
mod datasets;
mod diagnose;
mod failures;
mod plan;
mod redundancy;
mod replay;
mod run;
mod sim;
mod tsnkit;
