//! Bulk TCP between ungated ports, beside the Linux bridge.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::time::{Duration, Instant};

use switchd_linux::thread::Thread;
use switchd_tests::{PATIENCE, Rig};

use crate::contender::{Contender, pair, ratios, take_turns};
use crate::figures::{Figures, Target};

const ROUNDS: usize = 15;
const DURATION: Duration = Duration::from_millis(300);
const CHUNK: usize = 256 << 10;

/// Gbit/s, with each end on a core of its own.
fn rate(rig: &Rig) -> f64 {
    let (from, to) = (rig.host(1), rig.host(2));
    let listener = to.node.namespace.run(|| TcpListener::bind((&*to.address, 0)).unwrap()).unwrap();
    let address = listener.local_addr().unwrap();
    let connect = || TcpStream::connect_timeout(&address, PATIENCE).unwrap();
    let (mut sending, started) = (from.node.namespace.run(connect).unwrap(), Instant::now());
    let send = move || {
        Thread::current().set_cpu(Some(0)).unwrap();
        let chunk = vec![1; CHUNK];
        while started.elapsed() < DURATION {
            sending.write_all(&chunk).unwrap();
        }
    };
    let receive = move || {
        Thread::current().set_cpu(Some(1)).unwrap();
        let (mut receiving, mut chunk) = (listener.accept().unwrap().0, vec![0; CHUNK]);
        std::iter::from_fn(|| Some(receiving.read(&mut chunk).unwrap()).filter(|&len| len > 0))
            .sum()
    };
    let bytes: usize = std::thread::scope(|scope| {
        scope.spawn(send);
        scope.spawn(receive).join().unwrap()
    });
    bytes as f64 * 8.0 / started.elapsed().as_secs_f64() / 1e9
}

pub fn run(figures: &mut Figures) {
    figures.heading("Bulk TCP: one connection, hosts with their default offloads");
    let (ours, bridge) = (Contender::switchd(pair(), "", ""), Contender::bridge(pair()));
    let [own, bridge] = take_turns(ROUNDS, [&ours, &bridge], rate);
    figures.row("switchd, Gbit/s", own.clone(), Target::None);
    figures.row("the Linux bridge, Gbit/s", bridge.clone(), Target::None);
    figures.row("ratio", ratios(&own, &bridge), Target::AtLeast(0.95));
}
