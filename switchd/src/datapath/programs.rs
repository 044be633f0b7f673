//! Attaches the programs to interfaces. Each attachment lasts as long as its handle.

use std::os::fd::{AsFd, OwnedFd};

use aya::Ebpf;
use aya::programs::tc::{SchedClassifierLink, TcAttachOptions};
use aya::programs::xdp::XdpLink;
use aya::programs::{
    LinkOrder, Program, ProgramError, SchedClassifier, SocketFilter, TcAttachType, Xdp, XdpMode,
};
use switchd_linux::link::Links;
use switchd_linux::tap::Tap;
use switchd_model::Problem;

use super::veth_guard::Guard;
use super::{describe, unloadable};

/// A program at a TC hook.
pub type TcHook = SchedClassifierLink;

/// A program at the XDP hook.
#[expect(dead_code, reason = "the links are held only to be dropped")]
pub enum XdpHook {
    Plain(XdpLink),
    Guarded(OwnedFd),
}

pub struct Hooks {
    object: Ebpf,
    guard: Option<Guard>,
    tap: Option<Tap>,
}

fn program<'a, T>(object: &'a mut Ebpf, name: &str) -> Result<&'a mut T, ProgramError>
where
    &'a mut T: TryFrom<&'a mut Program, Error = ProgramError>,
{
    object.program_mut(name).ok_or(ProgramError::NotLoaded)?.try_into()
}

impl Hooks {
    /// Loads the programs that any port may need. The XDP ones wait until they are wanted.
    pub(super) fn new(mut object: Ebpf) -> Result<Self, Problem> {
        for name in ["tc_ingress", "tc_gate"] {
            program(&mut object, name).and_then(SchedClassifier::load).map_err(unloadable)?;
        }
        program(&mut object, "tap_handoff").and_then(SocketFilter::load).map_err(unloadable)?;
        Ok(Self { object, guard: None, tap: None })
    }

    /// Attaches the classifier.
    pub fn ingress(&mut self, interface: &str) -> Result<TcHook, Problem> {
        self.attach_tc("tc_ingress", interface, TcAttachType::Ingress)
    }

    /// Attaches the gate.
    pub fn gate(&mut self, interface: &str) -> Result<TcHook, Problem> {
        self.attach_tc("tc_gate", interface, TcAttachType::Egress)
    }

    fn attach_tc(
        &mut self,
        name: &str,
        interface: &str,
        side: TcAttachType,
    ) -> Result<TcHook, Problem> {
        let attached = program(&mut self.object, name).and_then(|program: &mut SchedClassifier| {
            let id = program.attach_with_options(
                interface,
                side,
                TcAttachOptions::TcxOrder(LinkOrder::last()),
            )?;
            program.take_link(id)
        });
        attached.map_err(|error| {
            let cause = format!("cannot attach to {interface}: {}", describe(&error));
            Problem::new(cause, "switchd needs Linux 6.6 or later, for tcx")
        })
    }

    fn xdp_program(&mut self, name: &str) -> Result<&mut Xdp, ProgramError> {
        let program: &mut Xdp = program(&mut self.object, name)?;
        if program.fd().is_err() {
            program.load()?;
        }
        Ok(program)
    }

    /// Attaches the classifier in a NIC's driver, or says why not.
    pub fn xdp(&mut self, ifindex: u32) -> Result<XdpHook, String> {
        let attached = self.xdp_program("xdp_ingress").and_then(|program| {
            let id = program.attach_to_if_index(ifindex, XdpMode::Driver)?;
            program.take_link(id)
        });
        attached.map(XdpHook::Plain).map_err(|error| describe(&error))
    }

    /// Attaches the classifier to a veth behind a [`Guard`], or says why not.
    pub fn xdp_on_veth(&mut self, ifindex: u32) -> Result<XdpHook, String> {
        let guard = match self.guard.take() {
            Some(guard) => guard,
            None => {
                let mut fd_of = |name: &str| {
                    let fd = self
                        .xdp_program(name)
                        .and_then(|program| program.fd())
                        .map_err(|error| describe(&error))?;
                    fd.try_clone().map_err(|error| error.to_string())
                };
                let (from_wire, from_stack) = (fd_of("xdp_ingress")?, fd_of("xdp_from_stack")?);
                Guard::new(self.object.map_mut("GUARDED"), &from_wire, &from_stack)?
            }
        };
        self.guard
            .insert(guard)
            .attach(ifindex)
            .map(XdpHook::Guarded)
            .map_err(|error| error.to_string())
    }

    /// The index of the device through which held frames reach the engine, made on first use.
    pub fn tap(&mut self, links: &mut Links) -> Result<u32, Problem> {
        if let Some(tap) = &self.tap {
            return Ok(tap.index());
        }
        let filter: &mut SocketFilter =
            program(&mut self.object, "tap_handoff").map_err(unloadable)?;
        let tap =
            Tap::with_filter(links, filter.fd().map_err(unloadable)?.as_fd()).map_err(|error| {
                error.remedy(
                    "gates and shapers need a TAP device: `modprobe tun`, and allow /dev/net/tun",
                )
            })?;
        Ok(self.tap.insert(tap).index())
    }
}
