//! Tells a run in words.

use switchd_srp::{Attribute, Notice, Readiness, Roll};

use crate::network::{Action, Network, State, ends, is_csrp};
use crate::peer::{Message, listener_mac};
use crate::queries::{PLACES, View};
use crate::scenario::{Setting, Want};

const NAMES: [&str; 7] = ["T", "B0", "B1", "B2", "L0", "L1", "L2"];
const PORT_NAMES: [&str; 5] = ["B0>L0", "B0>B1", "B1>L1", "B1>B2", "B2>L2"];

fn list<'a>(names: impl Iterator<Item = &'a str>) -> String {
    let names: Vec<&str> = names.collect();
    if names.is_empty() { "none".to_owned() } else { names.join(" ") }
}

fn roll(roll: &Roll) -> String {
    let [yes, no] = [&roll.yes, &roll.no].map(|macs| {
        list(
            (0..3)
                .filter(|&index| macs.contains(&listener_mac(index)))
                .map(|index| NAMES[4 + index]),
        )
    });
    format!("(yes: {yes}; no: {no})")
}

fn attribute(attribute: &Attribute) -> String {
    match attribute {
        Attribute::Talker(Some(talker)) => talker.failure.map_or_else(
            || "Talker Advertise".to_owned(),
            |failure| format!("Talker Failed (code {})", failure.code),
        ),
        Attribute::Listener(Some(listener)) => match listener.readiness {
            Readiness::AskingFailed => "Asking Failed",
            Readiness::Ready => "Ready",
            Readiness::ReadyFailed => "Ready Failed",
        }
        .to_owned(),
        Attribute::Notice(Some(Notice { decision: None, .. })) => "Request".to_owned(),
        Attribute::Notice(Some(Notice { decision: Some(decision), .. })) => {
            format!("Final Decision {}", roll(decision))
        }
        Attribute::Report(Some(report)) => format!(
            "{} {}",
            if report.is_final { "Confirmation" } else { "Report" },
            roll(&report.roll)
        ),
        Attribute::Talker(None) => "no talker".to_owned(),
        Attribute::Listener(None) => "no listener".to_owned(),
        Attribute::Notice(None) => "no notice".to_owned(),
        Attribute::Report(None) => "no report".to_owned(),
    }
}

fn setting(setting: &Setting) -> String {
    let wants = setting.wants.iter().zip(&NAMES[4..]).map(|(want, name)| match want {
        Want::Nothing => format!("{name} is not interested"),
        Want::All => format!("{name} is interested"),
        Want::Only(stream) => format!("{name} wants stream {stream}"),
        Want::InVain => format!("{name} lacks resources"),
    });
    let full = list(
        PORT_NAMES
            .into_iter()
            .zip(setting.has_room)
            .filter(|(_, has_room)| !has_room)
            .map(|(name, _)| name),
    );
    format!("{}; ports without room: {full}", wants.collect::<Vec<_>>().join(", "))
}

fn step(state: &State, action: Action, streams: usize) -> String {
    let says = |link: usize, message: &Message| {
        let words = message.iter().map(|(stream, each)| {
            if streams > 1 {
                format!("{} for {}", attribute(each), stream.0)
            } else {
                attribute(each)
            }
        });
        let [from, to] = ends(link).map(|(device, _)| NAMES[device]);
        format!("{from} > {to}: {}", words.collect::<Vec<_>>().join(", "))
    };
    let head = |link: usize| {
        state.head(link).map(|message| Message::clone(&message.1)).unwrap_or_default()
    };
    match action {
        Action::Deliver(link) => says(link, &head(link)),
        Action::DeliverLate(link) => {
            format!("{}, but others have taken the port's room", says(link, &head(link)))
        }
        Action::Lose(link, part) => {
            let lost = head(link).into_iter().filter(|(_, each)| is_csrp(each) == part).collect();
            format!("lost: {}", says(link, &lost))
        }
        Action::Refresh(link) => format!("repeated: {}", says(link, &state.refresh(link))),
        Action::Expire(device, stream) => {
            format!("{}'s timer for stream {stream} runs out", NAMES[device])
        }
        Action::Die => "T dies".to_owned(),
        Action::Restart(device) => format!("{} restarts", NAMES[device]),
    }
}

fn ending(view: View<'_>) -> String {
    let held = list(
        PLACES
            .into_iter()
            .zip(PORT_NAMES)
            .filter(|&(place, _)| view.port(place).is_held)
            .map(|(_, name)| name),
    );
    let phase =
        view.talker().phase.map(|phase| format!("{phase:?}").to_lowercase()).unwrap_or_default();
    let verdicts = (0..3).filter_map(|index| {
        Some(
            format!("; {} is ", NAMES[4 + index])
                + &format!("{:?}", view.listener(index).verdict?).to_lowercase(),
        )
    });
    let when = if view.0.is_end { "for ever after" } else { "now" };
    format!("{when}, T is {phase}; reserved: {held}{}", verdicts.collect::<String>())
}

/// The setting, each step, and how each stream stands.
pub fn tell(network: &Network, path: &[(State, Option<Action>)]) -> Vec<String> {
    let (Some((first, _)), Some((last, _))) = (path.first(), path.last()) else {
        return Vec::new();
    };
    let (settings, streams) = (&network.scenario.settings, network.scenario.streams);
    let start = settings.iter().find(|each| network.start(each) == *first).map(setting);
    let steps = path.iter().filter_map(|(state, action)| Some(step(state, (*action)?, streams)));
    start
        .into_iter()
        .chain(steps)
        .chain((0..streams).map(|stream| ending(View(last, stream))))
        .collect()
}
