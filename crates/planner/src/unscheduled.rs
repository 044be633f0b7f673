//! Routes and queues for the streams that have no windows.

use switchd_model::Rate;
use switchd_model::network::{Network, PortId, Stream, StreamKind};
use switchd_model::plan::{Hop, Plan, StreamPlan};

use crate::loads::Loads;
use crate::routes::{self, Branch, Tree};

/// The share of a port that the credit-shaped classes may have together (802.1Q 34.3.1).
pub const SHAPED_SHARE: f64 = 0.75;

pub fn is_shaped(stream: &Stream) -> bool {
    matches!(stream.kind, StreamKind::AvbA | StreamKind::AvbB)
}

/// The stream's rate on the wire of `port`, rounded up.
pub fn rate(network: &Network, stream: &Stream, port: PortId) -> Rate {
    let bits = network.wire_bytes(port, network.frame_size(stream, port)) * 8;
    Rate::from_bps((bits * 1_000_000_000).div_ceil(stream.period.nanos()))
}

/// Routes `streams`, those with an `earlier` route first and along it. Another leaves its usual
/// route only if that is full and another is not.
pub fn route(
    network: &Network,
    plan: &mut Plan,
    streams: &[usize],
    earlier: &[Option<StreamPlan>],
) {
    let mut loads = Loads::new(network, plan);
    let before = |index: usize| earlier.get(index).and_then(Option::as_ref);
    let (kept, new): (Vec<usize>, Vec<usize>) =
        streams.iter().partition(|&&at| before(at).is_some());
    for index in kept.into_iter().chain(new) {
        let stream = &network.streams[index];
        let has_room = |port: PortId| loads.has_room(stream, port);
        let mut tree = routes::first_choice(network, index, earlier);
        let may_move =
            !stream.is_route_given && stream.kind != StreamKind::Be && before(index).is_none();
        if may_move && !tree.iter().all(|branch| has_room(branch.port)) {
            // The windows have allowed for this stream only on its usual route.
            let is_harmless = |port: PortId| {
                loads.is_clear_of_windows(stream, port)
                    || tree.iter().any(|branch| branch.port == port)
            };
            let cost = |port: PortId| (has_room(port) && is_harmless(port)).then_some(1);
            tree = routes::whole(network, stream, &cost).unwrap_or(tree);
        }
        let planned = along(network, stream, tree);
        loads.add(stream, &planned);
        plan.streams[index] = Some(planned);
    }
}

/// The stream on `tree`, in the queues of its priority.
pub fn along(network: &Network, stream: &Stream, tree: Tree) -> StreamPlan {
    let hops = tree.into_iter().map(|Branch { port, parent }| Hop {
        port,
        parent,
        class: network.class_of(port, stream.priority),
        window: None,
    });
    StreamPlan { offset: stream.offset, hops: hops.collect() }
}
