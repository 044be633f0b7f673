//! Runs files of os-ken's OpenFlow 1.3 switch suite, and reads its verdicts.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use serde_json::Value;

use crate::peers::{self, CONTROLLER_PORT};
use crate::{Make, Mode, OpenFlowSwitch, Process, Rig, Setup};

/// The tester prints every few seconds, so after this much silence it has hung.
const SILENCE: Duration = Duration::from_secs(60);
/// The longest case sends for 30 seconds.
const CASE_LIMIT: Duration = Duration::from_secs(60);
const LINKS: usize = 3;

/// Which tester judges.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Tester {
    /// os-ken's.
    Unchanged,
    /// The same, but with real SCTP checksums. os-ken takes the CRC of a packet's `str()`, which in
    /// Python 3 is not its bytes, so it expects a wrong one wherever a switch sets an SCTP port.
    Mended,
}

/// What Python runs first for [`Tester::Mended`].
const MEND: &str =
    "from os_ken.lib.packet import sctp\nsctp.str = lambda data: data.decode('latin-1')\n";

/// One file of the suite.
pub struct CaseFile {
    /// Its path within the suite, without `.json`: `match/00_IN_PORT`.
    pub name: String,
    path: PathBuf,
    title: String,
    /// The descriptions of its cases.
    pub cases: Vec<String>,
    /// The most frames a second that one of them sends, or zero if they send single frames.
    pub rate: u64,
}

/// How one case went.
#[derive(Debug)]
pub struct Verdict {
    /// Its file's [`CaseFile::name`].
    pub file: String,
    /// Its description.
    pub case: String,
    /// Why it failed, if it did.
    pub failure: Option<String>,
}

/// The suite's directory in the installed package.
fn home() -> PathBuf {
    let python = fs::read_dir(peers::path("python/lib")).unwrap().next().unwrap().unwrap();
    python.path().join("site-packages/os_ken/tests/switch")
}

fn paths_below(path: PathBuf) -> Vec<PathBuf> {
    match fs::read_dir(&path) {
        Ok(entries) => entries.flat_map(|entry| paths_below(entry.unwrap().path())).collect(),
        Err(_) => vec![path],
    }
}

impl CaseFile {
    /// Every file, by name.
    pub fn all() -> Vec<Self> {
        let root = home().join("of13");
        let mut paths = paths_below(root.clone());
        paths.retain(|path| path.extension().is_some_and(|extension| extension == "json"));
        paths.sort();
        paths.into_iter().map(|path| Self::read(&root, path)).collect()
    }

    fn read(root: &Path, path: PathBuf) -> Self {
        let items: Vec<Value> = serde_json::from_slice(&fs::read(&path).unwrap()).unwrap();
        let (title, cases) = items.split_first().unwrap();
        let text = |value: &Value| value.as_str().unwrap().to_owned();
        let steps = cases.iter().flat_map(|case| case["tests"].as_array().unwrap());
        let rates = steps.filter_map(|step| step["ingress"]["packets"]["pktps"].as_u64());
        Self {
            name: path.strip_prefix(root).unwrap().with_extension("").display().to_string(),
            title: text(title),
            cases: cases.iter().map(|case| text(&case["description"])).collect(),
            rate: rates.max().unwrap_or(0),
            path,
        }
    }

    /// A verdict for every case: one that the tester's log lacks has failed.
    fn verdicts(&self, log: &str) -> Vec<Verdict> {
        let mut lines = log.lines().skip_while(|line| *line != self.title);
        let verdict = |case: &String| {
            let start = format!("    {case:<100} ");
            let failure = match lines.find_map(|line| line.strip_prefix(&start)) {
                Some("OK") => None,
                Some(_) => Some(lines.next().unwrap_or_default().trim().to_owned()),
                None => {
                    let last = log.lines().next_back().unwrap_or_default();
                    Some(format!("no verdict; the tester's last line was: {last}"))
                }
            };
            Verdict { file: self.name.clone(), case: case.clone(), failure }
        };
        self.cases.iter().map(verdict).collect()
    }
}

/// Joins the target's ports `a1`.. to the tester's `b1`.., in a namespace without IPv6's chatter.
fn wire(rig: &Rig) -> [Setup; 2] {
    for link in 1..=LINKS {
        // The suite's longest frames have 1500 bytes in all, so the usual MTU is enough.
        rig.switch.run(&format!("ip link add a{link} type veth peer name b{link}"));
        rig.switch.run(&format!("ip link set a{link} up"));
        rig.switch.run(&format!("ip link set b{link} up"));
    }
    crate::wait_until("the links are up", || {
        rig.switch.run("ip link show type veth").matches("state UP").count() == 2 * LINKS
    });
    [(1, 'a'), (2, 'b')].map(|(datapath_id, side)| Setup {
        datapath_id,
        ports: (1..=LINKS).map(|link| format!("{side}{link}")).collect(),
        ..Setup::active(0)
    })
}

/// Runs `files` with one tester and two switches, in a namespace of their own.
pub fn run(make: Make, tester: Tester, files: &[&CaseFile]) -> Vec<Verdict> {
    let rig = Rig::new(Mode::Tc, 0);
    let (setups, directory) = (wire(&rig), rig.directory.path());
    fs::create_dir(directory.join("cases")).unwrap();
    for (number, file) in files.iter().enumerate() {
        let link = directory.join(format!("cases/{number}.json"));
        std::os::unix::fs::symlink(&file.path, link).unwrap();
    }
    rig.switch.run("ip link set lo up");
    let mut command = peers::python(&rig.switch, directory, "osken-manager");
    command.args(["--ofp-listen-host", "127.0.0.1", "--test-switch-dir", "cases"]);
    command.arg(format!("--ofp-tcp-listen-port={CONTROLLER_PORT}")).arg(home().join("tester.py"));
    // The tester sends a burst after every 10 ms of sleep. Epoll rounds that up to whole
    // milliseconds, so it would offer 6% too little, and 12% too little would be remarked.
    command.env("EVENTLET_HUB", "selects");
    if tester == Tester::Mended {
        fs::write(directory.join("sitecustomize.py"), MEND).unwrap();
        command.env("PYTHONPATH", directory);
    }
    let mut tester = Process::start(&mut command);
    let limit = CASE_LIMIT * files.iter().map(|file| file.cases.len() as u32).sum();
    // The switches come second, so that they do not back off from a port that is still closed.
    follow(&mut tester, SILENCE, || peers::is_listening(&rig.switch, CONTROLLER_PORT));
    let switches = OpenFlowSwitch::start(make, &rig, &setups);
    follow(&mut tester, limit, || false);
    let log = tester.log();
    if !log.contains("Test end") {
        eprintln!("the tester did not finish:\n{log}");
        switches.processes().iter().for_each(|each| eprintln!("a switch's log:\n{}", each.log()));
    }
    files.iter().flat_map(|file| file.verdicts(&log)).collect()
}

/// Waits until `is_enough` says so, or the tester ends, hangs or has run for `limit`.
fn follow(tester: &mut Process, limit: Duration, is_enough: impl Fn() -> bool) {
    let (started, mut last_output, mut printed) = (Instant::now(), Instant::now(), 0);
    while tester.is_running() && !is_enough() {
        let len = tester.log().len();
        if len > printed {
            (last_output, printed) = (Instant::now(), len);
        }
        if last_output.elapsed() > SILENCE || started.elapsed() > limit {
            return;
        }
        std::thread::sleep(Duration::from_millis(100));
    }
}
