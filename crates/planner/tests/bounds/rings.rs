//! Queues that feed each other in a cycle.

use switchd_bounds::Cause;

use crate::case::{Case, Draft, US};
use crate::replay::assert_sound;

/// Each of `count` hosts sends frames of 80 us clockwise over `reach` links of the ring.
fn ring(count: usize, reach: usize, period: u64) -> Case {
    let links: Vec<String> =
        (0..count).map(|n| format!("h{n}-s{n}-s{}", (n + 1) % count)).collect();
    let with = |draft: Draft, n: usize| {
        let route: Vec<String> = (n..=n + reach).map(|at| format!("s{}", at % count)).collect();
        let words = format!("x{n} rc h{n} h{} 980 {period}us", (n + reach) % count);
        draft.stream(&words).and(&format!("route = {route:?}"))
    };
    (0..count).fold(Draft::quiet(&links.join(" ")), with).case()
}

#[test]
fn light_ring_costs_one_frame_of_the_local_host_at_each_link() {
    let case = ring(4, 3, 10_000);
    for n in 0..4 {
        assert_eq!(case.worst(&format!("x{n}")), (80 + 3 * 160 + 80) * US);
    }
}

#[test]
fn loaded_ring_settles_below_the_fixed_point_of_plain_total_flow_analysis() {
    // Each link carries three flows of a fifth each, which have been through none, one and two
    // links like it: d = 3 * 80 + (0 + 1 + 2) * d / 5, so d = 600 us.
    let case = ring(4, 3, 400);
    let delay = case.queue("s0->s1", 5).delay.unwrap().nanos();
    assert!((160 * US..=600 * US).contains(&delay), "{delay}");
    (0..20).for_each(|seed| _ = assert_sound(&case, seed));
}

#[test]
fn long_ring_close_to_full_diverges_though_no_link_is_overloaded() {
    // Eleven flows of 80 us in 900. Between them they have passed 55 links, so the burst from the
    // ring is 55 * 80 / 900 d; while it drains, the local flow adds 80 / 100 of that. 3.9 > 1.
    let case = ring(12, 11, 900);
    assert!(case.rejections.is_empty());
    for n in 0..12 {
        assert_eq!(case.trouble(&format!("x{n}")).0, Cause::Divergence);
    }
}
