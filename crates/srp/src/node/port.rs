//! The three protocols on one link.

use std::collections::{BTreeMap, BTreeSet};

use switchd_abi::wire::MIN_FRAME_LEN;
use switchd_model::vlan::VlanRange;
use switchd_model::{Mac, SrClass, StreamId, Time};

use super::Settings;
use crate::mrp::{self, Application, Event, Indication, Item, Kind, Participant, Value};
use crate::{Attribute, Attributes, Listener, Malformed, Neighbour, Readiness, Talker, csrp};

/// How a port is attached.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Attachment {
    /// Its address.
    pub mac: Mac,
    /// The VLANs that it is in by configuration, and that the other ports declare.
    pub fixed_vlans: Vec<VlanRange>,
    /// Those that its neighbour may register.
    pub allowed_vlans: Vec<VlanRange>,
}

/// What has happened on a port since it came up.
#[derive(Clone, Copy, Debug, Default)]
pub struct PortCounters {
    /// PDUs received.
    pub received: u64,
    /// Those that could not be read, and were dropped whole.
    pub malformed: u64,
    /// Declarations that were ignored, because the port has as many as it may.
    pub refused: u64,
    /// PDUs sent.
    pub sent: u64,
}

type News = Vec<(StreamId, Attribute)>;

pub struct Port {
    pub attachment: Attachment,
    msrp: Participant,
    mvrp: Participant,
    csrp: Option<csrp::Link>,
    /// What the reserver was last told of the neighbour.
    neighbour: Neighbour,
    declared_vlans: BTreeSet<u16>,
    /// The neighbour's VLANs have changed.
    pub has_new_vlans: bool,
    counters: PortCounters,
    /// The spanning tree keeps it from forwarding. It still registers, but nothing is passed on
    /// from it or to it (802.1Q 10.3).
    pub is_blocked: bool,
    /// What the neighbour declares, for the time when it forwards again.
    heard: BTreeMap<StreamId, Attributes>,
}

/// Values that stand for a stream's attributes, where only their identity counts.
fn any_talker(id: StreamId) -> Value {
    Value::Talker(id, Talker::default())
}

fn any_listener(id: StreamId) -> Value {
    Value::Listener(id, Readiness::Ready)
}

impl Port {
    pub fn new(attachment: Attachment, settings: &Settings, sequence: u64, now: Time) -> Self {
        let participant = |application: Application| {
            let seed = sequence ^ attachment.mac.bits() ^ u64::from(application.ether_type());
            Participant::new(application, settings.timers, settings.max_registrations, seed, now)
        };
        let mut msrp = participant(Application::Msrp);
        for class in SrClass::ALL {
            msrp.declare(Value::Domain(class.id(), class.priority().get(), settings.vlan));
        }
        Self {
            msrp,
            mvrp: participant(Application::Mvrp),
            csrp: settings.has_csrp.then(|| {
                csrp::Link::new(settings.is_bridge, settings.max_registrations, sequence, now)
            }),
            attachment,
            neighbour: Neighbour::default(),
            declared_vlans: BTreeSet::new(),
            has_new_vlans: true,
            counters: PortCounters::default(),
            is_blocked: false,
            heard: BTreeMap::new(),
        }
    }

    pub fn remember(&mut self, news: &News) {
        for (id, attribute) in news {
            let heard = self.heard.entry(*id).or_default();
            heard.set(attribute.clone());
            if heard.is_empty() {
                self.heard.remove(id);
            }
        }
    }

    pub fn block(&mut self) {
        self.is_blocked = true;
        self.msrp.withdraw_streams();
        self.csrp.iter_mut().for_each(csrp::Link::withdraw_all);
    }

    /// Returns all that the neighbour declares, as news for a reserver that knows nothing of it.
    pub fn unblock(&mut self) -> News {
        (self.is_blocked, self.neighbour) = (false, Neighbour::default());
        let news = self.heard.iter().flat_map(|(&id, heard)| {
            Attributes::default().update(heard.clone()).map(move |attribute| (id, attribute))
        });
        news.collect()
    }

    pub fn counters(&self) -> PortCounters {
        let refused = self.msrp.refused
            + self.mvrp.refused
            + self.csrp.as_ref().map_or(0, |link| link.refused);
        PortCounters { refused, ..self.counters }
    }

    /// The VLANs that the neighbour has asked for, and may have.
    pub fn vlans(&self) -> impl Iterator<Item = u16> {
        let is_allowed = |vlan: &u16| {
            self.attachment.allowed_vlans.iter().any(|range| range.ids().contains(vlan))
        };
        self.mvrp.registered(Kind::Vlan).filter_map(move |value| match value {
            Value::Vlan(vlan) => Some(vlan).filter(is_allowed),
            _ => None,
        })
    }

    pub fn declare_vlans(&mut self, vlans: BTreeSet<u16>) {
        vlans
            .difference(&self.declared_vlans)
            .for_each(|&vlan| self.mvrp.declare(Value::Vlan(vlan)));
        self.declared_vlans
            .difference(&vlans)
            .for_each(|&vlan| self.mvrp.withdraw(Value::Vlan(vlan)));
        self.declared_vlans = vlans;
    }

    /// What is known of the neighbour, if that has changed.
    pub fn take_neighbour(&mut self) -> Option<Neighbour> {
        let priorities = SrClass::ALL.map(|class| {
            self.msrp.registered(Kind::Domain).fold(0, |bits, value| match value {
                Value::Domain(id, priority, _) if id == class.id() => bits | 1 << (priority & 7),
                _ => bits,
            })
        });
        let neighbour = Neighbour {
            priorities,
            is_csrp_bridge: self.csrp.as_ref().is_some_and(csrp::Link::has_bridge),
        };
        (std::mem::replace(&mut self.neighbour, neighbour) != neighbour).then_some(neighbour)
    }

    pub fn declare(&mut self, id: StreamId, attribute: Attribute) {
        // A talker that stays without its notice is another one, and the neighbour must hear that.
        if attribute == Attribute::Notice(None) {
            self.msrp.renew(any_talker(id));
        }
        match attribute {
            Attribute::Talker(Some(talker)) => self.msrp.declare(Value::Talker(id, talker)),
            Attribute::Talker(None) => self.msrp.withdraw(any_talker(id)),
            Attribute::Listener(Some(listener)) => {
                self.msrp.declare(Value::Listener(id, listener.readiness))
            }
            Attribute::Listener(None) => self.msrp.withdraw(any_listener(id)),
            Attribute::Notice(_) | Attribute::Report(_) => {
                _ = self.csrp.as_mut().map(|link| link.declare(id, attribute))
            }
        }
    }

    pub fn withdraw_all(&mut self) {
        self.msrp.withdraw_all();
        self.mvrp.withdraw_all();
        self.csrp.iter_mut().for_each(csrp::Link::withdraw_all);
    }

    pub fn receive(&mut self, frame: &[u8], now: Time) -> News {
        let outcome = self.read(frame, now);
        self.counters.received += u64::from(outcome != Ok(None));
        self.counters.malformed += u64::from(outcome.is_err());
        outcome.ok().flatten().unwrap_or_default()
    }

    /// None for a frame of another protocol.
    fn read(&mut self, mut frame: &[u8], now: Time) -> Result<Option<News>, Malformed> {
        let mut take = |len: usize| crate::take(&mut frame, len);
        let (dst, src, ether_type) =
            (Mac::from_bits(take(6)?), Mac::from_bits(take(6)?), take(2)? as u16);
        let is = |application: Application| {
            (dst, ether_type) == (application.group(), application.ether_type())
        };
        if is(Application::Mvrp) {
            self.has_new_vlans |=
                !self.mvrp.receive(&mrp::decode(Application::Mvrp, frame)?, now).is_empty();
            return Ok(Some(News::new()));
        }
        if is(Application::Msrp) {
            let items = mrp::decode(Application::Msrp, frame)?;
            if let Some(link) =
                self.csrp.as_mut().filter(|_| items.contains(&Item::LeaveAll(Kind::Domain)))
            {
                link.hurry(now);
            }
            self.csrp.iter_mut().for_each(|link| link.note_silence(now));
            let indications = self.msrp.receive(&items, now);
            return Ok(Some(self.translate(indications, src, now)));
        }
        match &mut self.csrp {
            Some(link) if (dst, ether_type) == (Application::Msrp.group(), csrp::ETHER_TYPE) => {
                Ok(csrp::decode(frame)?.map(|pdu| link.receive(pdu, now)))
            }
            _ => Ok(None),
        }
    }

    fn translate(&mut self, indications: Vec<Indication>, station: Mac, now: Time) -> News {
        let orphans = indications.iter().filter_map(|indication| match *indication {
            Indication::Leave(Value::Talker(id, _)) => {
                self.csrp.as_mut()?.forget(id).then_some((id, Attribute::Notice(None)))
            }
            _ => None,
        });
        let orphans: News = orphans.collect();
        let news = indications.into_iter().filter_map(|indication| match indication {
            Indication::Join(Value::Talker(id, talker), is_new) => {
                self.csrp.iter_mut().filter(|_| is_new).for_each(|link| link.doubt(id, now));
                Some((id, Attribute::Talker(Some(talker))))
            }
            Indication::Join(Value::Listener(id, readiness), _) => {
                Some((id, Attribute::Listener(Some(Listener { readiness, station }))))
            }
            Indication::Leave(Value::Talker(id, _)) => Some((id, Attribute::Talker(None))),
            Indication::Leave(Value::Listener(id, _)) => Some((id, Attribute::Listener(None))),
            _ => None,
        });
        news.chain(orphans).collect()
    }

    pub fn deadline(&self) -> Time {
        self.msrp
            .deadline()
            .min(self.mvrp.deadline())
            .min(self.csrp.as_ref().map_or(Time::NEVER, csrp::Link::deadline))
    }

    pub fn expire(&mut self, now: Time) -> News {
        self.has_new_vlans |= !self.mvrp.expire(now).is_empty();
        let indications = self.msrp.expire(now);
        let mut news = self.translate(indications, Mac::default(), now);
        let is_backed = |(id, is_report): (StreamId, bool)| {
            self.msrp.has_registered(if is_report { any_listener(id) } else { any_talker(id) })
        };
        news.extend(self.csrp.as_mut().map(|link| link.expire(now, is_backed)).unwrap_or_default());
        news
    }

    /// The frames to send now. CSRP's come first, so that its stream is never taken for SRP's.
    pub fn transmit(&mut self, now: Time) -> Vec<Vec<u8>> {
        let mut frames = Vec::new();
        let mut add = |dst: Mac, ether_type: u16, pdus: Vec<Vec<u8>>| {
            frames.extend(pdus.into_iter().map(|pdu| {
                let mut frame =
                    [&dst.0[..], &self.attachment.mac.0, &ether_type.to_be_bytes(), &pdu].concat();
                frame.resize(frame.len().max(MIN_FRAME_LEN as usize), 0);
                frame
            }));
        };
        let (of_vlans, of_streams) = (self.mvrp.transmit(now), self.msrp.transmit(now));
        if let Some(link) = &mut self.csrp {
            for item in &of_streams {
                if let Item::Event(Event::New, Value::Talker(id, _)) = *item {
                    link.accompany(id);
                }
            }
            let pdus = link.transmit(now).map(|pdu| csrp::encode(&pdu));
            add(Application::Msrp.group(), csrp::ETHER_TYPE, pdus.unwrap_or_default());
        }
        for (application, items) in [(Application::Mvrp, of_vlans), (Application::Msrp, of_streams)]
        {
            add(application.group(), application.ether_type(), mrp::encode(application, &items));
        }
        self.counters.sent += frames.len() as u64;
        frames
    }
}
