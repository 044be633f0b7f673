//! Programs a port's qdiscs, reads them back, and restores what was there before.

mod codec;

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use switchd_linux::link::Links;
use switchd_linux::tc::{Qdisc, ROOT};
use switchd_model::{Problem, Time};
use switchd_shaping::qdisc::{Plan, Schedule};
use tracing::warn;

use crate::state::file;

/// Whether this is the root qdisc that a daemon installs.
pub fn is_own_qdisc(qdisc: &Qdisc) -> bool {
    qdisc.parent == ROOT && qdisc.handle == codec::HANDLE
}

/// Restarts an interface's software `taprio`, ours or not, if it has one.
///
/// The kernel cancels that qdisc's timer whenever it pauses the interface, as it does to add or
/// remove any other qdisc. The gates then stand still until a list is installed.
pub fn restart_timer(links: &mut Links, ifindex: u32) {
    let present = links.qdiscs(ifindex).unwrap_or_default();
    if let Some(request) = present.iter().find_map(codec::reminder) {
        _ = links.set_qdisc(ifindex, &request).inspect_err(|error| warn!("{error}"));
    }
}

/// A [`Qdisc`] in a file.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
struct Stored {
    kind: String,
    handle: u32,
    parent: u32,
    #[serde(with = "hex")]
    options: Vec<u8>,
    #[serde(with = "hex")]
    size_table: Vec<u8>,
}

impl From<Qdisc> for Stored {
    fn from(Qdisc { kind, handle, parent, options, size_table, .. }: Qdisc) -> Self {
        Self { kind, handle, parent, options, size_table }
    }
}

impl From<&Stored> for Qdisc {
    fn from(stored: &Stored) -> Self {
        let Stored { kind, handle, parent, options, size_table } = stored.clone();
        Self { kind, handle, parent, options, size_table, drops: 0 }
    }
}

/// What the next daemon must know, if this one dies.
#[derive(Default, Serialize, Deserialize)]
struct Record {
    /// What the port had before any daemon.
    original: Vec<Stored>,
    /// What was asked for last.
    installed: Vec<Stored>,
    /// The link's count then. A loss of carrier also stops a software `taprio`.
    carrier_changes: u32,
}

/// The qdiscs on the way out of one interface.
pub struct Qdiscs {
    ifindex: u32,
    path: PathBuf,
    record: Record,
    /// What an earlier daemon had installed.
    found: Vec<Stored>,
    /// Whether `record.original` has been taken away.
    is_ours: bool,
    /// The last plan that failed, which is not tried again.
    refusal: Option<(Plan, Problem)>,
}

impl Qdiscs {
    /// Those of an interface that has `present`, perhaps from an earlier daemon.
    pub fn find(ifindex: u32, name: &str, present: &[Qdisc], state_dir: &Path) -> Self {
        let path = state_dir.join(format!("qdiscs-{name}.json"));
        let is_ours = present.iter().any(is_own_qdisc);
        let record = is_ours.then(|| file::read(&path).inspect_err(|error| warn!("{error}")));
        let record: Record = record.and_then(|read| read.ok()?).unwrap_or_default();
        Self { ifindex, path, found: record.installed.clone(), record, is_ours, refusal: None }
    }

    /// Makes the next [`Self::install`] start from nothing, after the link or its clock changed.
    pub fn invalidate(&mut self) {
        self.refusal = None;
        self.record.installed.clear();
    }

    /// Makes the interface follow `plan`. On failure, it has what it had before.
    ///
    /// A new list for the same classes takes over without a gap, at its first cycle from
    /// `earliest`.
    pub fn install(
        &mut self,
        links: &mut Links,
        plan: &Plan,
        earliest: Time,
        carrier_changes: u32,
    ) -> Result<(), Problem> {
        let before = std::mem::replace(&mut self.record.carrier_changes, carrier_changes);
        if before != carrier_changes && !plan.is_offloaded {
            self.invalidate();
        }
        if let Some((_, problem)) = self.refusal.as_ref().filter(|(refused, _)| refused == plan) {
            return Err(problem.clone());
        }
        let wanted = codec::encode(plan);
        let stored: Vec<Stored> = wanted.iter().cloned().map(Stored::from).collect();
        if stored == self.record.installed && self.verify(links, &wanted).is_ok() {
            return Ok(());
        }
        if !self.is_ours {
            self.record.original = self.originals(links)?;
        }
        let before = std::mem::replace(&mut self.record.installed, stored);
        self.save();
        let is_same_below = !before.is_empty() && before[1..] == self.record.installed[1..];
        if is_same_below && self.swap_list(links, plan, earliest).is_ok() {
            return Ok(());
        }
        if self.change_slopes(links, &before, &wanted).is_ok() {
            return Ok(());
        }
        self.is_ours = true;
        let outcome = self.rebuild(links, &wanted).and_then(|()| self.verify(links, &wanted));
        if let Err(problem) = &outcome {
            self.refusal = Some((plan.clone(), problem.clone()));
            self.put_back(links, before);
        }
        outcome
    }

    fn put_back(&mut self, links: &mut Links, installed: Vec<Stored>) {
        let previous: Vec<Qdisc> = installed.iter().map(Qdisc::from).collect();
        self.record.installed = installed;
        match previous.is_empty() || self.rebuild(links, &previous).is_err() {
            true => self.remove(links),
            false => self.save(),
        }
    }

    /// Puts back what the interface had when it was claimed, after a failed start.
    pub fn put_back_found(&mut self, links: &mut Links) {
        if self.record.installed != self.found {
            self.put_back(links, self.found.clone());
        }
    }

    /// Puts back what the interface had before any daemon.
    pub fn remove(&mut self, links: &mut Links) {
        if !std::mem::take(&mut self.is_ours) {
            return;
        }
        let record = std::mem::take(&mut self.record);
        if let Err(problem) =
            self.rebuild(links, &Vec::from_iter(record.original.iter().map(Qdisc::from)))
        {
            warn!("cannot restore the port's own qdiscs: {}", problem.cause);
        }
        _ = std::fs::remove_file(&self.path);
    }

    /// The frames that our qdiscs have dropped.
    pub fn drops(&self) -> u64 {
        let present = self.is_ours.then(|| Links::open()?.qdiscs(self.ifindex));
        let present = present.and_then(Result::ok).unwrap_or_default();
        present.iter().find(|qdisc| is_own_qdisc(qdisc)).map_or(0, |root| root.drops.into())
    }

    fn save(&self) {
        if let Err(problem) = file::write(&self.path, &self.record, file::Lasting::UntilReboot) {
            warn!("{problem}");
        }
    }

    /// The interface's own qdiscs, each after its parent.
    fn originals(&self, links: &mut Links) -> Result<Vec<Stored>, Problem> {
        let mut present = links.qdiscs(self.ifindex).map_err(refusal)?;
        present.retain(codec::is_configured);
        let parent =
            |child: &&Qdisc| present.iter().find(|qdisc| qdisc.handle >> 16 == child.parent >> 16);
        let depth = |qdisc| std::iter::successors(Some(qdisc), parent).take(present.len()).count();
        let mut ordered: Vec<&Qdisc> = present.iter().collect();
        ordered.sort_by_key(|&qdisc| depth(qdisc));
        let replicas = ordered.into_iter().map(|qdisc| {
            codec::replica(qdisc).map(Stored::from).ok_or_else(|| {
                let cause = format!(
                    "the port has a `{}` qdisc, which switchd could not put back",
                    qdisc.kind
                );
                Problem::new(cause, "remove it with `tc qdisc del dev PORT root`")
            })
        });
        replicas.collect()
    }

    /// Changes shapers in place, if nothing else differs from `before`, so that no frame is lost.
    fn change_slopes(
        &self,
        links: &mut Links,
        before: &[Stored],
        wanted: &[Qdisc],
    ) -> Result<(), ()> {
        let pairs = || before.iter().zip(&self.record.installed);
        let is_slope = |(old, new): (&Stored, &Stored)| {
            old == new
                || (new.kind == "cbs"
                    && *new == Stored { options: new.options.clone(), ..old.clone() })
        };
        if before.len() != wanted.len()
            || *before == self.record.installed
            || !pairs().all(is_slope)
        {
            return Err(());
        }
        for (_, new) in pairs().filter(|(old, new)| old != new) {
            links.set_qdisc(self.ifindex, &new.into()).map_err(drop)?;
        }
        self.verify(links, wanted).map_err(drop)
    }

    fn swap_list(&self, links: &mut Links, plan: &Plan, earliest: Time) -> Result<(), Problem> {
        // Given a past base time, a running taprio would start the new list out of phase.
        let schedule = plan.schedule.clone().map(|schedule| Schedule {
            base_time: earliest.next_in_series(schedule.base_time, schedule.cycle()),
            ..schedule
        });
        let wanted = codec::encode(&Plan { schedule, ..plan.clone() });
        links.set_qdisc(self.ifindex, &wanted[0]).map_err(refusal)?;
        self.verify(links, &wanted)
    }

    /// The old root goes first, since its end would wipe the classes that the new one has set.
    fn rebuild(&self, links: &mut Links, qdiscs: &[Qdisc]) -> Result<(), Problem> {
        // The root would end its shapers from queue 0 up, which igc refuses.
        let mut shapers = links.qdiscs(self.ifindex).unwrap_or_default();
        shapers.retain(|qdisc| qdisc.kind == "cbs" && qdisc.parent != ROOT);
        shapers.sort_by_key(|qdisc| std::cmp::Reverse(qdisc.parent));
        shapers.iter().for_each(|shaper| _ = links.delete_qdisc(self.ifindex, shaper.parent));
        _ = links.delete_qdisc(self.ifindex, ROOT);
        qdiscs
            .iter()
            .try_for_each(|qdisc| links.set_qdisc(self.ifindex, qdisc))
            .map_err(refusal)?;
        if qdiscs.len() > 1 {
            restart_timer(links, self.ifindex);
        }
        Ok(())
    }

    fn verify(&self, links: &mut Links, wanted: &[Qdisc]) -> Result<(), Problem> {
        let present = links.qdiscs(self.ifindex).map_err(refusal)?;
        codec::difference(wanted, &present).map_or(Ok(()), |difference| {
            let cause = format!("the kernel took the qdiscs and reports that {difference}");
            Err(Problem::new(cause, "see that nothing else runs `tc` on the port"))
        })
    }
}

fn refusal(error: switchd_linux::Error) -> Problem {
    match error.is(libc::ENOENT) {
        true => error.remedy("load the qdisc's module, or build the kernel with it"),
        false => error.remedy("`dmesg` may have the driver's reason"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn format_1_opens_whole() {
        let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/formats/state/qdiscs-p9.json");
        let Record { original, installed, carrier_changes } =
            file::read(Path::new(path)).unwrap().unwrap();
        assert_eq!((&*original[0].kind, &original[0].options[..]), ("pfifo", &[100, 0, 0, 0][..]));
        assert_eq!(
            (&*installed[0].kind, installed[0].parent, carrier_changes),
            ("cbs", u32::MAX, 2)
        );
    }
}
