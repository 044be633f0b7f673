//! For random tables, changes and frames, the kernel does what the reference pipeline does.

use fastrand::Rng;
use switchd_model::Duration;
use switchd_openflow::message::Version::V13;
use switchd_openflow::message::{ALL_TABLES, Answer, AsyncMasks, Count, Message, Query, Selector};
use switchd_tests::random::{PORTS, Random};
use switchd_tests::{Controller, Mode, PATIENCE, Reference, Rig};

use super::{connect, start, upcalls};

on_every_hook!(kernel_agrees_with_the_reference_through_random_changes);

const ROUNDS: usize = 300;
/// The frames that come again after each change, and so find the cache warm.
const REGULARS: usize = 12;

fn lookups(controller: &mut Controller) -> u64 {
    let Answer::Tables(tables) = &controller.query(Query::Tables)[0] else { unreachable!() };
    tables[0].lookups
}

fn counts(answers: impl IntoIterator<Item = Answer>) -> Vec<Count> {
    let flows = answers.into_iter().flat_map(|answer| match answer {
        Answer::Flows(flows) => flows,
        other => panic!("{other:?}"),
    });
    flows.map(|flow| flow.count).collect()
}

/// `SEED` in the environment tries another sequence.
fn kernel_agrees_with_the_reference_through_random_changes(mode: Mode) {
    let seed = std::env::var("SEED").map_or(0, |seed| seed.parse().unwrap()) * 3 + mode as u64;
    let (mut random, mut reference) = (Random(Rng::with_seed(seed)), Reference::new(PORTS));
    let rig = Rig::new(mode, PORTS.into());
    let switch = start(&rig, &[""; PORTS as usize], "");
    let mut controller = connect(&rig, V13);
    let deaf = AsyncMasks { packet_in: [0; 2], port_status: [0; 2], flow_removed: [0; 2] };
    controller.send(&Message::SetAsync(deaf));
    reference.ask(&Message::SetAsync(deaf));
    let hosts = || (1..=PORTS.into()).map(|host| rig.host(host));
    let senders = Vec::from_iter(hosts().map(|host| host.sender(0)));
    let mut captures = Vec::from_iter(hosts().map(|host| host.capture()));
    let mut frames = Vec::from_iter((0..REGULARS).map(|_| (random.port(), random.frame())));
    let (mut sent, mut delivered) = (0, 0);

    for round in 0..ROUNDS {
        let mut refusals = 0;
        for _ in 0..random.0.u8(1..4) {
            let change = random.change();
            controller.queue(&change);
            refusals += reference.ask(&change).len();
        }
        assert_eq!(controller.errors().len(), refusals);
        for _ in 0..3 {
            frames[random.0.usize(..REGULARS)] = (random.port(), random.frame());
        }
        for (port, frame) in &frames {
            let (from, bytes) = (usize::from(*port), frame.bytes());
            senders[from - 1].send(&bytes).unwrap();
            sent += 1;
            for (host, expected) in reference.forward(from, &bytes) {
                let found = captures[host - 1]
                    .0
                    .receive(Duration::from_secs(PATIENCE.as_secs()))
                    .unwrap()
                    .map(|found| hex::encode(found.frame));
                let what = format!("round {round}: {} from {from} to {host}", hex::encode(&bytes));
                assert_eq!(found, Some(hex::encode(expected)), "{what}\n{}", switch.text("flows"));
                delivered += 1;
            }
        }
        // A frame that goes nowhere must also be done with before the tables change.
        switchd_tests::wait_until("every frame is counted", || lookups(&mut controller) == sent);
    }

    for capture in &mut captures {
        assert_eq!(capture.rest(Duration::from_millis(20)).len(), 0);
    }
    let query = Query::Flows(Selector { table_id: ALL_TABLES, ..Selector::default() });
    let replies = reference.ask(&Message::MultipartRequest(query.clone(), false));
    let answers = replies.into_iter().map(|reply| match reply {
        Message::MultipartReply(answer, _) => answer,
        other => panic!("{other:?}"),
    });
    assert_eq!(counts(controller.query(query)), counts(answers));
    let upcalls = upcalls(&switch);
    assert!(delivered > sent / 10 && upcalls < sent * 2 / 3, "{sent} {delivered} {upcalls}");
}
