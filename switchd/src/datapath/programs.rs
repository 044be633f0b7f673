//! The loaded programs, ready to be attached, and the TAP device that two of them serve.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use aya::Ebpf;
use aya::maps::{DevMap, Map, MapData, ProgramArray};
use aya::programs::{Program, ProgramError, ProgramFd, SchedClassifier, SocketFilter, Xdp};
use switchd_linux::link::Links;
use switchd_linux::tap::Tap;
use switchd_linux::tc::Side;
use switchd_model::Problem;

use super::device_bound::{FROM_STACK, FROM_WIRE, Kfuncs};
use super::{describe, take, unloadable};

/// What can stand at an XDP hook.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum XdpProgram {
    /// The classifier.
    Classifier,
    /// The classifier behind [`Kfuncs::guard`].
    Guarded,
    /// [`Kfuncs::stamper`].
    Stamper,
}

pub struct Programs {
    object: Ebpf,
    ingress: ProgramFd,
    egress: ProgramFd,
    kfuncs: Option<Kfuncs>,
    pub tap: Option<Tap>,
    /// Whether the daemon also sends frames through the TAP device.
    is_injecting: bool,
    tap_map: DevMap<MapData>,
}

fn program<'a, T>(object: &'a mut Ebpf, name: &str) -> Result<&'a mut T, ProgramError>
where
    &'a mut T: TryFrom<&'a mut Program, Error = ProgramError>,
{
    object.program_mut(name).ok_or(ProgramError::NotLoaded)?.try_into()
}

impl Programs {
    /// Loads the TC programs. The others wait until they are wanted.
    pub(super) fn new(mut object: Ebpf) -> Result<Self, Problem> {
        let mut load = |name: &str| -> Result<ProgramFd, ProgramError> {
            let program: &mut SchedClassifier = program(&mut object, name)?;
            program.load()?;
            Ok(program.fd()?.try_clone()?)
        };
        let ingress = load("tc_ingress").map_err(unloadable)?;
        let egress = load("tc_egress").map_err(unloadable)?;
        let tap_map = take(&mut object, "TAP")?;
        Ok(Self { object, ingress, egress, kfuncs: None, tap: None, is_injecting: false, tap_map })
    }

    /// The program for a TC hook.
    pub fn tc(&self, side: Side) -> BorrowedFd<'_> {
        match side {
            Side::Ingress => self.ingress.as_fd(),
            Side::Egress => self.egress.as_fd(),
        }
    }

    /// The program for the XDP hook of an interface, or why it cannot be had.
    pub fn xdp(&mut self, wanted: XdpProgram, ifindex: u32) -> Result<OwnedFd, String> {
        let loaded = match wanted {
            XdpProgram::Classifier => self.classifier("xdp_ingress")?.as_fd().try_clone_to_owned(),
            XdpProgram::Stamper => self.kfuncs()?.stamper(ifindex),
            XdpProgram::Guarded => self.kfuncs()?.guard(ifindex, self.guarded_classifiers()?),
        };
        loaded.map_err(|error| error.to_string())
    }

    fn kfuncs(&mut self) -> Result<Kfuncs, String> {
        let kfuncs = self.kfuncs.map_or_else(Kfuncs::find, Ok)?;
        Ok(*self.kfuncs.insert(kfuncs))
    }

    fn classifier(&mut self, name: &str) -> Result<ProgramFd, String> {
        let loaded = program(&mut self.object, name).and_then(|program: &mut Xdp| {
            if program.fd().is_err() {
                program.load()?;
            }
            Ok(program.fd()?.try_clone()?)
        });
        loaded.map_err(|error| describe(&error))
    }

    fn guarded_classifiers(&mut self) -> Result<BorrowedFd<'_>, String> {
        let missing = || "the object has no program array".to_owned();
        for (index, name) in [(FROM_WIRE, "xdp_ingress"), (FROM_STACK, "xdp_from_stack")] {
            let classifier = self.classifier(name)?;
            ProgramArray::try_from(self.object.map_mut("GUARDED").ok_or_else(missing)?)
                .and_then(|mut array| array.set(index.cast_unsigned(), &classifier, 0))
                .map_err(|error| describe(&error))?;
        }
        match self.object.map("GUARDED") {
            Some(Map::ProgramArray(array)) => Ok(array.fd().as_fd()),
            _ => Err(missing()),
        }
    }

    /// Makes sure that the OpenFlow pipeline's frames have a way to the daemon and back.
    pub fn ensure_injection(&mut self, links: &mut Links) -> Result<(), Problem> {
        let inject: &mut SchedClassifier =
            program(&mut self.object, "tc_inject").map_err(unloadable)?;
        inject.load().map_err(unloadable)?;
        (self.is_injecting, self.tap) = (true, None);
        self.ensure_tap(links)
    }

    /// Undoes what somebody else has done to the TAP device.
    pub fn mend_tap(&mut self, links: &mut Links) -> Result<(), Problem> {
        if self.tap.as_ref().is_some_and(|tap| tap.revive(links).is_ok_and(|is_there| !is_there)) {
            self.make_tap(links)?;
        }
        Ok(())
    }

    /// Makes sure that held frames have a way to the engine.
    pub fn ensure_tap(&mut self, links: &mut Links) -> Result<(), Problem> {
        if self.tap.is_some() { Ok(()) } else { self.make_tap(links) }
    }

    fn make_tap(&mut self, links: &mut Links) -> Result<(), Problem> {
        let filter: &mut SocketFilter =
            program(&mut self.object, "tap_handoff").map_err(unloadable)?;
        if filter.fd().is_err() {
            filter.load().map_err(unloadable)?;
        }
        let tap = Tap::with_filter(links, filter.fd().map_err(unloadable)?.as_fd());
        let remedy = "switchd needs a TAP device: `modprobe tun`, and allow /dev/net/tun";
        let tap = tap.map_err(|error| error.remedy(remedy))?;
        if self.is_injecting {
            let inject: &mut SchedClassifier =
                program(&mut self.object, "tc_inject").map_err(unloadable)?;
            let inject = inject.fd().map_err(unloadable)?.as_fd();
            let attached = links
                .add_clsact(tap.index())
                .and_then(|_| links.set_filter(tap.index(), Side::Ingress, inject, "switchd"));
            attached.map_err(|error| {
                error.remedy("switchd needs the modules sch_ingress and cls_bpf")
            })?;
        }
        self.tap_map.set(0, tap.index(), None, 0).map_err(unloadable)?;
        self.tap = Some(tap);
        Ok(())
    }
}
