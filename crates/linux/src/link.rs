//! Network interfaces, through rtnetlink.

use std::io;
use std::net::Ipv4Addr;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, RawFd};

use netlink_packet_core::{NLM_F_CREATE, NLM_F_EXCL, Parseable};
use netlink_packet_route::AddressFamily;
use netlink_packet_route::address::{AddressAttribute, AddressMessage};
use netlink_packet_route::link::{
    AfSpecInet6, AfSpecUnspec, In6AddrGenMode, InfoData, InfoKind, InfoVeth, LinkAttribute,
    LinkFlags, LinkInfo, LinkMessage, LinkXdp,
};
use netlink_sys::protocols::NETLINK_ROUTE;
use netlink_sys::{Socket, SocketAddr};
use switchd_model::Mac;

use crate::netlink::{Netlink, emit};
use crate::{Attempt, Result};

/// An interface as it is now.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Link {
    /// Its index.
    pub index: u32,
    /// Its address.
    pub mac: Mac,
    /// Its MTU.
    pub mtu: u32,
    /// Whether it carries Ethernet frames.
    pub is_ethernet: bool,
    /// Whether it has been set up.
    pub is_enabled: bool,
    /// Whether it can send: it is set up and has a carrier.
    pub is_up: bool,
    /// How often its carrier has come or gone.
    pub carrier_changes: u32,
    /// The kind of a virtual interface, such as `veth`.
    pub kind: Option<String>,
    /// Whether it has been set to accept every address.
    pub is_promiscuous: bool,
    /// The id of its XDP program.
    pub xdp_program: Option<u32>,
    /// Whether it is a port of a bridge or a bond.
    pub has_master: bool,
    /// The transmit queues that it was made with; [`crate::ethtool::tx_queues`] may know better.
    pub tx_queues: u32,
    /// Whether no qdisc holds its frames.
    pub is_queueless: bool,
    /// Frames that its driver dropped instead of sending.
    pub tx_dropped: u64,
    /// The id of another namespace and an index there, if it is linked to such an interface.
    pub foreign_peer: Option<(i32, u32)>,
}

impl Link {
    /// Whether it is one end of a veth pair.
    pub fn is_veth(&self) -> bool {
        self.kind.as_deref() == Some("veth")
    }

    fn from_message(message: LinkMessage) -> Self {
        let flags = message.header.flags;
        let mut link = Self {
            index: message.header.index,
            is_ethernet: u16::from(message.header.link_layer_type) == libc::ARPHRD_ETHER,
            is_enabled: flags.contains(LinkFlags::Up),
            is_up: flags.contains(LinkFlags::Up | LinkFlags::Running | LinkFlags::LowerUp),
            is_promiscuous: flags.contains(LinkFlags::Promisc),
            ..Self::default()
        };
        let (mut namespace, mut peer) = (None, None);
        for attribute in message.attributes {
            match attribute {
                LinkAttribute::Link(index) => peer = Some(index),
                LinkAttribute::LinkNetNsId(id) => namespace = Some(id),
                LinkAttribute::Address(bytes) => {
                    link.mac = Mac(bytes.try_into().unwrap_or_default())
                }
                LinkAttribute::Xdp(parts) => {
                    link.xdp_program = parts.iter().find_map(|part| match part {
                        LinkXdp::ProgId(id) => Some(*id),
                        _ => None,
                    });
                }
                LinkAttribute::Controller(_) => link.has_master = true,
                LinkAttribute::CarrierChanges(count) => link.carrier_changes = count,
                LinkAttribute::Qdisc(kind) => link.is_queueless = kind == "noqueue",
                LinkAttribute::Mtu(mtu) => link.mtu = mtu,
                LinkAttribute::NumTxQueues(queues) => link.tx_queues = queues,
                LinkAttribute::Stats64(stats) => link.tx_dropped = stats.tx_dropped,
                LinkAttribute::LinkInfo(infos) => {
                    link.kind = infos.iter().find_map(|info| match info {
                        LinkInfo::Kind(kind) => Some(kind.to_string()),
                        _ => None,
                    });
                }
                _ => {}
            }
        }
        Self { foreign_peer: namespace.zip(peer), ..link }
    }
}

/// One end of a veth pair that is to be made.
pub struct VethEnd<'a> {
    /// Its name.
    pub name: &'a str,
    /// The namespace in which it appears.
    pub namespace: BorrowedFd<'a>,
    /// Its address; by default, a random one.
    pub mac: Option<Mac>,
    /// Its MTU.
    pub mtu: u32,
}

impl VethEnd<'_> {
    fn message(&self) -> LinkMessage {
        let mut message = named(self.name);
        message.attributes.extend([
            LinkAttribute::NetNsFd(self.namespace.as_raw_fd()),
            LinkAttribute::Mtu(self.mtu),
        ]);
        message.attributes.extend(self.mac.map(|mac| LinkAttribute::Address(mac.0.to_vec())));
        message
    }
}

fn named(name: &str) -> LinkMessage {
    let mut message = LinkMessage::default();
    message.attributes.push(LinkAttribute::IfName(name.to_owned()));
    message
}

/// The index and name of each interface in the calling thread's namespace, but for `lo`.
pub fn interfaces() -> Vec<(u32, String)> {
    let all = nix::net::if_::if_nameindex();
    let named = all.iter().flatten().map(|each| (each.index(), each.name().to_string_lossy()));
    named.filter(|(_, name)| name != "lo").map(|(index, name)| (index, name.into_owned())).collect()
}

/// The interfaces of one network namespace.
pub struct Links(pub(crate) Netlink);

impl Links {
    /// Those of the calling thread's namespace.
    pub fn open() -> Result<Self> {
        Netlink::open(NETLINK_ROUTE).map(Self)
    }

    /// The interface called `name`, if there is one.
    pub fn get(&mut self, name: &str) -> Result<Option<Link>> {
        self.look_up(format!("look up {name}"), &named(name))
    }

    /// The [`Link::foreign_peer`] of an interface, if it has one.
    pub fn peer_of(&mut self, link: &Link) -> Result<Option<Link>> {
        let Some((namespace, index)) = link.foreign_peer else { return Ok(None) };
        let mut message = LinkMessage::default();
        message.header.index = index;
        message.attributes.push(LinkAttribute::IfNetnsId(namespace));
        self.look_up("look up a veth's peer".to_owned(), &message)
    }

    fn look_up(&mut self, action: String, request: &LinkMessage) -> Result<Option<Link>> {
        let replies = match self.0.request(&action, libc::RTM_GETLINK, 0, &emit(request)) {
            Err(error) if error.is(libc::ENODEV) => return Ok(None),
            replies => replies?,
        };
        let Some(reply) = replies.first() else { return Ok(None) };
        let message = LinkMessage::parse(&reply[..]).map_err(io::Error::other).attempt(action)?;
        Ok(Some(Link::from_message(message)))
    }

    /// The index of the interface called `name`, which must exist.
    pub fn index_of(&mut self, name: &str) -> Result<u32> {
        let link =
            self.get(name)?.ok_or(nix::Error::ENODEV).attempt(format_args!("find {name}"))?;
        Ok(link.index)
    }

    /// Sets an interface up or down.
    pub fn set_up(&mut self, name: &str, is_up: bool) -> Result<()> {
        let mut message = named(name);
        message.header.change_mask = LinkFlags::Up;
        message.header.flags.set(LinkFlags::Up, is_up);
        self.change(&format!("set {name} {}", if is_up { "up" } else { "down" }), &message)
    }

    /// Keeps an interface that is still down from taking an IPv6 link-local address, and so from
    /// sending anything of its own accord.
    pub fn silence(&mut self, name: &str) -> Result<()> {
        let mut message = named(name);
        let no_address = AfSpecUnspec::Inet6(vec![AfSpecInet6::AddrGenMode(In6AddrGenMode::None)]);
        message.attributes.push(LinkAttribute::AfSpecUnspec(vec![no_address]));
        match self.change(&format!("turn off IPv6 addresses on {name}"), &message) {
            Err(error) if error.is(libc::EAFNOSUPPORT) => Ok(()),
            outcome => outcome,
        }
    }

    fn change(&mut self, action: &str, message: &LinkMessage) -> Result<()> {
        self.0.request(action, libc::RTM_SETLINK, 0, &emit(message)).map(drop)
    }

    /// Makes a veth pair.
    pub fn add_veth(&mut self, near: &VethEnd<'_>, far: &VethEnd<'_>) -> Result<()> {
        let mut message = near.message();
        message.attributes.push(LinkAttribute::LinkInfo(vec![
            LinkInfo::Kind(InfoKind::Veth),
            LinkInfo::Data(InfoData::Veth(InfoVeth::Peer(far.message()))),
        ]));
        let flags = NLM_F_CREATE | NLM_F_EXCL;
        self.0.request("make a veth pair", libc::RTM_NEWLINK, flags, &emit(&message)).map(drop)
    }

    /// Gives an interface an IPv4 address.
    pub fn add_address(&mut self, name: &str, address: Ipv4Addr, prefix_len: u8) -> Result<()> {
        let mut message = AddressMessage::default();
        message.header.family = AddressFamily::Inet;
        message.header.prefix_len = prefix_len;
        message.header.index = self.index_of(name)?;
        message.attributes.push(AddressAttribute::Local(address.into()));
        let action = format!("give {name} the address {address}");
        self.0.request(&action, libc::RTM_NEWADDR, NLM_F_CREATE, &emit(&message)).map(drop)
    }

    /// Makes an interface accept every address, or stop doing so. This outlives the process.
    pub fn set_promiscuous(&mut self, ifindex: u32, is_on: bool) -> Result<()> {
        let mut message = LinkMessage::default();
        message.header.index = ifindex;
        message.header.change_mask = LinkFlags::Promisc;
        message.header.flags.set(LinkFlags::Promisc, is_on);
        self.change("change promiscuous mode", &message)
    }

    /// Puts an XDP program into the driver in place of any other, or with none removes it.
    pub fn set_xdp(&mut self, ifindex: u32, program: Option<BorrowedFd<'_>>) -> Result<()> {
        const IN_DRIVER: u32 = 4;
        let mut message = LinkMessage::default();
        message.header.index = ifindex;
        let program = LinkXdp::Fd(program.map_or(-1, |program| program.as_raw_fd()));
        message.attributes.push(LinkAttribute::Xdp(vec![program, LinkXdp::Flags(IN_DRIVER)]));
        self.change("attach an XDP program", &message)
    }
}

/// A socket that becomes readable when any interface changes.
pub struct LinkMonitor(Socket);

impl LinkMonitor {
    /// Starts watching the calling thread's namespace.
    pub fn open() -> Result<Self> {
        let open = || -> io::Result<Socket> {
            let mut socket = Socket::new(NETLINK_ROUTE)?;
            socket.bind(&SocketAddr::new(0, libc::RTMGRP_LINK as u32))?;
            socket.set_non_blocking(true)?;
            Ok(socket)
        };
        open().map(Self).attempt("watch the interfaces")
    }

    /// Throws away what has arrived. Callers then ask afresh, so a lost event does no harm.
    pub fn drain(&self) {
        loop {
            match self.0.recv(&mut &mut [0; 64][..], 0) {
                Err(error) if error.raw_os_error() != Some(libc::ENOBUFS) => return,
                _ => {}
            }
        }
    }
}

impl AsRawFd for LinkMonitor {
    fn as_raw_fd(&self) -> RawFd {
        self.0.as_fd().as_raw_fd()
    }
}
