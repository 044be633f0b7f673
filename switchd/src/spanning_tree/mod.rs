//! The spanning tree: gives the bridge its ports, its sockets and its time.

mod carriers;
mod edges;
mod inbox;
mod report;

use std::collections::BTreeMap;
use std::future::poll_fn;
use std::path::Path;
use std::task::Poll;

use carriers::Carriers;
use edges::{Edges, Plug};
use inbox::Inbox;
use switchd_linux::clock;
use switchd_model::switch::TreeConfig;
use switchd_model::{Duration, Mac, Time};
use switchd_rstp::{Attachment, Bridge, PortKey, Role, Settings};
use tracing::warn;

use crate::port::Port;

/// How often the lease is renewed.
const RENEWAL: Duration = Duration::from_millis(250);

/// The interface of a port that takes part.
struct Member {
    name: String,
    plug: Plug,
    inbox: Inbox,
}

pub struct SpanningTree {
    pub bridge: Bridge,
    members: BTreeMap<PortKey, Member>,
    carriers: Carriers,
    edges: Edges,
    /// When the lease was last renewed, and when it ends.
    lease: Option<(Time, Time)>,
}

impl SpanningTree {
    /// With `took_over`, it goes on from what the last daemon has left in `directory`.
    pub fn open(config: TreeConfig, directory: &Path, took_over: bool) -> std::io::Result<Self> {
        Ok(Self {
            bridge: Bridge::new(Settings { address: Mac::default(), config }, clock::monotonic()),
            members: BTreeMap::new(),
            carriers: Carriers::start()?,
            edges: Edges::open(directory, took_over),
            lease: None,
        })
    }

    /// Tells the bridge of the file and the ports as they are now.
    pub fn follow(&mut self, config: TreeConfig, ports: &mut [Port]) {
        self.check_lease();
        let now = clock::monotonic();
        // Once found, the address stays whatever becomes of its port.
        let found = Some(self.bridge.settings().address).filter(|&it| it != Mac::default());
        let lowest = || ports.iter().filter_map(|port| Some(port.device.as_ref()?.link.mac)).min();
        let address = config.address.or(found).or_else(lowest).unwrap_or_default();
        self.bridge.configure(Settings { address, config }, now);

        let is_gone = |key: &PortKey| {
            !ports.iter().any(|port| port.slot.get() == *key && port.config.is_on_tree())
        };
        for key in Vec::from_iter(self.bridge.ports().map(|(key, _)| key).filter(is_gone)) {
            self.members.remove(&key);
            self.bridge.set_port(key, None, now);
        }
        for port in ports.iter_mut().filter(|port| port.config.is_on_tree()) {
            self.follow_port(port, now);
        }
    }

    fn follow_port(&mut self, port: &mut Port, now: Time) {
        let key = port.slot.get();
        let link = port.device.as_ref().map(|device| &device.link);
        let (plug, mac) = (link.map(Plug::of), link.map(|link| link.mac).unwrap_or_default());
        match (self.members.get_mut(&key), plug) {
            (Some(member), Some(plug)) if member.plug != plug => {
                member.plug = plug;
                self.bridge.restart_port(key, now);
            }
            (None, Some(plug)) => match Inbox::open(plug.ifindex) {
                Ok(inbox) => {
                    self.members.insert(key, Member { name: port.name().to_owned(), plug, inbox });
                }
                Err(problem) => port.note_trouble(&problem.about(format!("port {}", port.name()))),
            },
            _ => {}
        }
        let attachment = Attachment {
            number: port.number as u16,
            mac,
            speed: port.speed(),
            is_up: port.is_up() && self.members.contains_key(&key),
            config: port.config.spanning_tree,
        };
        self.bridge.set_port(key, Some(attachment), now);
        if plug.is_some_and(|plug| self.edges.take_inherited(plug)) {
            self.bridge.assume_silence(key, now);
        }
    }

    /// A port's interface is gone.
    pub fn unplug(&mut self, key: PortKey) {
        self.members.remove(&key);
        self.bridge.restart_port(key, clock::monotonic());
    }

    /// Waits until the bridge has work. Says whether a link may have changed unannounced. It may be
    /// cancelled at any point.
    pub async fn wait(&self) -> bool {
        let renewal = self.lease.map_or(Time::ZERO, |(renewed, _)| renewed + RENEWAL);
        let now = clock::monotonic();
        let due = self.bridge.deadline().min(renewal);
        let readable = poll_fn(|cx| {
            let ready = self.members.iter().filter(|(_, member)| member.inbox.has_frames(cx, now));
            let is_down = |key| self.bridge.port(key).is_some_and(|it| it.role == Role::Disabled);
            // A neighbour's first BPDU may come before the news that the link is up.
            let doubt = ready.map(|(&key, _)| is_down(key)).max();
            doubt.map_or(Poll::Pending, Poll::Ready)
        });
        tokio::select! {
            biased;
            () = self.carriers.lost() => true,
            is_in_doubt = readable => is_in_doubt,
            // Even a timer of no length waits for the next millisecond.
            () = std::future::ready(()), if due <= now => false,
            () = tokio::time::sleep((due - now).into()) => false,
        }
    }

    /// Gives the bridge the BPDUs that have come.
    pub fn receive(&mut self) {
        self.check_lease();
        let now = clock::monotonic();
        for (&key, member) in &mut self.members {
            member.inbox.read(now, |frame| self.bridge.handle_frame(key, frame, now));
        }
    }

    /// A frame that cannot be sent is as good as lost, which the protocol allows for.
    pub fn send(&self, frames: &[(PortKey, Vec<u8>)]) {
        for (key, frame) in frames {
            self.members.get(key).inspect(|member| member.inbox.send(member.plug.ifindex, frame));
        }
    }

    /// After a stall the neighbours may have built another tree, so no port goes on as it was.
    fn check_lease(&mut self) {
        let now = clock::monotonic();
        let Some((renewed, _)) = self.lease.take_if(|(_, until)| *until <= now) else { return };
        let stall = (now - renewed).nanos() / 1_000_000;
        warn!("the daemon was held up for {stall} ms, so the spanning tree starts afresh");
        for (&key, member) in &mut self.members {
            let has_heard = member.inbox.discard();
            if has_heard || self.bridge.port(key).is_some_and(|port| !port.is_edge) {
                self.bridge.restart_port(key, now);
            }
        }
    }

    /// Returns until when the data plane may forward to other bridges without the daemon.
    ///
    /// A neighbour forgets this bridge three hello times after its last BPDU. That may have left
    /// one hello time ago, and the neighbour's timers may be a second short.
    pub fn renew_lease(&mut self) -> Time {
        let (now, hello_time) = (clock::monotonic(), self.bridge.settings().config.hello_time);
        let until = now + hello_time.times(2) - Duration::from_secs(1);
        // One that has run out since it was last checked stays so, for the next check to find.
        let lease = self.lease.filter(|&(_, until)| until <= now).unwrap_or((now, until));
        self.lease.insert(lease).1
    }

    /// Watches the carriers of the ports that lead to bridges, and notes the others for the next
    /// daemon.
    pub fn note_edges(&mut self) {
        let (mut edges, mut watched) = (Vec::new(), Vec::new());
        for (&key, member) in &self.members {
            match self.bridge.port(key).filter(|port| port.role != Role::Disabled) {
                Some(port) if port.is_edge => edges.push(member.plug),
                Some(_) => watched.push(member.name.clone()),
                None => {}
            }
        }
        self.carriers.watch(watched, self.bridge.settings().config.carrier_poll);
        self.edges.store(edges);
    }
}
