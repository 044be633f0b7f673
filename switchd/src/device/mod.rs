//! The daemon's hold on one interface: its lock, its socket and its hooks.
//!
//! The hooks are attached by netlink, so they go on forwarding when the daemon dies. The next
//! daemon loads a data plane of its own, and replaces each program in one step.

mod mark;

use std::os::fd::AsFd;
use std::os::unix::net::UnixDatagram;
use std::path::Path;
use std::sync::Arc;

pub use mark::{Mark, leftovers};
use switchd_abi::handoff::{Stage, Ticket};
use switchd_linux::ethtool;
use switchd_linux::hwstamp::Abilities;
use switchd_linux::link::{Link, Links};
use switchd_linux::packet::Sender;
use switchd_linux::tc::{CLSACT, Side};
use switchd_model::switch::Hook;
use switchd_model::{Problem, Rate};
use switchd_shaping::qdisc::Driver;
use tracing::warn;

use crate::datapath::{Programs, XdpProgram};
use crate::qdisc::{self, Qdiscs};
use crate::stamps::Completions;

/// Which hooks a port wants, beyond the one at TC ingress.
#[derive(Clone, Copy)]
pub struct Wiring {
    pub hook: Hook,
    pub is_scheduled: bool,
    /// Some of its frames are timestamped or captured.
    pub is_observed: bool,
}

impl Wiring {
    pub fn wants_egress(self) -> bool {
        self.is_scheduled || self.is_observed
    }
}

/// Whether an interface has the XDP hook in front of its TC hook.
#[derive(PartialEq, Eq)]
pub enum XdpState {
    Off,
    /// This was wanted and could not be had, for this reason.
    Refused(XdpProgram, String),
    On(XdpProgram),
}

/// Whose programs an interface has.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Owner {
    Nobody,
    Us,
    /// The daemon before this one, or the one after it.
    Another,
}

/// An interface. Dropping this leaves it as it was before any daemon had it, if it is ours.
pub struct Device {
    name: String,
    pub link: Link,
    /// What its driver says of its speed.
    pub speed: Option<Rate>,
    pub driver: Option<Driver>,
    pub stamping: Abilities,
    /// What its driver had dropped before it was claimed.
    pub earlier_tx_drops: u64,
    pub socket: Arc<Sender>,
    pub completions: Completions,
    pub qdiscs: Qdiscs,
    /// Whether the programs know it as a port.
    pub is_admitted: bool,
    pub has_egress: bool,
    pub xdp: XdpState,
    mark: Mark,
    owner: Owner,
    _lock: UnixDatagram,
}

fn unattachable(name: &str) -> impl Fn(switchd_linux::Error) -> Problem {
    let remedy = "switchd needs CAP_NET_ADMIN, CAP_NET_RAW and the modules sch_ingress and cls_bpf";
    move |error| error.remedy(remedy).about(name)
}

impl Device {
    /// Takes an interface, and changes nothing yet. `mark` says for which switch and slot.
    pub fn claim(
        links: &mut Links,
        name: &str,
        link: Link,
        mark: Mark,
        state_dir: &Path,
    ) -> Result<Self, Problem> {
        if !link.is_ethernet {
            let cause = format!("`{name}` is not an Ethernet interface");
            return Err(Problem::new(cause, "name a NIC, a veth or a TAP device"));
        }
        let lock = mark::lock(link.index).map_err(|error| {
            let cause = format!("`{name}` is a port of another switchd ({error})");
            Problem::new(cause, "stop that switch, or take the port out of its file")
        })?;
        let socket = Sender::open(link.index, Stage::Released.priority(Ticket::default()))
            .and_then(|socket| socket.enable_completions().map(|()| socket))
            .map_err(unattachable(name))?;
        let present = links.qdiscs(link.index).map_err(unattachable(name))?;
        let holder = present.iter().find(|qdisc| qdisc.parent == CLSACT);
        if holder.is_some_and(|qdisc| qdisc.kind != "clsact") {
            let remedy =
                format!("tc qdisc del dev {name} ingress; its filters also work on clsact");
            return Err(Problem::new(format!("`{name}` has an `ingress` qdisc"), remedy));
        }
        let found = Mark::read(links, link.index);
        let owner = if found.is_some() { Owner::Another } else { Owner::Nobody };
        let changed = found.unwrap_or(Mark {
            promiscuous: !link.is_promiscuous,
            clsact: holder.is_none(),
            ..Mark::default()
        });
        Ok(Self {
            name: name.to_owned(),
            speed: ethtool::speed(name),
            driver: ethtool::driver(name).and_then(|driver| driver.parse().ok()),
            stamping: Abilities::of(name),
            earlier_tx_drops: link.tx_dropped,
            socket: Arc::new(socket),
            completions: Completions::default(),
            qdiscs: Qdiscs::find(link.index, name, &present, state_dir),
            link,
            is_admitted: false,
            has_egress: false,
            xdp: XdpState::Off,
            mark: Mark {
                switchd: mark.switchd,
                slot: mark.slot,
                stations: mark.stations,
                sequences: mark.sequences,
                ..changed
            },
            owner,
            _lock: lock,
        })
    }

    /// Whether an earlier daemon's programs still forward its frames.
    pub fn is_inherited(&self) -> bool {
        self.owner == Owner::Another
    }

    /// Leaves everything attached when this is dropped.
    pub fn abandon(&mut self) {
        self.owner = Owner::Another;
    }

    pub fn tx_queues(&self) -> u32 {
        ethtool::tx_queues(&self.name).unwrap_or(self.link.tx_queues)
    }

    /// Adds the egress hook, if that is wanted. It ignores an interface that has no slot.
    pub fn attach_egress(
        &mut self,
        links: &mut Links,
        programs: &Programs,
        wiring: Wiring,
    ) -> Result<(), Problem> {
        if wiring.wants_egress() && !self.has_egress {
            let program = programs.tc(Side::Egress);
            links
                .set_filter(self.link.index, Side::Egress, program, "switchd")
                .map_err(unattachable(&self.name))?;
            self.has_egress = true;
        }
        Ok(())
    }

    /// Adds what `wiring` wants and the interface lacks.
    pub fn attach(
        &mut self,
        links: &mut Links,
        programs: &mut Programs,
        wiring: Wiring,
    ) -> Result<(), Problem> {
        if self.owner != Owner::Us {
            self.owner = Owner::Us;
            self.attach_ingress(links, programs)?;
        }
        self.attach_egress(links, programs, wiring)?;
        let Some(wanted) = self.xdp_wanted(wiring) else { return Ok(()) };
        let is_required = wiring.hook == Hook::Xdp && wanted == XdpProgram::Classifier;
        match self.xdp {
            XdpState::On(present) if present == wanted => return Ok(()),
            XdpState::Refused(refused, _) if refused == wanted && !is_required => return Ok(()),
            _ => {}
        }
        self.xdp = match self.attach_xdp(links, programs, wanted) {
            Ok(()) => XdpState::On(wanted),
            Err(why) if is_required => {
                let remedy =
                    "set hook = \"tc\" or \"auto\", or remove the XDP program that is there";
                return Err(Problem::new(
                    format!("cannot use XDP on `{}`: {why}", self.name),
                    remedy,
                ));
            }
            Err(why) => XdpState::Refused(wanted, why),
        };
        Ok(())
    }

    fn attach_ingress(&self, links: &mut Links, programs: &Programs) -> Result<(), Problem> {
        if links.add_clsact(self.link.index).map_err(unattachable(&self.name))? {
            qdisc::restart_timer(links, self.link.index);
        }
        self.write_mark(links, programs)?;
        links.set_promiscuous(self.link.index, true).map_err(unattachable(&self.name))
    }

    /// Looks for what somebody else has removed. If it says so, [`Self::attach`] has work to do.
    pub fn mend(&mut self, links: &mut Links, programs: &Programs) -> Result<bool, Problem> {
        let link = links.get(&self.name).ok().flatten();
        let Some(link) =
            link.filter(|link| link.index == self.link.index && self.owner == Owner::Us)
        else {
            return Ok(false);
        };
        let lacks_ingress =
            !link.is_promiscuous || links.filter_name(link.index, Side::Ingress).is_none();
        let lacks_egress = self.has_egress && links.filter_name(link.index, Side::Egress).is_none();
        let lacks_xdp = self.has_xdp() && link.xdp_program.is_none();
        if !(lacks_ingress || lacks_egress || lacks_xdp) {
            return Ok(false);
        }
        warn!(
            "port {}: something has removed its hooks or its promiscuous mode, \
             so they are put back",
            self.name
        );
        self.has_egress &= !lacks_egress;
        if lacks_xdp {
            self.xdp = XdpState::Off;
        }
        self.attach_ingress(links, programs).map(|()| true)
    }

    /// What it takes to [`Self::recall`] this interface.
    pub fn remains(&self) -> (Link, Mark) {
        (self.link.clone(), self.mark.clone())
    }

    /// A stay in another namespace costs an interface its mark, and not what that says was changed.
    pub fn recall(&mut self, link: &Link, mark: &Mark) {
        if link.mac == self.link.mac && self.owner == Owner::Nobody {
            self.mark.promiscuous |= mark.promiscuous;
            self.mark.xdp =
                mark.xdp && link.xdp_program.is_some() && link.xdp_program == self.link.xdp_program;
            self.mark.vlan_offload = mark.vlan_offload && self.mark.xdp;
        }
    }

    /// Removes what `wiring` does not want, an earlier daemon's included.
    pub fn prune(&mut self, links: &mut Links, programs: &Programs, wiring: Wiring) {
        if !wiring.wants_egress() && links.filter_name(self.link.index, Side::Egress).is_some() {
            _ = links.delete_filter(self.link.index, Side::Egress);
        }
        self.has_egress &= wiring.wants_egress();
        if self.xdp_wanted(wiring).is_none() {
            self.xdp = XdpState::Off;
        }
        if self.mark.xdp && !self.has_xdp() {
            self.mark.remove_xdp(links, self.link.index);
            _ = self.write_mark(links, programs);
        }
    }

    pub fn has_xdp(&self) -> bool {
        matches!(self.xdp, XdpState::On(_))
    }

    /// Attaches the classifier, whose name is the mark.
    fn write_mark(&self, links: &mut Links, programs: &Programs) -> Result<(), Problem> {
        let (program, name) = (programs.tc(Side::Ingress), self.mark.text());
        links
            .set_filter(self.link.index, Side::Ingress, program, &name)
            .map_err(unattachable(&self.name))
    }

    /// `auto` leaves a virtual interface to TC, since it would copy each frame for XDP.
    fn xdp_wanted(&self, wiring: Wiring) -> Option<XdpProgram> {
        match wiring.hook {
            Hook::Tc => None,
            Hook::Auto if self.link.kind.is_some() => None,
            _ if self.link.is_veth() => Some(XdpProgram::Guarded),
            _ if wiring.is_observed && self.driver == Some(Driver::Igc) => {
                Some(XdpProgram::Stamper)
            }
            _ => Some(XdpProgram::Classifier),
        }
    }

    fn attach_xdp(
        &mut self,
        links: &mut Links,
        programs: &mut Programs,
        wanted: XdpProgram,
    ) -> Result<(), String> {
        let text = |error: switchd_linux::Error| error.to_string();
        if !self.mark.xdp
            && links.get(&self.name).map_err(text)?.is_some_and(|link| link.xdp_program.is_some())
        {
            return Err("it has somebody else's XDP program".to_owned());
        }
        let program = programs.xdp(wanted, self.link.index)?;
        // XDP would never see a tag that a NIC has stripped.
        let strips = wanted == XdpProgram::Classifier && ethtool::strips_vlan_tags(&self.name);
        if !self.mark.xdp || strips {
            (self.mark.xdp, self.mark.vlan_offload) = (true, self.mark.vlan_offload || strips);
            self.write_mark(links, programs).map_err(|problem| problem.cause)?;
        }
        if strips {
            ethtool::set_vlan_stripping(&self.name, false).map_err(text)?;
        }
        links.set_xdp(self.link.index, Some(program.as_fd())).map_err(text)
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        // After a panic the data plane stays, as it does after any other death.
        if self.owner == Owner::Another || std::thread::panicking() || !self.socket.is_bound() {
            return;
        }
        let Ok(mut links) = Links::open() else { return };
        self.qdiscs.remove(&mut links);
        if self.owner == Owner::Us {
            self.mark.undo(&mut links, self.link.index);
        }
    }
}
