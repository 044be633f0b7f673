//! Which privileges this process has.

use caps::CapSet;
use switchd_model::Problem;

use crate::Attempt;

/// A Linux capability.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Capability {
    /// Its name in `capabilities(7)`.
    pub name: &'static str,
    bit: u32,
}

/// Reads and writes other users' files.
pub const DAC_OVERRIDE: Capability = Capability { name: "CAP_DAC_OVERRIDE", bit: 1 };
/// Configures interfaces and attaches programs to them.
pub const NET_ADMIN: Capability = Capability { name: "CAP_NET_ADMIN", bit: 12 };
/// Opens packet sockets.
pub const NET_RAW: Capability = Capability { name: "CAP_NET_RAW", bit: 13 };
/// Makes and enters namespaces. It includes [`PERFMON`] and [`BPF`].
pub const SYS_ADMIN: Capability = Capability { name: "CAP_SYS_ADMIN", bit: 21 };
/// Runs the engine at real-time priority.
pub const SYS_NICE: Capability = Capability { name: "CAP_SYS_NICE", bit: 23 };
/// Lets the verifier accept pointer arithmetic.
pub const PERFMON: Capability = Capability { name: "CAP_PERFMON", bit: 38 };
/// Loads eBPF programs.
pub const BPF: Capability = Capability { name: "CAP_BPF", bit: 39 };

/// Those of `needed` that this process lacks. Without `/proc`, none is known to be missing.
pub fn missing(needed: &[Capability]) -> Vec<Capability> {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let line = status.lines().find_map(|line| line.strip_prefix("CapEff:"));
    let effective =
        line.and_then(|hex| u64::from_str_radix(hex.trim(), 16).ok()).unwrap_or(u64::MAX);
    let has = |capability: Capability| effective >> capability.bit & 1 == 1;
    let is_held =
        |wanted: Capability| has(wanted) || (matches!(wanted, BPF | PERFMON) && has(SYS_ADMIN));
    needed.iter().copied().filter(|&wanted| !is_held(wanted)).collect()
}

/// Names what `who` lacks of `needed`, with the cure.
pub fn require(who: &str, needed: &[Capability]) -> Result<(), Problem> {
    let names = |list: &[Capability]| list.iter().map(|each| each.name).collect::<Vec<_>>();
    let lacking = names(&missing(needed));
    if lacking.is_empty() {
        return Ok(());
    }
    let setcap = names(needed).join(",").to_lowercase();
    Err(Problem::new(
        format!("{who} lacks {}", lacking.join(", ")),
        format!("run it as root, with sudo, or grant them: setcap {setcap}+ep PROGRAM"),
    ))
}

/// Takes every other capability from the calling thread for good, and from any that it starts.
pub fn keep_only(kept: &[Capability]) -> crate::Result<()> {
    let keep = || -> Result<(), caps::errors::CapsError> {
        let mut held = caps::read(None, CapSet::Permitted)?;
        let has =
            |own: &caps::Capability, wanted: &Capability| u32::from(own.index()) == wanted.bit;
        let is_lacking = |wanted: &&Capability| !held.iter().any(|own| has(own, wanted));
        let stand_in = kept.iter().filter(is_lacking).any(|&own| matches!(own, BPF | PERFMON));
        let kept = [kept, stand_in.then_some(SYS_ADMIN).as_slice()].concat();
        held.retain(|own| kept.iter().any(|wanted| has(own, wanted)));
        caps::clear(None, CapSet::Inheritable)?;
        caps::set(None, CapSet::Effective, &held)?;
        caps::set(None, CapSet::Permitted, &held)
    };
    keep().map_err(std::io::Error::other).attempt("drop capabilities")?;
    // Root would get them back with any program that it runs.
    nix::sys::prctl::set_no_new_privs().attempt("renounce new privileges")
}
