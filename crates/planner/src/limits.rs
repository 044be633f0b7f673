//! What a network must keep to before it can be planned at all.

use num_integer::Integer;
use switchd_model::network::{Network, Stream};
use switchd_model::plan::PCF_CLASS;
use switchd_model::{Duration, Problem};

use crate::routes;

/// The time after which all these streams repeat together; saturating.
pub fn hyperperiod<'a>(streams: impl IntoIterator<Item = &'a Stream>) -> Duration {
    streams.into_iter().fold(Duration::from_nanos(1), |cycle, stream| {
        let period = stream.period.nanos();
        cycle.times(period / period.gcd(&cycle.nanos()))
    })
}

/// Refuses a stream that asks for more disjoint paths than it can have.
pub fn check_paths(network: &Network) -> Result<(), Problem> {
    network.streams.iter().filter(|stream| stream.redundancy > 1).try_for_each(|stream| {
        let Stream { name, redundancy, .. } = stream;
        routes::whole(network, stream, &|_| Some(1)).map(drop).map_err(|why| {
            let cause = format!("`{name}` has no {redundancy} disjoint paths for 802.1CB: {why}");
            Problem::new(cause, "add links between switches, or lower its `redundancy`")
        })
    })
}

/// Refuses what no search can mend. `scheduled` are the places of the streams that need windows.
pub fn check(network: &Network, scheduled: &[usize]) -> Result<(), Problem> {
    for (index, stream) in network.streams.iter().enumerate() {
        let name = &stream.name;
        let is_with_pcfs = network.sync.is_some()
            && scheduled.binary_search(&index).is_err()
            && (routes::usual(network, stream).iter())
                .any(|branch| network.class_of(branch.port, stream.priority) == PCF_CLASS);
        if is_with_pcfs {
            let cause = format!("stream `{name}` would share class {PCF_CLASS} with the PCFs");
            return Err(Problem::new(cause, "give it a lower `priority`"));
        }
    }
    let (limit, grain) = (network.planning.max_cycle, network.planning.granularity);
    let mut cycle = 1;
    for stream in scheduled.iter().map(|&index| &network.streams[index]) {
        let Stream { name, period, offset, .. } = stream;
        if [period, offset].iter().any(|time| !time.nanos().is_multiple_of(grain.nanos())) {
            let cause = format!("the period or offset of `{name}` is no multiple of {grain}");
            return Err(Problem::new(cause, "round it, or lower `granularity` in [plan]"));
        }
        cycle = u128::from(period.nanos()).lcm(&cycle);
        if cycle > limit.nanos().into() {
            let cycle = u64::try_from(cycle).map_or(Duration::MAX, Duration::from_nanos);
            return Err(Problem::new(
                format!(
                    "with `{name}`, every {period}, the hyperperiod of the time-triggered streams \
                     is {cycle}, past the limit of {limit}"
                ),
                "choose periods that divide each other, or raise `max-cycle` in [plan]",
            ));
        }
    }
    Ok(())
}
