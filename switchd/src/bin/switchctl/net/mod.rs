//! `net`: the controller's API from the command line.

mod text;

use std::io::{BufRead, Read, Write};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use clap::{Args, Subcommand};
use serde_json::{Map, Value, json};
use switchd_control::Failure;
use switchd_controller::{Client, Token};
use switchd_lab::Lab;
use switchd_model::Problem;

use crate::output::{Output, note};
use crate::{Outcome, planning};

const POLL: Duration = Duration::from_millis(100);
const MAX_LINE_BYTES: u64 = 64 << 10;

#[derive(Args)]
pub struct Arguments {
    /// The controller
    #[arg(
        long,
        global = true,
        env = "SWITCHD_CONTROLLER",
        default_value = "http://127.0.0.1:8080"
    )]
    url: String,
    /// Holds its token
    #[arg(long, global = true, env = "SWITCHD_TOKEN_FILE", value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// For https, the authorities to trust [default: the machine's]
    #[arg(long, global = true, value_name = "FILE")]
    ca_certificate: Option<PathBuf>,
    /// Use the controller of this network's lab instead
    #[arg(long, global = true, value_name = "NETWORK")]
    lab: Option<PathBuf>,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Show the links, with their state, wiring and load
    Topology,
    /// Show the switches
    Switches,
    /// Show the streams, with their bounds and measured latency
    Streams,
    /// Admit a stream. Exits with 1 if it does not fit
    Add {
        /// Its name
        name: String,
        /// Keys of a [[stream]], as in from=plc to=arm,hmi period=1ms route=s1,s2
        #[arg(required = true, value_name = "KEY=VALUE")]
        keys: Vec<String>,
        /// Wait up to so long for it to be deployed, and exit with 1 if it is not
        #[arg(long, value_name = "DURATION", num_args = 0..=1, default_missing_value = "30s")]
        wait: Option<switchd_model::Duration>,
    },
    /// Remove a stream
    Remove {
        /// Its name
        name: String,
    },
    /// Show each port's gate list
    Schedules {
        /// Only those of this switch or host
        node: Option<String>,
    },
    /// Show the bounds on latency
    Bounds,
    /// Show the alarms. Exits with 1 if any is active
    Alarms,
    /// Pass on the alarms on standard input, as `listen --alarms -` writes them
    Relay {
        /// The listener that raises them [default: each stream's first]
        #[arg(long, value_name = "NAME")]
        listener: Option<String>,
    },
    /// Show the latest diagnoses
    Diagnoses,
    /// Run a diagnosis. Exits with 1 if it finds a fault
    Diagnose {
        /// Start from this stream [default: watch them all]
        #[arg(long, value_name = "NAME")]
        stream: Option<String>,
        /// And from this listener of it [default: its first]
        #[arg(long, value_name = "NAME", requires = "stream")]
        listener: Option<String>,
    },
    /// Follow what happens; with --json, one object on each line
    Events {
        /// Start with the events that the controller still has
        #[arg(long)]
        past: bool,
        /// Stop after so many
        #[arg(long, value_parser = clap::value_parser!(u64).range(1..))]
        count: Option<u64>,
    },
    /// Print the API's OpenAPI description
    Openapi,
}

impl Arguments {
    fn client(&self) -> Result<Client, Failure> {
        let (url, token_file) = match &self.lab {
            Some(file) => {
                let none = Problem::new("that lab has no controller", "use `lab up --controller`");
                let own = Lab::controller(&planning::load(file)?).ok_or(Failure::refused(none))?;
                (own.url, own.token_file)
            }
            None => {
                let remedy = "give --token-file, set SWITCHD_TOKEN_FILE, or name a --lab";
                let none = Failure::invalid(Problem::new("there is no token", remedy));
                (self.url.clone(), self.token_file.clone().ok_or(none)?)
            }
        };
        let client = Token::read(&token_file)
            .and_then(|token| Client::new(&url, token, self.ca_certificate.as_deref()));
        client.map_err(Failure::invalid)
    }
}

/// A name as part of a URL.
fn escaped(name: &str) -> String {
    let plain = |byte: u8| match byte.is_ascii_alphanumeric() {
        true => char::from(byte).to_string(),
        false => format!("%{byte:02x}"),
    };
    name.bytes().map(plain).collect()
}

/// A `route` may be given once for each listener.
fn stream_keys(name: &str, pairs: &[String]) -> Result<Value, Problem> {
    let (mut keys, mut routes) = (Map::from_iter([("name".to_owned(), name.into())]), Vec::new());
    for pair in pairs {
        let (key, text) = pair.split_once('=').ok_or_else(|| {
            Problem::new(format!("`{pair}` has no value"), "write KEY=VALUE, as in period=1ms")
        })?;
        let names = || Value::from_iter(text.split(','));
        let value = match key {
            "route" => {
                routes.push(names());
                continue;
            }
            "to" => names(),
            "from" => text.into(),
            _ => text.parse().map_or_else(|_| text.into(), Value::Number),
        };
        if keys.insert(key.to_owned(), value).is_some() {
            return Err(Problem::new(format!("`{key}` is given twice"), "give it once"));
        }
    }
    keys.extend((!routes.is_empty()).then(|| ("route".to_owned(), routes.into())));
    Ok(keys.into())
}

/// Asks for `path` again until `is_settled`, or until `patience` is spent.
fn settled(
    client: &mut Client,
    path: &str,
    mut latest: Value,
    patience: Duration,
    is_settled: impl Fn(&Value) -> bool,
) -> Result<Value, Failure> {
    let started = Instant::now();
    while !is_settled(&latest) && started.elapsed() < patience {
        std::thread::sleep(POLL);
        latest = client.call("GET", path, None)?;
    }
    Ok(latest)
}

/// A line that is no alarm of a known stream draws a warning, and the others go on.
fn relay(client: &mut Client, listener: Option<&str>, output: Output) -> Outcome {
    let (mut input, mut line, mut counts) = (std::io::stdin().lock(), Vec::new(), [0, 0]);
    while (&mut input).take(MAX_LINE_BYTES).read_until(b'\n', &mut line).is_ok_and(|len| len > 0) {
        let alarm = serde_json::from_slice::<Map<String, Value>>(&line).map_err(|error| {
            let cause = format!("a line of the input is no alarm: {error}");
            Failure::invalid(Problem::new(cause, "pipe in `switchctl listen --alarms -`"))
        });
        let passed = alarm.and_then(|mut alarm| {
            alarm.extend(listener.map(|name| ("listener".to_owned(), name.into())));
            client.call("POST", "/alarms", Some(&alarm.into()))
        });
        if !std::mem::take(&mut line).trim_ascii().is_empty() {
            counts[usize::from(passed.is_err())] += 1;
            passed.err().iter().for_each(|failure| note(format_args!("warning: {failure}")));
        }
    }
    let [relayed, failed] = counts;
    output.print(&json!({ "relayed": relayed, "failed": failed }), |_| {
        format!("{relayed} alarms were passed on, and {failed} were not")
    });
    Ok(failed == 0)
}

pub fn run(arguments: &Arguments, output: Output) -> Outcome {
    let client = &mut arguments.client()?;
    let mut show = |path: &str, text: fn(&Value) -> String| {
        client.call("GET", path, None).inspect(|report| output.print(report, text))
    };
    match &arguments.command {
        Command::Topology => show("/topology", text::topology).map(|_| true),
        Command::Switches => show("/switches", text::switches).map(|_| true),
        Command::Streams => show("/streams", text::streams).map(|_| true),
        Command::Bounds => show("/bounds", text::bounds).map(|_| true),
        Command::Diagnoses => show("/diagnoses", text::diagnoses).map(|_| true),
        Command::Openapi => show("/openapi.json", |api| format!("{api:#}")).map(|_| true),
        Command::Alarms => {
            show("/alarms", text::alarms).map(|report| report["alarms"][0]["active"] != true)
        }
        Command::Schedules { node } => {
            let query =
                node.as_deref().map_or(String::new(), |own| format!("?node={}", escaped(own)));
            show(&format!("/schedules{query}"), text::schedules).map(|_| true)
        }
        Command::Add { name, keys, wait } => {
            let keys = stream_keys(name, keys).map_err(Failure::invalid)?;
            let (admitted, path) = (
                client.call("POST", "/streams", Some(&keys))?,
                format!("/streams/{}", escaped(name)),
            );
            let is_deployed = |stream: &Value| stream["state"] == "deployed";
            let stream =
                settled(client, &path, admitted, wait.unwrap_or_default().into(), is_deployed)?;
            output.print(&stream, text::admitted);
            Ok(wait.is_none() || is_deployed(&stream))
        }
        Command::Remove { name } => {
            client.call("DELETE", &format!("/streams/{}", escaped(name)), None)?;
            output.print(&json!({ "removed": name }), |_| format!("`{name}` is removed"));
            Ok(true)
        }
        Command::Relay { listener } => relay(client, listener.as_deref(), output),
        Command::Diagnose { stream, listener } => {
            let start = json!({ "stream": stream, "listener": listener });
            let ordered = client.call("POST", "/diagnoses", Some(&start))?;
            let path = format!("/diagnoses/{}", ordered["id"]);
            let is_over = |own: &Value| !own["ended_ms"].is_null();
            let diagnosis = settled(client, &path, ordered, Duration::MAX, is_over)?;
            if let Ok(problem) = serde_json::from_value::<Problem>(diagnosis["problem"].clone()) {
                return Err(Failure::refused(problem));
            }
            output.print(&diagnosis, text::diagnosis);
            Ok(diagnosis["report"]["ok"] == true)
        }
        Command::Events { past, count } => {
            let mut left = count.unwrap_or(u64::MAX);
            let print = |event: &Value| {
                let line = if output.json { event.to_string() } else { text::event(event) };
                left -= 1;
                writeln!(std::io::stdout(), "{line}").is_ok() && left > 0
            };
            client.follow(past.then_some(0), print).map(|()| true)
        }
    }
}
