//! How fast a thousand streams are reserved across three bridges, and whether they stay.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use switchd_lab::stream::Station;
use switchd_model::switch::SrpConfig;
use switchd_model::{Mac, SrClass, StreamId};
use switchd_srp::{Interest, Listeners, Mode, Offer, Phase, Reserver, Spec, Talker, Talkers};
use switchd_tests::{Lab, json_of, stdout_of};

use crate::figures::{Figures, Target};

const STREAMS: u64 = 1000;
const ROUNDS: usize = 3;
/// Every link has at least two LeaveAlls in this time.
const STAY: Duration = Duration::from_secs(32);
const NETWORK: &str = r#"
defaults = { speed = "10Gbit", srp.enabled = true }
switch = { b0 = {}, b1 = {}, b2 = {} }
host = { t = {}, l = {} }
link = [
    { ends = ["t", "b0"] }, { ends = ["b0", "b1"] },
    { ends = ["b1", "b2"] }, { ends = ["b2", "l"] },
]
"#;

fn station<R: Reserver + Send>(
    lab: &Lab,
    node: &str,
    make: impl FnOnce(Mac) -> R + Send,
) -> Station<R> {
    lab.namespace(node).run(|| Station::open("eth0", &SrpConfig::default(), make).unwrap()).unwrap()
}

/// Their ids are apart, so no two share a vector.
fn offers(count: u64, mac: Mac) -> Talkers {
    Talkers::new((0..count).map(|number| {
        let (dst, priority) = (Mac::from_bits(0x91e0_f000_0000 + number), SrClass::B.priority());
        let spec = Spec {
            dst,
            vlan: 2,
            max_frame_size: 42,
            max_interval_frames: 1,
            priority,
            is_emergency: false,
        };
        (
            StreamId::new(mac, number as u16 * 2),
            Offer { talker: Talker { spec, ..Talker::default() }, mode: Mode::Srp(None) },
        )
    }))
}

/// The milliseconds until the talker may send every stream, and the fewest that any bridge or the
/// talker had during `stay`.
fn round(count: u64, stay: Duration) -> (f64, u64) {
    let lab = Lab::new(NETWORK);
    stdout_of(lab.lab("up", ""));
    let sending = |talkers: &Talkers| {
        talkers.streams().values().filter(|talk| talk.phase == Phase::Sending).count() as u64
    };
    let is_over = AtomicBool::new(false);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            station(&lab, "l", |mac| Listeners::new(mac, Interest::default()))
                .run(|_| is_over.load(Ordering::Relaxed))
        });
        std::thread::sleep(Duration::from_secs(1));
        let (mut talker, started) = (station(&lab, "t", |mac| offers(count, mac)), Instant::now());
        talker.run(|talkers| sending(talkers) == count || started.elapsed() > STAY);
        let (settled, mut fewest) = (started.elapsed(), count);
        let bridges = scope.spawn(|| {
            let policers = |bridge: &str| {
                json_of(&lab.lab(
                    "exec",
                    &format!(
                        "{bridge} -- switchctl \
                --json filters"
                    ),
                ))["filters"]
                    .as_array()
                    .unwrap()
                    .len() as u64
            };
            let looks = ["b0", "b1", "b2"]
                .into_iter()
                .cycle()
                .take_while(|_| !is_over.load(Ordering::Relaxed));
            looks.map(policers).min()
        });
        talker.run(|talkers| {
            fewest = fewest.min(sending(talkers));
            started.elapsed() > settled + stay
        });
        is_over.store(true, Ordering::Relaxed);
        (settled.as_secs_f64() * 1e3, fewest.min(bridges.join().unwrap().unwrap_or(count)))
    })
}

pub fn run(figures: &mut Figures) {
    figures.heading(
        "Reservation: SRP streams across three bridges, until the talker may send them all",
    );
    let stays = (0..ROUNDS).map(|number| if number == 0 { STAY } else { Duration::ZERO });
    let rounds: Vec<_> =
        stays.map(|stay| (round(STREAMS, stay), round(1, Duration::ZERO).0)).collect();
    figures.row(
        "1,000 streams, ms",
        rounds.iter().map(|((many, _), _)| *many),
        Target::AtMost(2000.0),
    );
    figures.row("one stream, ms", rounds.iter().map(|(_, one)| *one), Target::None);
    figures.row(
        "fewest reserved through 32 s of LeaveAlls",
        [rounds[0].0.1 as f64],
        Target::AtLeast(STREAMS as f64),
    );
}
