//! Measures the streams, keeps the alarms, and diagnoses them.

pub mod alarms;
pub mod diagnoses;
mod feed;
pub mod measure;
mod monitor;
pub mod watcher;
