//! The real binaries in network namespaces, judged at the receiver. These tests need root.

/// Makes three tests of each function that is named: one for each way through the switch.
macro_rules! on_every_hook {
    ($($name:ident),* $(,)?) => {$(
        mod $name {
            use switchd_tests::Mode;

            #[test]
            fn tc() {
                super::$name(Mode::Tc);
            }

            #[test]
            fn xdp() {
                super::$name(Mode::Xdp);
            }

            #[test]
            fn xdp_redirect() {
                super::$name(Mode::XdpRedirect);
            }
        }
    )*};
}

mod bridge;
mod bursts;
mod clocks;
mod conformance;
mod control;
mod controllers;
mod diagnosis;
mod faults;
mod floods;
mod flows;
mod formats;
mod gates;
mod hosts;
mod lab;
mod links;
mod openflow;
mod policing;
mod postcards;
mod queues;
mod redundancy;
mod replication;
mod reservation;
mod restarts;
mod sdn;
mod service;
mod shortcut;
mod spanning_tree;
mod stamps;
mod synchronisation;
