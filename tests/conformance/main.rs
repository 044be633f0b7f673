//! `cargo xtask conformance`: all of os-ken's switch suite, in shards that run side by side.

use std::process::ExitCode;
use std::sync::Mutex;

use switchd_tests::suite::{self, CaseFile, Tester, Verdict};
use switchd_tests::{Make, Mode};

const CASES: usize = 991;
const LEAST_OF_ALL: usize = 980;
const LEAST_OF_ACTION_AND_MATCH: usize = 935;

/// Single-frame cases mostly sleep, for a second after each table miss.
const SINGLE_FRAME_SHARDS: usize = 8;
/// From this many frames a second, the tester needs most of a core, so such files take turns.
const HEAVY_RATE: u64 = 10_000;
/// How many of the other throughput files share the second core.
const LIGHT_LANES: usize = 4;

type Shard<'a> = Vec<&'a CaseFile>;

/// Runs the shards, `lanes` at a time.
fn run_shards(make: Make, shards: Vec<Shard>, lanes: usize) -> Vec<Verdict> {
    let (waiting, verdicts) = (Mutex::new(shards.into_iter()), Mutex::new(Vec::new()));
    let next = || waiting.lock().unwrap().next();
    let lane = || {
        while let Some(shard) = next() {
            let found = suite::run(make, Tester::Unchanged, &shard);
            let more = if shard.len() > 1 { " and others" } else { "" };
            println!("  {}{more}: {} of {}", shard[0].name, passes(&found, ""), found.len());
            verdicts.lock().unwrap().extend(found);
        }
    };
    std::thread::scope(|scope| (0..lanes).for_each(|_| _ = scope.spawn(lane)));
    verdicts.into_inner().unwrap()
}

fn run(make: Make, files: &[CaseFile]) -> Vec<Verdict> {
    let (single, streams): (Shard, Shard) = files.iter().partition(|file| file.rate == 0);
    let dealt = (0..SINGLE_FRAME_SHARDS.min(single.len()))
        .map(|first| single[first..].iter().step_by(SINGLE_FRAME_SHARDS).copied().collect());
    let mut verdicts = run_shards(make, dealt.collect(), SINGLE_FRAME_SHARDS);

    let (heavy, light) =
        streams.into_iter().map(|file| vec![file]).partition(|shard| shard[0].rate >= HEAVY_RATE);
    std::thread::scope(|scope| {
        let heavy = scope.spawn(|| run_shards(make, heavy, 1));
        verdicts.extend(run_shards(make, light, LIGHT_LANES));
        verdicts.extend(heavy.join().unwrap());
    });
    verdicts.sort_by(|a, b| a.file.cmp(&b.file));
    verdicts
}

fn of_kind<'a>(verdicts: &'a [Verdict], kind: &'a str) -> impl Iterator<Item = &'a Verdict> {
    verdicts.iter().filter(move |verdict| verdict.file.starts_with(kind))
}

fn passes(verdicts: &[Verdict], kind: &str) -> usize {
    of_kind(verdicts, kind).filter(|verdict| verdict.failure.is_none()).count()
}

fn report(verdicts: &[Verdict]) {
    for Verdict { file, case, failure } in verdicts {
        if let Some(reason) = failure {
            println!("\nFAILED {file}\n  {case}\n  {reason}");
        }
    }
    println!();
    for kind in ["action", "match", "group", "meter"] {
        println!("{kind:<8}{:>4} of {}", passes(verdicts, kind), of_kind(verdicts, kind).count());
    }
    println!("{:<8}{:>4} of {}", "all", passes(verdicts, ""), verdicts.len());
}

fn main() -> ExitCode {
    let (flags, words): (Vec<_>, Vec<_>) =
        std::env::args().skip(1).partition(|word| word.starts_with('-'));
    let is_peer = flags.iter().any(|flag| flag == "--open-vswitch");
    let make = if is_peer { Make::OpenVSwitch } else { Make::Switchd(Mode::Tc) };
    let filter = words.first().map_or("", String::as_str);

    let mut files = CaseFile::all();
    let count = |files: &[CaseFile]| files.iter().map(|file| file.cases.len()).sum::<usize>();
    assert_eq!(count(&files), CASES, "this is not the suite of os-ken 3.1.0");
    files.retain(|file| file.name.contains(filter));
    if files.is_empty() {
        eprintln!("no file of the suite has `{filter}` in its path; try `match/` or `VLAN`");
        return ExitCode::FAILURE;
    }
    println!("running {} cases", count(&files));
    if files.iter().any(|file| file.rate > 0) {
        println!("each group or meter case sends for 30 s, and needs an otherwise idle machine");
    }
    let mut verdicts = run(make, &files);
    report(&verdicts);
    files.retain(|file| file.name.contains("SET_FIELD") && file.name.contains("SCTP"));
    if !files.is_empty() {
        println!(
            "\nos-ken miscomputes SCTP's checksum; with that mended, and by this it is judged:"
        );
        verdicts.retain(|verdict| files.iter().all(|file| file.name != verdict.file));
        verdicts.extend(suite::run(make, Tester::Mended, &Vec::from_iter(&files)));
        report(&verdicts);
    }
    let (all, single) =
        (passes(&verdicts, ""), passes(&verdicts, "action") + passes(&verdicts, "match"));
    let shortfall = if verdicts.len() < CASES {
        (all < verdicts.len()).then(|| "every case of a filtered run must pass".to_owned())
    } else {
        (single < LEAST_OF_ACTION_AND_MATCH || all < LEAST_OF_ALL).then(|| {
            format!(
                "{LEAST_OF_ACTION_AND_MATCH} action and match cases must pass, \
                 and {LEAST_OF_ALL} of all"
            )
        })
    };
    shortfall.map_or(ExitCode::SUCCESS, |rule| {
        eprintln!("{rule}");
        ExitCode::FAILURE
    })
}
