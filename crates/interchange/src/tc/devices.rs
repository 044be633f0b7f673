//! Plays the statements in order, to find the qdiscs that each device ends up with.

use switchd_abi::MAX_PORTS;
use switchd_model::diagnostic::excerpt;

use super::options::Root;
use super::qdisc::{self, Kind, Parent, Qdisc};
use super::script::{Statement, Verb};
use super::words::Word;
use crate::notes::{Notes, Place, Result};

const MAX_CHILDREN: usize = 1024;

/// A device with at least one qdisc that can be imported.
#[derive(Default)]
pub struct Device {
    /// Empty until it is named, if the input does not name it.
    pub name: String,
    /// Its name as written, which may be a variable.
    label: String,
    /// Its root, or else its first child.
    pub place: Place,
    pub root: Option<Root>,
    /// The words that made its root.
    root_words: Vec<String>,
    pub handle: u64,
    pub children: Vec<Qdisc>,
    /// Where its root was removed, if nothing has been added since.
    removed_at: Option<Place>,
}

/// The devices in the order of their first qdisc. `names` are for those that have none.
pub fn collect(statements: &[Statement], names: &[String], notes: &Notes) -> Result<Vec<Device>> {
    let mut devices: Vec<Device> = Vec::new();
    // The listing of one device does not name it. The command before it may.
    let (mut listed, mut listings) = (None, 0);
    for statement in statements {
        let mut qdisc = qdisc::parse(statement, notes)?;
        let is_shown = statement.verb == Verb::Shown;
        if !is_shown {
            (listed, listings) = (qdisc.device.clone(), listings + 1);
        } else if qdisc.parent == Parent::Root && qdisc.device.is_none() {
            listings += 1;
        }
        let word = qdisc.device.take().or_else(|| listed.clone().filter(|_| is_shown));
        let label = word.as_ref().map_or_else(|| format!(" {listings}"), |word| word.text.clone());
        let position = devices.iter().position(|device| device.label == label);
        let is_imported = match qdisc.kind {
            Kind::Other => false,
            Kind::Fifo(_) => position.is_some() && qdisc.parent != Parent::Root,
            _ => true,
        };
        if !is_imported {
            if let Some(position) = position.filter(|_| statement.verb != Verb::List) {
                devices[position].remove(&qdisc, notes);
            }
            continue;
        }
        if statement.is_conditional {
            notes.warn(
                qdisc.place,
                "this command is in a condition, loop or function, and is read as if it ran once",
                "compare with an import of `tc qdisc show`",
            );
        }
        if position.is_none() {
            if devices.len() == MAX_PORTS {
                let cause = format!("a switch has at most {MAX_PORTS} ports");
                return Err(qdisc.place.fault(cause, "import the devices in groups"));
            }
            let name = word.filter(|word| !word.is_unknown).map(|Word { text, .. }| text);
            let (name, place) = (name.unwrap_or_default(), qdisc.place);
            devices.push(Device { name, label, place, ..Device::default() });
        }
        let position = position.unwrap_or(devices.len() - 1);
        let device = &mut devices[position];
        if qdisc.parent == Parent::Root {
            // A root is given again to restart its timer, which changes nothing.
            let words: Vec<String> = statement.words.iter().map(|word| word.text.clone()).collect();
            if !is_shown && device.removed_at.is_none() && words == device.root_words {
                continue;
            }
            device.root_words = words;
        }
        device.set(qdisc, is_shown, notes)?;
    }
    if devices.is_empty() {
        return Err(Place::default().fault(
            "there is no taprio, mqprio, cbs or etf qdisc here",
            "give `tc qdisc add` or `replace` commands, or what `tc qdisc show` prints",
        ));
    }
    for place in devices.iter().filter_map(|device| device.removed_at) {
        let cause = "this removes the device's qdiscs, which are imported as they were before";
        notes.warn(place, cause, "remove the port's table if they are not wanted");
    }
    name_the_rest(&mut devices, names, notes);
    Ok(devices)
}

impl Device {
    /// `qdisc` is deleted, or is of another kind and takes the place of what was there.
    fn remove(&mut self, qdisc: &Qdisc, notes: &Notes) {
        if qdisc.parent == Parent::Root {
            self.removed_at.get_or_insert(qdisc.place);
        } else if self.removed_at.is_none() {
            self.drop_child(qdisc, notes);
        }
    }

    fn drop_child(&mut self, by: &Qdisc, notes: &Notes) {
        for old in self.children.extract_if(.., |child| child.parent == by.parent) {
            superseded(old.place, notes);
        }
    }

    fn set(&mut self, qdisc: Qdisc, is_shown: bool, notes: &Notes) -> Result<()> {
        if self.removed_at.take().is_some() {
            superseded(self.place, notes);
            (self.root, self.children, self.place) = (None, Vec::new(), qdisc.place);
        }
        let mut root = match (qdisc.kind, qdisc.parent) {
            (Kind::Root(root), Parent::Root) => *root,
            (Kind::Root(_), _) => {
                let cause = "taprio and mqprio must be a device's root qdisc";
                return Err(qdisc.place.fault(cause, "write `parent root`"));
            }
            (kind, Parent::Class { .. }) if self.children.len() < MAX_CHILDREN => {
                let child = Qdisc { kind, ..qdisc };
                self.drop_child(&child, notes);
                self.children.push(child);
                return Ok(());
            }
            _ => {
                return Err(qdisc.place.fault(
                    "this qdisc is not below a transmit queue, so it has no traffic class",
                    "put it below a taprio or mqprio root, as in `parent 100:1`",
                ));
            }
        };
        let mut handle = qdisc.handle;
        if let Some(old) = self.root.take() {
            superseded(self.place, notes);
            let is_same = old.is_taprio == root.is_taprio && [0, self.handle].contains(&handle);
            if is_shown || !is_same {
                self.children.clear();
            } else {
                handle = self.handle;
                inherit(&mut root, old);
            }
        }
        (self.root, self.handle, self.place) = (Some(root), handle, qdisc.place);
        Ok(())
    }
}

/// A live taprio is given a new schedule without its classes being stated again.
fn inherit(new: &mut Root, old: Root) {
    if new.classes.is_none() && new.is_taprio {
        (new.classes, new.map, new.queues) = (old.classes, old.map, old.queues);
        new.is_offloaded |= old.is_offloaded;
        new.is_txtime_assisted |= old.is_txtime_assisted;
    }
    if new.max_sdu.is_empty() {
        new.max_sdu = old.max_sdu;
    }
    if new.preemptible.is_empty() {
        new.preemptible = old.preemptible;
    }
}

fn superseded(place: Place, notes: &Notes) {
    let remedy = "remove the later lines if this is the one you want";
    notes.warn(place, "a later line replaces or removes this qdisc", remedy);
}

fn name_the_rest(devices: &mut [Device], names: &[String], notes: &Notes) {
    let taken: Vec<String> = devices.iter().map(|device| device.name.clone()).collect();
    let defaults = (0..).map(|number| format!("eth{number}"));
    let mut defaults = defaults.filter(|name| !taken.contains(name) && !names.contains(name));
    let mut names = names.iter();
    for device in devices.iter_mut().filter(|device| device.name.is_empty()) {
        device.name = names.next().cloned().unwrap_or_else(|| {
            let name = defaults.next().unwrap_or_default();
            let why = match device.label.starts_with(' ') {
                true => "the device is not named".to_owned(),
                false => format!("the value of `{}` is not known", excerpt(&device.label)),
            };
            let cause = format!("{why}, so the port is called {name}");
            notes.warn(device.place, cause, "name it with --port");
            name
        });
    }
    for name in names {
        let cause = format!("`--port {}` is not used: every device has a name", excerpt(name));
        notes.warn(devices[0].place, cause, "change `name` in the switch file to rename a port");
    }
}
