//! A network file as namespaces, veths and running switches, and end stations to measure it with.

#![forbid(unsafe_code)]

mod build;
mod controller;
mod deployment;
mod fault;
mod lab;
mod layout;
mod lenient;
mod play;
mod record;
mod spanning_tree;
pub mod stream;
mod watch;

pub use build::Temporary;
pub use controller::ControllerNote;
pub use deployment::{Deployment, Enforcement};
pub use fault::NodeFault;
pub use lab::{Lab, LabStatus, LinkStatus, NodeStatus};
pub use play::{Playback, StreamResult};
pub use watch::{Siren, StreamAlarm};
