//! What a frame carries through the TC hook.

use crate::maps::Port;

/// What a frame carries from action to action, packed to pass as one argument.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Job(pub u64);

impl Job {
    pub const PRIORITY: u64 = 0x007;
    /// The class that `set_queue` chose, with `HAS_QUEUE`.
    pub const QUEUE: u64 = 0x070;
    pub const HAS_QUEUE: u64 = 0x080;
    /// Nothing needs the frame after this step, so it can be sent without a copy.
    pub const LAST: u64 = 0x100;
    /// A `timestamp` action has run.
    pub const STAMPED: u64 = 0x200;
    /// The priority that a stream gate chose for queueing, with `HAS_IPV`.
    pub const IPV: u64 = 0x7000;
    pub const HAS_IPV: u64 = 0x8000;

    #[inline(always)]
    pub fn with(self, field: u64, value: u64) -> Self {
        Self(self.0 & !field | (value << field.trailing_zeros()) & field)
    }

    /// With the priority `choice` less 8 or, for zero, the port's default.
    #[inline(always)]
    pub fn with_priority(self, choice: u64, port: &Port) -> Self {
        self.with(
            Self::PRIORITY,
            if choice == 0 { port.settings.default_priority.get() } else { choice },
        )
    }

    #[inline(always)]
    pub fn get(self, field: u64) -> u32 {
        ((self.0 & field) >> field.trailing_zeros()) as u32
    }
}
