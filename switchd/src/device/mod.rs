//! The daemon's hold on one interface: its claim, its socket and its hooks.

use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::sync::Arc;

use switchd_abi::handoff::Stage;
use switchd_linux::ethtool;
use switchd_linux::link::Link;
use switchd_linux::packet::Sender;
use switchd_model::switch::Hook;
use switchd_model::{Problem, Rate};

use crate::datapath::{Hooks, TcHook, XdpHook};

/// An interface that is attached. Dropping this leaves the interface as it was found.
pub struct Device {
    pub link: Link,
    /// What its driver says of its speed.
    pub speed: Option<Rate>,
    /// What its driver had dropped before it was attached.
    pub earlier_tx_drops: u64,
    pub socket: Arc<Sender>,
    pub gate: Option<TcHook>,
    pub xdp: XdpState,
    _ingress: TcHook,
    _claim: UnixDatagram,
}

impl Device {
    /// Attaches the classifier, which does nothing until the interface is given a slot.
    pub fn attach(name: &str, link: Link, hooks: &mut Hooks) -> Result<Self, Problem> {
        if !link.is_ethernet {
            let cause = format!("`{name}` is not an Ethernet interface");
            return Err(Problem::new(cause, "name a NIC, a veth or a TAP device"));
        }
        // Abstract socket names belong to the network namespace, and die with their process.
        let claim = SocketAddr::from_abstract_name(format!("switchd/port/{}", link.index))
            .and_then(|address| UnixDatagram::bind_addr(&address))
            .map_err(|error| {
                let cause = format!("`{name}` is a port of another switchd ({error})");
                Problem::new(cause, "stop that switch, or take the port out of its file")
            })?;
        let socket = Sender::open(link.index, Stage::Released.priority(0, 0))
            .and_then(|socket| socket.make_promiscuous().map(|()| socket))
            .map_err(|error| {
                error
                    .remedy("switchd needs CAP_NET_RAW and a kernel with packet sockets")
                    .about(name)
            })?;
        Ok(Self {
            speed: ethtool::speed(name),
            earlier_tx_drops: link.tx_dropped,
            link,
            socket: Arc::new(socket),
            gate: None,
            xdp: XdpState::Off,
            _ingress: hooks.ingress(name)?,
            _claim: claim,
        })
    }
}

/// Whether an interface has the XDP hook in front of its TC hook.
#[derive(Default)]
pub enum XdpState {
    #[default]
    Off,
    /// It was wanted and could not be had, for this reason.
    Refused(String),
    On {
        _hook: XdpHook,
        _tags: Option<VisibleTags>,
    },
}

impl XdpState {
    /// Whether `hook` means XDP on this interface. A virtual one would copy each frame for it.
    pub fn is_wanted(hook: Hook, link: &Link) -> bool {
        hook == Hook::Xdp || (hook == Hook::Auto && link.kind.is_none())
    }

    /// Attaches the hook. With `auto`, and on a veth, TC serves instead if that cannot be done.
    pub fn attach(name: &str, hook: Hook, link: &Link, hooks: &mut Hooks) -> Result<Self, Problem> {
        if link.is_veth() {
            return Ok(match hooks.xdp_on_veth(link.index) {
                Ok(hook) => Self::On { _hook: hook, _tags: None },
                Err(why) => Self::Refused(format!(
                    "{why}; XDP on a veth needs Linux 6.16, an MTU under 3500 and as many queues as its peer"
                )),
            });
        }
        let attached = VisibleTags::on(name)
            .and_then(|tags| Ok(Self::On { _hook: hooks.xdp(link.index)?, _tags: Some(tags) }));
        attached.or_else(|why| match hook {
            Hook::Xdp => Err(Problem::new(
                format!("cannot use XDP on `{name}`: {why}"),
                "set hook = \"tc\" or \"auto\", or remove the XDP program that is there",
            )),
            Hook::Auto | Hook::Tc => Ok(Self::Refused(why)),
        })
    }

    pub fn is_on(&self) -> bool {
        matches!(self, Self::On { .. })
    }
}

/// Keeps a NIC from stripping tags, which XDP would then never see, for as long as it lives.
pub struct VisibleTags {
    name: String,
    was_stripping: bool,
}

impl VisibleTags {
    fn on(name: &str) -> Result<Self, String> {
        let was_stripping =
            ethtool::set_vlan_stripping(name, false).map_err(|error| error.to_string())?;
        Ok(Self { name: name.to_owned(), was_stripping })
    }
}

impl Drop for VisibleTags {
    fn drop(&mut self) {
        _ = ethtool::set_vlan_stripping(&self.name, self.was_stripping);
    }
}
