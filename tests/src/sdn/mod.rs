//! `switchctl controller`, with simulated switches and a browser.

mod browser;
mod simulated;

use std::path::{Path, PathBuf};
use std::process::{Command, Output};

pub use browser::Browser;
use nix::sys::signal::Signal;
use serde_json::Value;
pub use simulated::{Simulated, SimulatedState};
use switchd_controller::{Client, Token};

use crate::{Process, binary, wait_until};

/// The way to a controller's API.
pub struct Api {
    /// Its address.
    pub url: String,
    /// The file with its token.
    pub token_file: PathBuf,
    client: Client,
}

impl Api {
    /// That at `url`. For https, it trusts `ca.pem` beside the token.
    pub fn new(url: &str, token_file: &Path) -> Self {
        let (token, authority) =
            (Token::read(token_file).unwrap(), token_file.with_file_name("ca.pem"));
        let client = Client::new(url, token, Some(&authority)).unwrap();
        Self { url: url.to_owned(), token_file: token_file.to_owned(), client }
    }

    /// That of the controller in a lab's `status`.
    pub fn of_lab(status: &Value) -> Self {
        let text = |key: &str| status["controller"][key].as_str().unwrap();
        Self::new(text("url"), Path::new(text("token_file")))
    }

    /// The token.
    pub fn token(&self) -> String {
        Token::read(&self.token_file).unwrap().reveal().to_owned()
    }

    /// The status and the body of an answer.
    #[track_caller]
    pub fn request(&mut self, method: &str, path: &str, body: Option<&Value>) -> (u16, Value) {
        self.client.request(method, path, body).unwrap()
    }

    /// The body of an answer that must be a success.
    #[track_caller]
    pub fn get(&mut self, path: &str) -> Value {
        self.client.call("GET", path, None).unwrap()
    }

    /// The items of the list that `/NAME` answers with.
    #[track_caller]
    pub fn list(&mut self, name: &str) -> Vec<Value> {
        self.get(&format!("/{name}"))[name].as_array().unwrap().clone()
    }

    /// Admits a stream.
    #[track_caller]
    pub fn admit(&mut self, keys: &Value) -> Value {
        let (status, stream) = self.request("POST", "/streams", Some(keys));
        assert_eq!(status, 201, "{stream}");
        stream
    }

    /// Waits until every switch holds its share.
    #[track_caller]
    pub fn await_current(&mut self) {
        wait_until("every switch holds its share", || {
            self.list("switches").iter().all(|own| own["state"] == "current")
        });
    }

    /// Runs `switchctl net` with these blank-separated words.
    pub fn net(&self, words: &str) -> Output {
        let mut command = Command::new(binary("switchctl"));
        command.args(["net", "--url", &self.url, "--token-file"]).arg(&self.token_file);
        command.args(words.split_whitespace()).output().unwrap()
    }
}

/// A controller's process, which is killed when this is dropped.
pub struct NetworkController {
    /// The process.
    pub process: Process,
    /// Its API.
    pub api: Api,
    /// Where switches connect.
    pub openflow: String,
}

impl NetworkController {
    /// The command that runs one on free ports, with its `state` and `token` in `directory`.
    pub fn command(file: &Path, directory: &Path, more: &str) -> Command {
        let mut command = Command::new(binary("switchctl"));
        command.current_dir(directory).args(["--json", "controller"]).arg(file);
        command.args(["--state-dir", "state", "--token-file", "token"]);
        for flag in ["--openflow", "--http"].into_iter().filter(|flag| !more.contains(flag)) {
            command.args([flag, "127.0.0.1:0"]);
        }
        command.args(more.split_whitespace());
        command
    }

    /// Runs that, and waits until it serves.
    pub fn start(file: &Path, directory: &Path, more: &str) -> Self {
        let process = Process::start(&mut Self::command(file, directory, more));
        process.await_log("\n}\n");
        let log = process.log();
        let value = |key: &str| {
            let (_, rest) = log.split_once(&format!("\"{key}\": \"")).unwrap();
            rest.split('"').next().unwrap().to_owned()
        };
        Self {
            api: Api::new(&value("url"), &directory.join("token")),
            openflow: value("openflow"),
            process,
        }
    }

    /// Ends it as a crash would.
    pub fn kill(mut self) {
        self.process.signal(Signal::SIGKILL);
        self.process.finish();
    }
}
