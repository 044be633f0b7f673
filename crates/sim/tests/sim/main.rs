//! The simulator against arithmetic, and plans and bounds against the simulator.

mod bench;
mod exports;
mod faults;
mod properties;
mod random;
mod redundancy;
mod reservation;
mod timing;
