//! switchd and its peers, each between two hosts of its own.

use std::any::Any;
use std::os::fd::AsFd;

use switchd_linux::link::Links;
use switchd_linux::tc::Side;
use switchd_model::Duration;
use switchd_tests::frame::{Frame, mac};
use switchd_tests::{Mode, Rig, open_vswitch};

use crate::bpf::{self, Hook};

pub struct Contender {
    /// What must run for it to forward.
    _running: Box<dyn Any + Send + Sync>,
    pub rig: Rig,
}

impl Contender {
    fn new(rig: Rig, running: impl Any + Send + Sync) -> Self {
        for (from, to) in [(1, 2), (2, 1)] {
            rig.host(from).send([Frame::between(from, to)], Duration::ZERO);
        }
        Self { _running: Box::new(running), rig }
    }

    /// With these keys for the second port, and the rest of its file.
    pub fn switchd(rig: Rig, port: &str, rest: &str) -> Self {
        let daemon = rig.start(&["", port], rest);
        Self::new(rig, daemon)
    }

    /// The bridge at its best: without netfilter's hooks, where the kernel has them.
    pub fn bridge(rig: Rig) -> Self {
        for words in ["add br0 type bridge", "set p1 master br0", "set p2 master br0", "set br0 up"]
        {
            rig.switch.run(&format!("ip link {words}"));
        }
        let unfilter =
            |name| _ = std::fs::write(format!("/proc/sys/net/bridge/bridge-nf-call-{name}"), "0");
        rig.switch.namespace.run(|| ["arptables", "iptables", "ip6tables"].map(unfilter)).unwrap();
        Self::new(rig, ())
    }

    /// Open vSwitch's userspace switch, with `system` or `afxdp` ports. The latter are polled by a
    /// thread on the second core.
    pub fn open_vswitch(kind: &str) -> Self {
        let rig = Rig::new(Mode::Tc, 2);
        let processes = open_vswitch::start(&rig.switch, rig.directory.path(), &[]);
        let ports =
            [1, 2].map(|at| format!("-- add-port br0 p{at} -- set interface p{at} type={kind}"));
        let words = format!(
            "set open_vswitch . other_config:pmd-cpu-mask=2 \
             -- add-br br0 -- set bridge br0 datapath_type=netdev {}",
            ports.join(" ")
        );
        open_vswitch::configure(&rig.switch, rig.directory.path(), &words);
        Self::new(rig, processes)
    }

    /// The limit: one lookup and a redirect.
    pub fn one_lookup(rig: Rig, hook: Hook) -> Self {
        let attach = || {
            let mut links = Links::open().unwrap();
            let stations = [1, 2].map(|at| (mac(at), links.index_of(&format!("p{at}")).unwrap()));
            let program = bpf::one_lookup(hook, &stations);
            for (_, index) in stations {
                match hook {
                    Hook::Xdp => links.set_xdp(index, Some(program.as_fd())).unwrap(),
                    Hook::Tc => {
                        links.add_clsact(index).unwrap();
                        links.set_filter(index, Side::Ingress, program.as_fd(), "limit").unwrap();
                    }
                }
            }
        };
        rig.switch.namespace.run(attach).unwrap();
        Self::new(rig, ())
    }
}

/// Hosts around a switch that is yet to start.
pub fn pair() -> Rig {
    Rig::new(Mode::Tc, 2)
}

/// Measures each in turn, `count` times over. The result has the rounds of each.
pub fn take_turns<T, const N: usize>(
    count: usize,
    contenders: [&Contender; N],
    measure: impl Fn(&Rig) -> T,
) -> [Vec<T>; N] {
    let mut rounds = [const { Vec::new() }; N];
    for _ in 0..count {
        rounds.iter_mut().zip(contenders).for_each(|(own, each)| own.push(measure(&each.rig)));
    }
    rounds
}

/// Round by round.
pub fn ratios<'a>(ours: &'a [f64], theirs: &'a [f64]) -> impl Iterator<Item = f64> + 'a {
    ours.iter().zip(theirs).map(|(ours, theirs)| ours / theirs)
}
