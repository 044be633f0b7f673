//! The control plane's loop: requests, signals, link events and timers, one at a time.

use std::path::Path;
use std::time::Duration;

use switchd_control::Failure;
use switchd_linux::capability::{self, BPF, NET_ADMIN, NET_RAW, PERFMON};
use switchd_linux::link::LinkMonitor;
use switchd_model::switch::SwitchConfig;
use switchd_model::{Problem, Source};
use tokio::io::unix::AsyncFd;
use tokio::signal::unix::{SignalKind, signal};
use tokio::time::{MissedTickBehavior, interval, sleep};
use tracing::{error, info};

use crate::server::Server;
use crate::switch::Switch;

/// How often the daemon looks at what the kernel does not announce.
const TICK: Duration = Duration::from_millis(250);

/// Runs the switch that the file at `path` describes, until a signal stops it.
pub fn run(path: &Path) -> Result<(), Failure> {
    let source = Source::read(path).map_err(Failure::invalid)?;
    let config = SwitchConfig::load(&source).map_err(Failure::invalid)?;
    capability::require("switchd", &[NET_ADMIN, NET_RAW, BPF, PERFMON])
        .map_err(Failure::refused)?;
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(no_resources)?;
    runtime.block_on(serve(path, &source, config))
}

fn no_resources(error: impl std::fmt::Display) -> Failure {
    let remedy = "check the limits on open files and threads";
    Failure::refused(Problem::new(format!("cannot start: {error}"), remedy))
}

async fn serve(path: &Path, source: &Source, config: SwitchConfig) -> Result<(), Failure> {
    let listen = |kind| signal(kind).map_err(no_resources);
    let mut hangup = listen(SignalKind::hangup())?;
    let mut terminate = listen(SignalKind::terminate())?;
    let mut interrupt = listen(SignalKind::interrupt())?;
    // Both come before the ports: no link event is missed, and no request is answered early.
    let monitor = LinkMonitor::open().map_err(no_resources)?;
    // SAFETY: the monitor owns its descriptor, and keeps it for life.
    let monitor = unsafe { AsyncFd::register(monitor) }.map_err(no_resources)?;
    let mut server = Server::bind(&config.socket_path()).map_err(Failure::refused)?;
    let mut switch = Switch::start(path, source, config)?;
    info!("{} is forwarding; control socket {}", switch.name(), server.path().display());

    let mut tick = interval(TICK);
    tick.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        let until_gate_change = switch.publish_due_gates().min(TICK);
        tokio::select! {
            Some(call) = server.next_call() => {
                let reply = switch.answer(&call.request);
                call.reply(reply);
            }
            Ok(mut ready) = monitor.readable() => {
                ready.clear_ready();
                monitor.get_ref().drain();
                switch.follow_links();
            }
            () = switch.collect_packet_ins() => {}
            () = sleep(until_gate_change) => {}
            _ = tick.tick() => switch.tick().map_err(Failure::refused)?,
            _ = hangup.recv() => if let Err(failure) = switch.reload() {
                error!("reload failed, and nothing was changed: {failure}");
            },
            _ = terminate.recv() => break,
            _ = interrupt.recv() => break,
        }
    }
    info!("stopping");
    Ok(())
}
