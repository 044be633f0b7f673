//! Joins 802.1CB's functions to the switch's ports and requests.

use switchd_abi::counters::{DropReason, PortCounters};
use switchd_abi::redundancy::Function;
use switchd_control::Failure;
use switchd_control::report::{self, Done};
use switchd_model::Problem;
use tracing::info;

use super::Switch;
use crate::device::Mark;

impl Switch {
    /// Goes on with the sequence numbers and histories of the daemon that left these marks, or
    /// says why it cannot.
    pub(super) fn inherit_sequences(
        &mut self,
        leftovers: &[(u32, String, Mark)],
    ) -> Option<Problem> {
        let id = leftovers.iter().map(|(.., mark)| mark.sequences).find(|&id| id != 0)?;
        (!self.redundancy.states.inherit(id)).then(|| {
            Problem::new(
                "802.1CB's functions start afresh: any earlier state is out of reach",
                "give switchd CAP_SYS_ADMIN, or its systemd unit FileDescriptorStoreMax=1",
            )
        })
    }

    fn port_counters(&self) -> impl Iterator<Item = (&str, PortCounters)> {
        let counters = &self.datapath.counters;
        self.ports.iter().map(|port| (port.name(), counters.get(port.slot.get().into())))
    }

    pub(super) fn redundancy_report(&self) -> report::Redundancy {
        let refusals = [DropReason::Duplicate, DropReason::Rogue, DropReason::Tagless];
        let ports = self.port_counters().map(|(name, counters)| report::RecoveryPort {
            port: name.to_owned(),
            passed: counters.recovered,
            discarded: refusals.iter().map(|&reason| counters.drops[reason as usize]).sum(),
        });
        report::Redundancy { ports: ports.collect(), ..self.redundancy.report() }
    }

    pub(super) fn reset_function(&mut self, function: Function) -> Result<Done, Failure> {
        self.redundancy.reset(function).map_err(Failure::invalid)?;
        let message = match function {
            Function::Generation(id) => format!("sequence generation {id} starts from 0"),
            Function::Recovery(id) => format!("sequence recovery {id} takes any number"),
        };
        info!("{message}");
        Ok(Done { message, ..Done::default() })
    }

    pub(super) fn redundancy_warnings(&self) -> impl Iterator<Item = Problem> {
        let unsegmented = self.port_counters().filter_map(|(name, counters)| {
            let count = counters.drops[DropReason::Unsegmented as usize];
            let cause = format!("{count} frames came merged, and could get no sequence numbers");
            let remedy = format!(
                "ethtool -K {name} gro off; on a veth, turn tso and tx-udp-segmentation off at its \
                 other end"
            );
            (count != 0).then(|| Problem::new(cause, remedy).about(format!("port {name}")))
        });
        self.redundancy.warning().into_iter().chain(unsegmented)
    }
}
