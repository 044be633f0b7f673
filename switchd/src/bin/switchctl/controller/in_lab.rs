//! A lab whose switches get their plan from a controller.
//!
//! The controller listens on the loopback of each switch's namespace, so the lab needs no link to
//! the machine.

use std::fs::{self, File};
use std::net::{IpAddr, Ipv4Addr, SocketAddr, TcpListener};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use serde_json::Value;
use switchd_control::Failure;
use switchd_controller::{Client, Site, Token, bare_file};
use switchd_lab::{Deployment, Lab};
use switchd_model::Problem;
use switchd_model::network::{Network, NodeId};
use switchd_model::switch::SwitchConfig;

const LOOPBACK: IpAddr = IpAddr::V4(Ipv4Addr::LOCALHOST);
pub const OPENFLOW: SocketAddr = SocketAddr::new(LOOPBACK, 6653);
const USUAL_HTTP: SocketAddr = SocketAddr::new(LOOPBACK, 8080);
const PATIENCE: Duration = Duration::from_secs(40);

pub const SITE: Site = Site {
    name: Network::lab_interface,
    files: |network, plan, _| Deployment::of(network, plan.clone()).lasting_files(network),
};

/// Takes out of the switches' files what the controller is to give them.
pub fn strip(network: &Network, files: &mut [(NodeId, SwitchConfig)]) -> Result<(), Problem> {
    for (_, file) in files.iter_mut().filter(|(node, _)| network[*node].is_switch()) {
        *file = bare_file(file, format!("tcp:{OPENFLOW}").parse()?)?;
    }
    Ok(())
}

pub fn listeners(lab: &Lab<'_>, network: &Network) -> Result<Vec<TcpListener>, Failure> {
    let listen = |node: NodeId| {
        let bound = lab.namespace(node)?.run(|| TcpListener::bind(OPENFLOW));
        bound.map_err(std::io::Error::other).flatten().map_err(|error| {
            let cause = format!("cannot listen in {}: {error}", network[node].name);
            Failure::refused(Problem::new(cause, "stop the lab's other controller"))
        })
    };
    network.node_ids().filter(|&node| network[node].is_switch()).map(listen).collect()
}

/// The network with the streams that its lab's controller has now, if it has such a lab. That lab
/// is told of their places.
pub fn current(network: Network) -> Result<Network, Failure> {
    let Some(note) = Lab::controller(&network) else { return Ok(network) };
    let stored = switchd_controller::stored(&network, &note.state_dir).map_err(Failure::refused)?;
    let Some((grown, plan)) = stored else { return Ok(network) };
    Lab::find(&network)?.note_plan(&plan).map(|()| grown)
}

/// Starts the controller, and returns once every switch has its share and knows its neighbours.
pub fn start(
    network: &Network,
    file: &Path,
    http: Option<SocketAddr>,
    stop: &AtomicBool,
) -> Result<(), Failure> {
    let (directory, earlier) = (Lab::directory(network), Lab::controller(network));
    let before = earlier.and_then(|own| own.url.strip_prefix("http://")?.parse().ok());
    let free = Some(before.unwrap_or(USUAL_HTTP)).filter(|own| TcpListener::bind(own).is_ok());
    let http = http.or(free).unwrap_or(SocketAddr::new(LOOPBACK, 0));
    let (log, token_file) = (directory.join("_controller.log"), directory.join("_token"));
    let spawn = || {
        Command::new(std::env::current_exe()?)
            .args(["controller".as_ref(), file, "--token-file".as_ref(), &token_file])
            .args(["--state-dir".as_ref(), directory.join("_controller").as_path()])
            .args(["--http", &http.to_string()])
            .process_group(0)
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .stderr(File::create(&log)?)
            .spawn()
    };
    let failed = |why: &dyn std::fmt::Display| {
        let cause = format!("the controller did not bring the lab up:\n{why}");
        Failure::refused(Problem::new(cause, "mend that, and try again"))
    };
    let (mut child, started) = (spawn().map_err(|error| failed(&error))?, Instant::now());
    while matches!(child.try_wait(), Ok(None))
        && started.elapsed() < PATIENCE
        && !stop.load(Ordering::Relaxed)
    {
        let own = Lab::controller(network).filter(|own| own.pid == child.id());
        if own.is_some_and(|own| forwards(&own.url, &token_file).unwrap_or(false)) {
            return Ok(());
        }
        std::thread::sleep(Duration::from_millis(50));
    }
    _ = child.kill().and_then(|()| child.wait());
    Err(failed(&fs::read_to_string(&log).unwrap_or_default().trim_end()))
}

fn forwards(url: &str, token_file: &Path) -> Option<bool> {
    let mut client = Client::new(url, Token::read(token_file).ok()?, None).ok()?;
    let mut list = |path: &str, key: &str| match client.call("GET", path, None).ok()?[key].take() {
        Value::Array(items) => Some(items),
        _ => None,
    };
    let (switches, links) = (list("/switches", "switches")?, list("/topology", "links")?);
    let is_switch = |end: &Value| switches.iter().any(|own| own["name"] == *end);
    let is_known = |link: &Value| {
        let is_trunk = is_switch(&link["ends"][0]) && is_switch(&link["ends"][1]);
        !is_trunk || link["state"] == "down" || link["wiring"] != "unverified"
    };
    Some(switches.iter().all(|own| own["state"] == "current") && links.iter().all(is_known))
}
