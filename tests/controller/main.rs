//! The real `switchctl controller` on loopback, with simulated switches. No root.

mod api;
mod deployment;
mod storage;

use std::path::PathBuf;

use serde_json::{Value, json};
use switchd_model::Source;
use switchd_model::network::Network;
use switchd_tests::sdn::{NetworkController, Simulated};
use tempfile::TempDir;

/// Each switch has the next at eth1 or eth2, and its host at eth3.
const TRIANGLE: &str = r#"
switch = { s1 = {}, s2 = {}, s3 = {} }
host = { a = {}, b = {}, c = {} }
link = [
    { ends = ["s1", "s2"] }, { ends = ["s2", "s3"] }, { ends = ["s3", "s1"] },
    { ends = ["a", "s1"] }, { ends = ["b", "s2"] }, { ends = ["c", "s3"] },
]
defaults.speed = "100Mbit"

[[stream]]
name = "first"
from = "a"
to = "b"
size = 105
"#;

struct Bench {
    directory: TempDir,
    file: PathBuf,
}

impl Bench {
    fn new() -> Self {
        let directory = TempDir::new().unwrap();
        let bench = Self { file: directory.path().join("triangle.toml"), directory };
        std::fs::write(&bench.file, TRIANGLE).unwrap();
        bench
    }

    fn start(&self, more: &str) -> NetworkController {
        NetworkController::start(&self.file, self.directory.path(), more)
    }

    /// A controller, and the three switches once they hold their shares.
    fn deployed(&self) -> (NetworkController, Vec<Simulated>) {
        let mut controller = self.start("--monitor 0");
        let mut switches =
            Simulated::all_of(&Network::load(&Source::read(&self.file).unwrap()).unwrap());
        switches.iter_mut().for_each(|own| own.connect(&controller.openflow));
        controller.api.await_current();
        (controller, switches)
    }
}

/// The keys of a stream of 105 bytes, which take 10 us on each wire.
fn stream(name: &str, from: &str, to: &str) -> Value {
    json!({ "name": name, "from": from, "to": [to], "size": 105 })
}

fn with(mut keys: Value, more: Value) -> Value {
    keys.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    keys
}
