//! Qdiscs and eBPF filters, through rtnetlink. Both outlive the process that installs them.

use std::os::fd::{AsRawFd, BorrowedFd};

use netlink_packet_core::{NLM_F_CREATE, NLM_F_DUMP, NLM_F_EXCL, NLM_F_REPLACE};

use crate::Result;
use crate::link::Links;
use crate::netlink::{attribute, nest, number, put, text};

/// The parent of an interface's root qdisc.
pub const ROOT: u32 = u32::MAX;
/// The parent of `clsact`, and of the older `ingress` qdisc.
pub const CLSACT: u32 = 0xffff_fff1;
const CLSACT_HANDLE: u32 = 0xffff_0000;

const TCA_STATS_QUEUE: u16 = 3;
const TCA_BPF_FD: u16 = 6;
const TCA_BPF_NAME: u16 = 7;
const TCA_BPF_FLAGS: u16 = 8;
const DIRECT_ACTION: u32 = 1;
/// Higher than any that `tc` picks by itself, so that the user's own filters run first.
const FILTER_PREFERENCE: u32 = 0xd5d1;
const FILTER_INFO: u32 = FILTER_PREFERENCE << 16 | (libc::ETH_P_ALL as u16).to_be() as u32;
/// The length of a `tcmsg`.
const HEADER_LEN: usize = 20;

/// A qdisc, with its options as the kernel encodes them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Qdisc {
    /// Its kind, such as `taprio`.
    pub kind: String,
    /// Its handle. One that the kernel made by default has zero.
    pub handle: u32,
    /// [`ROOT`], or the class below which it hangs.
    pub parent: u32,
    /// `TCA_OPTIONS`.
    pub options: Vec<u8>,
    /// `TCA_STAB`.
    pub size_table: Vec<u8>,
    /// The frames that it has dropped.
    pub drops: u32,
}

/// One of the two hooks of `clsact`.
#[derive(Clone, Copy, Debug)]
#[repr(u32)]
pub enum Side {
    /// Frames that arrive.
    Ingress = 0xffff_fff2,
    /// Frames that leave.
    Egress = 0xffff_fff3,
}

fn message(ifindex: u32, handle: u32, parent: u32, info: u32, attributes: &[Vec<u8>]) -> Vec<u8> {
    [[0, ifindex, handle, parent, info].map(u32::to_ne_bytes).concat(), attributes.concat()]
        .concat()
}

fn kind(name: &str) -> Vec<u8> {
    put(libc::TCA_KIND, format!("{name}\0"))
}

fn parse_qdisc(reply: &[u8]) -> Option<Qdisc> {
    let rest = reply.get(HEADER_LEN..)?;
    let queue = attribute(rest, libc::TCA_STATS2).and_then(|all| attribute(all, TCA_STATS_QUEUE));
    Some(Qdisc {
        kind: text(attribute(rest, libc::TCA_KIND)?),
        handle: number(reply, 8)?,
        parent: number(reply, 12)?,
        options: attribute(rest, libc::TCA_OPTIONS).unwrap_or_default().to_vec(),
        size_table: attribute(rest, libc::TCA_STAB).unwrap_or_default().to_vec(),
        drops: queue.and_then(|queue| number(queue, 8)).unwrap_or(0),
    })
}

impl Links {
    /// Every qdisc of an interface, the root first.
    pub fn qdiscs(&mut self, ifindex: u32) -> Result<Vec<Qdisc>> {
        let request = message(ifindex, 0, 0, 0, &[]);
        let replies =
            self.0.request("list the qdiscs", libc::RTM_GETQDISC, NLM_F_DUMP, &request)?;
        let own = replies.iter().filter(|reply| number(reply, 4) == Some(ifindex));
        Ok(own.filter_map(|reply| parse_qdisc(reply)).collect())
    }

    /// Puts a qdisc in its place, or changes the one with its handle that is there.
    pub fn set_qdisc(&mut self, ifindex: u32, qdisc: &Qdisc) -> Result<()> {
        let mut attributes = vec![kind(&qdisc.kind)];
        for (key, value) in
            [(libc::TCA_OPTIONS, &qdisc.options), (libc::TCA_STAB, &qdisc.size_table)]
        {
            attributes.extend((!value.is_empty()).then(|| put(key, value)));
        }
        let request = message(ifindex, qdisc.handle, qdisc.parent, 0, &attributes);
        let (action, flags) = (format!("install {}", qdisc.kind), NLM_F_CREATE | NLM_F_REPLACE);
        self.0.request(&action, libc::RTM_NEWQDISC, flags, &request).map(drop)
    }

    /// Makes a qdisc of `kind`, without options, the root of an interface.
    pub fn set_root_qdisc(&mut self, ifindex: u32, kind: &str) -> Result<()> {
        self.set_qdisc(ifindex, &Qdisc { kind: kind.to_owned(), parent: ROOT, ..Qdisc::default() })
    }

    /// Removes the qdisc below `parent`. At the root, the kernel's default comes back.
    pub fn delete_qdisc(&mut self, ifindex: u32, parent: u32) -> Result<()> {
        let request = message(ifindex, 0, parent, 0, &[]);
        self.0.request("remove a qdisc", libc::RTM_DELQDISC, 0, &request).map(drop)
    }

    /// Whether the kernel has `taprio`, `mqprio`, `cbs` or `etf`. Each refuses to be installed on
    /// the loopback interface without options, and how it refuses tells.
    pub fn has_qdisc_kind(&mut self, kind: &str) -> bool {
        !self.set_root_qdisc(1, kind).is_err_and(|error| error.is(libc::ENOENT))
    }

    /// Adds the qdisc that holds filters, unless it is there, and says whether it did.
    pub fn add_clsact(&mut self, ifindex: u32) -> Result<bool> {
        let request = message(ifindex, CLSACT_HANDLE, CLSACT, 0, &[kind("clsact")]);
        let flags = NLM_F_CREATE | NLM_F_EXCL;
        match self.0.request("install clsact", libc::RTM_NEWQDISC, flags, &request) {
            Err(error) if error.is(libc::EEXIST) => Ok(false),
            outcome => outcome.map(|_| true),
        }
    }

    /// Attaches our filter, or replaces it so that each frame meets the old program or the new.
    pub fn set_filter(
        &mut self,
        ifindex: u32,
        side: Side,
        program: BorrowedFd<'_>,
        name: &str,
    ) -> Result<()> {
        let options = [
            put(TCA_BPF_FD, program.as_raw_fd().to_ne_bytes()),
            put(TCA_BPF_NAME, format!("{name}\0")),
            put(TCA_BPF_FLAGS, DIRECT_ACTION.to_ne_bytes()),
        ];
        let attributes = [kind("bpf"), nest(libc::TCA_OPTIONS, &options)];
        let request = message(ifindex, 1, side as u32, FILTER_INFO, &attributes);
        let flags = NLM_F_CREATE | NLM_F_REPLACE;
        self.0.request("attach a filter", libc::RTM_NEWTFILTER, flags, &request).map(drop)
    }

    /// Removes our filter.
    pub fn delete_filter(&mut self, ifindex: u32, side: Side) -> Result<()> {
        let request = message(ifindex, 0, side as u32, FILTER_INFO, &[]);
        self.0.request("remove a filter", libc::RTM_DELTFILTER, 0, &request).map(drop)
    }

    fn filters(&mut self, ifindex: u32, side: Side, info: u32) -> Vec<Vec<u8>> {
        let request = message(ifindex, 0, side as u32, info, &[]);
        let replies =
            self.0.request("list the filters", libc::RTM_GETTFILTER, NLM_F_DUMP, &request);
        replies.unwrap_or_default()
    }

    /// The name of our filter, if it is attached.
    pub fn filter_name(&mut self, ifindex: u32, side: Side) -> Option<String> {
        self.filters(ifindex, side, FILTER_INFO).iter().find_map(|reply| {
            let options = attribute(reply.get(HEADER_LEN..)?, libc::TCA_OPTIONS)?;
            attribute(options, TCA_BPF_NAME).map(text)
        })
    }

    /// Whether anybody has a filter on the interface.
    pub fn has_filters(&mut self, ifindex: u32) -> bool {
        [Side::Ingress, Side::Egress].iter().any(|&side| !self.filters(ifindex, side, 0).is_empty())
    }

    /// Whether there is one other than ours on this side of it.
    pub fn has_foreign_filters(&mut self, ifindex: u32, side: Side) -> bool {
        self.filters(ifindex, side, 0).iter().any(|reply| number(reply, 16) != Some(FILTER_INFO))
    }
}
