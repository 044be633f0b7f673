//! Port Protocol Migration (17.24): whether a port speaks RSTP or STP.

use switchd_model::Duration;

use crate::port::{MIGRATE_TIME, Port};

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Migration {
    #[default]
    CheckingRstp,
    SelectingStp,
    Sensing,
}

impl Port {
    pub(super) fn migrate(&mut self, rstp_version: bool) -> bool {
        if !self.attachment.is_up {
            self.check_rstp(rstp_version);
            return false;
        }
        let is_over =
            self.vars.migration != Migration::Sensing && self.timers.mdelay_while == Duration::ZERO;
        if is_over {
            self.vars.migration = Migration::Sensing;
        }
        is_over
    }

    /// A BPDU has come. Only SENSING heeds its version, since entering that forgets earlier ones.
    pub fn sense(&mut self, rcvd_rstp: bool) {
        if self.vars.migration != Migration::Sensing {
            return;
        }
        if rcvd_rstp && !self.vars.send_rstp {
            self.check_rstp(true);
        } else if !rcvd_rstp && self.vars.send_rstp {
            (self.vars.migration, self.vars.send_rstp) = (Migration::SelectingStp, false);
            self.timers.mdelay_while = MIGRATE_TIME;
        }
    }

    /// CHECKING_RSTP, which mcheck also leads to.
    pub fn check_rstp(&mut self, rstp_version: bool) {
        (self.vars.migration, self.vars.send_rstp) = (Migration::CheckingRstp, rstp_version);
        self.timers.mdelay_while = MIGRATE_TIME;
    }
}
