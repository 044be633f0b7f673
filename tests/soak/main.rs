//! `cargo xtask soak`: two switches and their controller under traffic, and upset after upset.
//!
//! It fails if a frame is repeated or lost without an account of it, or if a process keeps growing.

mod footprint;
mod site;
mod traffic;
mod upset;

use std::collections::BTreeMap;
use std::process::ExitCode;
use std::time::Instant;

use site::Site;
use switchd_model::Duration;
use traffic::Account;
use upset::Upset;

fn main() -> ExitCode {
    let duration: Duration = std::env::args().nth(1).as_deref().unwrap_or("20min").parse().unwrap();
    let (mut site, mut random) = (Site::build(), fastrand::Rng::with_seed(0));
    let (started, mut footprints) = (Instant::now(), Vec::new());
    let mut totals: BTreeMap<Upset, Account> = BTreeMap::new();
    while started.elapsed() < duration.into() {
        let mut upsets = Upset::ALL;
        random.shuffle(&mut upsets);
        for upset in upsets {
            let account = traffic::during(&mut site, |site| upset.strike(site, &mut random));
            if !account.is_sound(upset) {
                println!("{upset:?} after {:.0?}: {account:?}", started.elapsed());
            }
            totals.entry(upset).or_default().add(&account, upset);
        }
        footprints.push(footprint::take(&site));
    }
    println!("{} rounds in {:.0?}", footprints.len(), started.elapsed());
    traffic::print(&totals);
    let is_flat = footprint::judge(&footprints);
    match is_flat && totals.values().all(|account| account.unexplained + account.repeated == 0) {
        true => ExitCode::SUCCESS,
        false => ExitCode::FAILURE,
    }
}
