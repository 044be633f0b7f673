//! A credit shaper in the terms of Linux's `cbs` qdisc.

use switchd_model::Rate;

/// The four numbers of `tc qdisc ... cbs`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CbsParameters {
    /// `idleslope`, in kbit/s, rounded up so that the class gets no less than it asked for.
    pub idle_slope_kbit: i64,
    /// `sendslope`, in kbit/s.
    pub send_slope_kbit: i64,
    /// `hicredit`, in bytes: what the class earns while one other frame is on the wire.
    pub hi_credit_bytes: i64,
    /// `locredit`, in bytes: what one of its own frames costs.
    pub lo_credit_bytes: i64,
}

impl CbsParameters {
    /// The parameters for `idle_slope` of a port of `speed`. The class may have to wait for
    /// `other_bytes` of others' frames, and its own have up to `own_bytes`.
    pub fn new(idle_slope: Rate, speed: Rate, other_bytes: u32, own_bytes: u32) -> Self {
        let speed = (speed.bps() / 1000).max(1);
        let idle = idle_slope.bps().div_ceil(1000).min(speed);
        let share = |bytes: u32, slope: u64| {
            (u128::from(bytes) * u128::from(slope)).div_ceil(speed.into()) as i64
        };
        Self {
            idle_slope_kbit: idle as i64,
            send_slope_kbit: -((speed - idle) as i64),
            hi_credit_bytes: share(other_bytes, idle),
            lo_credit_bytes: -share(own_bytes, speed - idle),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slopes_round_up() {
        let cbs = CbsParameters::new(Rate::from_bps(17_024_001), Rate::from_mbps(100), 1500, 1500);
        assert_eq!((cbs.idle_slope_kbit, cbs.send_slope_kbit), (17_025, -82_975));
    }
}
