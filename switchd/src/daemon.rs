//! The control plane's loop: requests, signals, link events and timers, one at a time.

use std::path::Path;
use std::time::Duration;

use sd_notify::NotifyState;
use switchd_control::{Failure, Request};
use switchd_linux::capability::{self, BPF, DAC_OVERRIDE, NET_ADMIN, NET_RAW, PERFMON, SYS_NICE};
use switchd_linux::link::LinkMonitor;
use switchd_model::Source;
use switchd_model::switch::SwitchConfig;
use tokio::signal::unix::{SignalKind, signal};
use tokio::time::{MissedTickBehavior, interval, sleep};
use tracing::{error, info, warn};

use crate::metrics;
use crate::readiness;
use crate::server::Server;
use crate::switch::{Switch, no_resources};

/// How often the daemon looks at what the kernel does not announce.
const TICK: Duration = Duration::from_millis(250);
/// How long the last answer gets to reach its client.
const LAST_WORD: Duration = Duration::from_millis(10);

/// What the command line decides, and no file can.
#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    /// Whether the control socket may inject faults.
    pub allow_faults: bool,
}

/// Runs the switch that the file at `path` describes, until a signal stops it.
pub fn run(path: &Path) -> Result<(), Failure> {
    run_with(path, Options::default())
}

/// The same, with options.
pub fn run_with(path: &Path, options: Options) -> Result<(), Failure> {
    let source = Source::read(path).map_err(Failure::invalid)?;
    let config = SwitchConfig::load(&source).map_err(Failure::invalid)?;
    capability::require("switchd", &[NET_ADMIN, NET_RAW, BPF, PERFMON])
        .map_err(Failure::refused)?;
    switchd_linux::heap::return_large_blocks();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    runtime.map_err(no_resources)?.block_on(serve(path, &source, config, options))
}

/// Tells systemd, if that started the daemon.
fn notify(states: &[NotifyState<'_>]) {
    _ = sd_notify::notify(states);
}

fn reload(switch: &mut Switch) {
    let mut states = vec![NotifyState::Reloading];
    states.extend(NotifyState::monotonic_usec_now());
    notify(&states);
    if let Err(failure) = switch.reload() {
        error!("reload failed, and nothing was changed: {failure}");
    }
    notify(&[NotifyState::Ready]);
}

async fn serve(
    path: &Path,
    source: &Source,
    config: SwitchConfig,
    options: Options,
) -> Result<(), Failure> {
    let listen = |kind| signal(kind).map_err(no_resources);
    let mut hangup = listen(SignalKind::hangup())?;
    let mut terminate = listen(SignalKind::terminate())?;
    let mut interrupt = listen(SignalKind::interrupt())?;
    let mut handover = listen(SignalKind::user_defined2())?;
    // These come before the ports: no link event is missed, and no request is answered early.
    let monitor = LinkMonitor::open().map_err(no_resources)?;
    let monitor = readiness::watch(monitor).map_err(no_resources)?;
    let mut server = Server::bind(&config.socket_path()).map_err(Failure::refused)?;
    if let Some(address) = config.metrics.listen {
        metrics::listen(address, server.caller()).await.map_err(Failure::refused)?;
    }
    let mut switch = Switch::start(path, source, config)?;
    switchd_linux::heap::trim();
    // A reload may attach programs, set a priority, and read a file in its user's home.
    let needed = [NET_ADMIN, NET_RAW, BPF, PERFMON, SYS_NICE, DAC_OVERRIDE];
    _ = capability::keep_only(&needed).inspect_err(|error| warn!("{error}"));
    switch.faults.are_allowed = options.allow_faults;
    info!("{} is forwarding; control socket {}", switch.name(), server.path().display());
    notify(&[NotifyState::Ready]);

    let has_watchdog = sd_notify::watchdog_enabled().is_some();
    let mut tick = interval(TICK);
    tick.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let is_stopping = loop {
        let until_due = switch.do_what_is_due().min(TICK);
        tokio::select! {
            Some(call) = server.next_call() => {
                _ = call.sink.try_send(switch.answer(&call.request, &call.sink));
                if call.request == (Request::Handover {}) {
                    sleep(LAST_WORD).await;
                    break Ok(false);
                }
            }
            Ok(mut ready) = monitor.readable() => {
                ready.clear_ready();
                monitor.get_ref().drain();
                switch.follow_links();
            }
            () = switch.collect() => {}
            () = sleep(until_due) => {}
            _ = tick.tick() => match switch.tick() {
                Ok(()) if has_watchdog => notify(&[NotifyState::Watchdog]),
                Ok(()) => {}
                Err(problem) => break Err(Failure::refused(problem)),
            },
            _ = hangup.recv() => reload(&mut switch),
            _ = handover.recv() => break Ok(false),
            _ = terminate.recv() => break Ok(true),
            _ = interrupt.recv() => break Ok(true),
        }
    };
    notify(&[NotifyState::Stopping]);
    if let Ok(true) = is_stopping {
        info!("stopping");
        switch.stop();
    } else {
        info!("ending, and leaving the data plane running");
        switch.leave();
    }
    is_stopping.map(drop)
}
