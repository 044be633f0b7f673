//! What is checked: the settings to start from, and what may go wrong.

use switchd_srp::{Attribute, Policy};

use crate::peer::listener_mac;

/// What a listener wants.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Want {
    Nothing,
    /// Every stream, and it has the resources.
    All,
    /// The stream with this index only.
    Only(usize),
    /// Every stream, and it lacks the resources.
    InVain,
}

/// One way to start.
#[derive(Clone, Debug)]
pub(crate) struct Setting {
    pub wants: [Want; 3],
    /// Whether each port that leads away from the talker has room for one stream: B0's to L0 and to
    /// B1, B1's to L1 and to B2, and B2's to L2.
    pub has_room: [bool; 5],
    /// With none, the talker speaks SRP.
    pub policy: Option<Policy>,
}

/// What may go wrong in a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Trouble {
    /// Others may take a port's room between the advertisement and the listeners' answer.
    Rivals,
    /// The talker's timer may run out at any moment.
    Haste,
    /// One PDU may be lost.
    Loss,
    /// The talker may die before it decides.
    Death,
    /// One bridge may restart.
    Restart,
}

/// A set of runs.
#[derive(Clone, Debug)]
pub struct Scenario {
    /// Its name.
    pub name: &'static str,
    /// What it covers.
    pub bounds: &'static str,
    /// Changes what bridges declare. Tests break the protocol with it, to see the check fail.
    pub tamper: fn(&mut Attribute),
    pub(crate) streams: usize,
    pub(crate) trouble: Trouble,
    pub(crate) settings: Vec<Setting>,
}

const ROOMY: [bool; 5] = [true; 5];

fn every_interest() -> Vec<[Want; 3]> {
    let wants = [Want::Nothing, Want::All, Want::InVain];
    (0..27).map(|number| [1, 3, 9].map(|unit| wants[number / unit % 3])).collect()
}

/// With at most this many ports that lack room.
fn every_room(most_full: u32) -> Vec<[bool; 5]> {
    let masks = (0..32_u32).filter(|mask| mask.count_ones() <= most_full);
    masks.map(|mask| std::array::from_fn(|port| mask >> port & 1 == 0)).collect()
}

fn product(wants: &[[Want; 3]], rooms: &[[bool; 5]], policies: &[Option<Policy>]) -> Vec<Setting> {
    let pairs =
        wants.iter().flat_map(|&wants| rooms.iter().map(move |&has_room| (wants, has_room)));
    pairs
        .flat_map(|(wants, has_room)| {
            policies.iter().map(move |policy| Setting { wants, has_room, policy: policy.clone() })
        })
        .collect()
}

impl Scenario {
    /// Every scenario.
    pub fn all() -> Vec<Self> {
        use Want::*;
        let (any, all) = (Some(Policy::Quorum(1)), Some(Policy::All));
        let named = Some(Policy::Named([listener_mac(0), listener_mac(2)].into()));
        let policies = [all.clone(), any.clone(), Some(Policy::Quorum(2)), named];
        let paper = |policy: &Option<Policy>| {
            product(&every_interest(), &every_room(5), std::slice::from_ref(policy))
        };
        let troubled = product(&[[All; 3]], &every_room(1), &policies);
        let rivalry = [[Only(0), Only(1), All], [InVain, Nothing, All], [All; 3]];
        let one = |name, bounds, trouble, settings| Self {
            name,
            bounds,
            tamper: |_| (),
            streams: 1,
            trouble,
            settings,
        };
        let every = "one stream; each listener uninterested, able or unable; \
                     each port with room, without, or losing it to others";
        vec![
            one("srp", every, Trouble::Rivals, paper(&None)),
            one("csrp", every, Trouble::Rivals, paper(&any)),
            one(
                "haste",
                "CSRP, four policies, up to one full port; the talker decides at any moment",
                Trouble::Haste,
                troubled.clone(),
            ),
            one(
                "loss",
                "CSRP, four policies, up to one full port; any one PDU is lost",
                Trouble::Loss,
                troubled.clone(),
            ),
            one(
                "death",
                "CSRP, four policies, up to one full port; the talker dies before it decides",
                Trouble::Death,
                troubled,
            ),
            one(
                "restart",
                "CSRP, two of three listeners named; any one bridge restarts at any moment",
                Trouble::Restart,
                product(&[[All; 3]], &[ROOMY], &policies[3..]),
            ),
            Self {
                streams: 2,
                ..one(
                    "rivalry",
                    "two CSRP streams on ports that have room for one, two policies; \
                     any one PDU is lost",
                    Trouble::Loss,
                    product(&rivalry, &[ROOMY], &[all, any]),
                )
            },
        ]
    }

    pub(crate) fn is_srp(&self) -> bool {
        self.settings.iter().all(|setting| setting.policy.is_none())
    }
}
