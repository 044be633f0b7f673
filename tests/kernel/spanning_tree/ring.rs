//! Three switches in a ring. The first is the root, and the third shuts its link to the second.

use std::sync::atomic::{AtomicBool, Ordering};

use nix::sys::signal::Signal;
use switchd_model::Duration;
use switchd_tests::frame::Frame;
use switchd_tests::ring::{Ring, tree_ports};
use switchd_tests::{Daemon, Mode, assert_fails, wait_until};

use super::{
    ALTERNATE, DESIGNATED, DISABLED, ROOT, assert_spans, await_delivery, await_ports, broadcast,
    numbers,
};

on_every_hook!(ring_has_no_storm_lets_flows_cross_and_heals_for_a_silent_station);

fn start(ring: &Ring, keys: &str) -> [Daemon; 3] {
    let switches = [0, 1, 2].map(|at| ring.start_switchd(at, 4096 * (at as u16 + 1), keys));
    await_whole(switches.each_ref());
    switches
}

#[track_caller]
fn await_whole([first, second, third]: [&Daemon; 3]) {
    await_ports(first, &[DESIGNATED; 3]);
    await_ports(second, &[DESIGNATED, DESIGNATED, ROOT]);
    await_ports(third, &[DESIGNATED, ROOT, ALTERNATE]);
}

/// Runs `work` while one host broadcasts every millisecond. In a loop a frame would go round many
/// times before the next; one that is on its way as the tree changes may come twice.
fn without_a_loop(ring: &Ring, work: impl FnOnce()) {
    struct Stop<'a>(&'a AtomicBool);
    impl Drop for Stop<'_> {
        fn drop(&mut self) {
            self.0.store(true, Ordering::Relaxed);
        }
    }
    let (is_over, mut capture) = (AtomicBool::new(false), ring.host(2).capture());
    let mut heard = std::thread::scope(|scope| {
        let numbered = (0..90_000).take_while(|_| !is_over.load(Ordering::Relaxed));
        let frames = numbered.map(|number| broadcast(0).numbered(number));
        scope.spawn(|| ring.host(0).send(frames, Duration::from_millis(1)));
        let listener = scope.spawn(|| {
            let mut heard = Vec::new();
            while !is_over.load(Ordering::Relaxed) && heard.len() < 200_000 {
                heard.extend(numbers(&mut capture, &broadcast(0)));
            }
            heard
        });
        let stop = Stop(&is_over);
        work();
        drop(stop);
        listener.join().unwrap()
    });
    heard.sort_unstable();
    let most = heard.chunk_by(u32::eq).map(<[u32]>::len).max();
    assert!(matches!(most, Some(1 | 2)), "a frame came {most:?} times");
}

fn ring_has_no_storm_lets_flows_cross_and_heals_for_a_silent_station(mode: Mode) {
    let ring = Ring::new(mode, 3);
    let [first, second, third] = start(&ring, "");
    wait_until("the tree is quiet", || {
        [&first, &second, &third].iter().all(|it| !it.text("spanning-tree").contains("them now"))
    });
    assert_spans(&ring);
    assert!(third.port(3)["drops"]["port_state"].as_u64().unwrap() > 0);

    // Out of the port that discards, and into it.
    for (near, far, [from, to], [out, by]) in
        [(&third, &second, [2, 1], [3, 2]), (&second, &third, [1, 2], [2, 3])]
    {
        near.ctl(&format!("flow add in_port=1,dl_dst=02:00:00:00:00:63,actions=output:{out}"));
        far.ctl(&format!("flow add in_port={by},dl_dst=02:00:00:00:00:63,actions=output:1"));
        await_delivery(ring.host(from), &Frame::between(10 + from, 99), ring.host(to));
    }

    // The third has the second's host behind its root port, and only a flush can make it forget.
    let stations = third.ctl("fdb")["stations"].take();
    let is_it = |station: &&serde_json::Value| station["mac"] == "02:00:00:00:00:0b";
    assert_eq!(stations.as_array().unwrap().iter().find(is_it).unwrap()["port"], "p2");
    ring.set_link(0, false);
    await_delivery(ring.host(2), &Frame::between(12, 11), ring.host(1));
    await_ports(&second, &[DESIGNATED, ROOT, DISABLED]);
    assert_spans(&ring);
    ring.set_link(0, true);
    await_whole([&first, &second, &third]);
    assert_spans(&ring);
}

#[test]
fn no_loop_opens_at_a_start_a_reload_or_the_return_of_a_port() {
    let ring = Ring::new(Mode::Tc, 3);
    without_a_loop(&ring, || {
        let [first, second, third] = start(&ring, "");
        let whole = || await_whole([&first, &second, &third]);
        let reload = |last: &[&str], table: &str| {
            let ports = [&["spanning-tree.edge = true", ""], last].concat();
            ring.rigs[2].write(&ports, &format!("[spanning-tree]\n{table}"));
            third.try_ctl(&["reload"])
        };
        for last in [&[][..], &["bridged = false"]] {
            assert!(reload(last, "enabled = true").status.success());
            await_ports(&third, &[DESIGNATED, ROOT]);
            assert!(reload(&[""], "enabled = true").status.success());
            whole();
        }
        assert_fails(&reload(&[""], "enabled = false"), 2, &["`enabled` cannot change"]);

        // The daemon finds another interface under the name, and never none.
        third.frozen(|| {
            ring.rigs[2].switch.run("ip link delete p2");
            ring.plug(2);
        });
        whole();
        assert!(reload(&[""], "enabled = true\npriority = 0").status.success());
        await_ports(&second, &[DESIGNATED, ROOT, ALTERNATE]);
        await_delivery(ring.host(2), &broadcast(2), ring.host(1));
    });
}

#[test]
fn ring_goes_round_a_dead_or_stalled_daemon_and_takes_it_back() {
    let ring = Ring::new(Mode::Tc, 3);
    without_a_loop(&ring, || {
        let [first, second, third] = start(&ring, "hello-time = \"1s\"");
        // Its neighbours hear nothing, take their ports to it for edges, and forward to it.
        let await_ring_without_it = || {
            wait_until("both neighbours have given it up", || {
                let is_edge = |it: &Daemon| it.port(3)["spanning_tree"]["edge"] == true;
                is_edge(&third) && tree_ports(&first) == [DESIGNATED; 3]
            });
            await_delivery(ring.host(2), &broadcast(2), ring.host(0));
        };
        second.frozen(await_ring_without_it);
        second.await_log("the spanning tree starts afresh");
        await_whole([&first, &second, &third]);

        second.stop(Signal::SIGKILL);
        await_ring_without_it();
        let second = ring.rigs[1].restart();
        await_whole([&first, &second, &third]);

        // This one holds the loop shut, and is replaced before anybody has missed it.
        third.stop(Signal::SIGKILL);
        let third = ring.rigs[2].restart();
        await_whole([&first, &second, &third]);
        await_delivery(ring.host(1), &broadcast(1), ring.host(0));
    });
}
