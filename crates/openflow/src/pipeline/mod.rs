//! The reference pipeline: what the tables do to one frame, and which bits of it decided that.

mod action_set;
mod actions;
mod outputs;

use action_set::ActionSet;
use switchd_abi::flow::ip_flag;

use crate::fields::Fields;
use crate::message::{Action, Field, Instruction, PacketIn, port, port_config};
use crate::packet::Packet;
use crate::ports::Ports;
use crate::tables::{Flow, Hit, Tables};

/// The reasons for a packet-in.
pub mod reason {
    pub const NO_MATCH: u8 = 0;
    pub const ACTION: u8 = 1;
    pub const INVALID_TTL: u8 = 2;
}

/// The actions and buckets that one frame may cost, since chained groups multiply them.
const BUDGET: usize = 8192;
const SPANNING_TREE: u64 = 0x0180_c200_0000;

/// Where a frame goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Target {
    /// The port in this slot, unless it came from there.
    Slot(u8),
    /// Back.
    InPort,
    /// Every other bridged port.
    Flood,
    /// Every other port.
    All,
    /// The 802.1Q bridge.
    Normal,
    /// The host's own stack.
    Local,
}

/// A frame on its way out.
#[derive(Clone, Debug)]
pub struct Delivery {
    pub(crate) packet: Packet,
    /// Where to.
    pub target: Target,
    /// Its traffic class, unless its priority chooses.
    pub queue: Option<u8>,
    /// Its priority, unless that is its port's default. A frame that loses its tag keeps it.
    pub priority: Option<u8>,
}

impl Delivery {
    /// The frame.
    pub fn frame(&self) -> &[u8] {
        self.packet.bytes()
    }
}

#[derive(Debug)]
pub enum Step {
    Send(Delivery),
    /// The slot of a meter that only drops.
    Meter(u16),
    /// With whether it is for 1.0 controllers alone, which hear of a miss without a table-miss
    /// flow.
    PacketIn(PacketIn, bool),
}

/// Who would hear a packet-in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Audience {
    pub is_there: bool,
    pub has_v10: bool,
}

/// All that the pipeline depends on.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub tables: &'a Tables,
    pub ports: &'a Ports,
    pub audience: Audience,
    pub drops_fragments: bool,
    /// With no audience, a frame that table 0 does not match is bridged.
    pub is_standalone: bool,
}

/// What happened to a frame.
#[derive(Debug, Default)]
pub struct Trace {
    pub steps: Vec<Step>,
    pub hits: Vec<Hit>,
    /// The bits of the frame as it came. Any frame that agrees in them is treated alike.
    pub consulted: Fields,
    /// It took something that the kernel cannot do.
    pub needs_daemon: bool,
    /// It would have gone otherwise with another [`Audience`].
    pub minds_audience: bool,
}

/// A frame, with what travels beside it. A bucket works on a copy.
#[derive(Clone)]
struct State {
    packet: Packet,
    queue: Option<u8>,
    priority: Option<u8>,
}

/// Charges the meter in a slot for a frame of a length, and returns the band that applies.
pub type Charge<'a> = &'a mut dyn FnMut(u16, usize) -> Option<usize>;

struct Run<'a, 'b> {
    context: Context<'a>,
    charge: Charge<'b>,
    trace: Trace,
    in_port: u32,
    /// The flow that the frame matched last.
    flow: Option<&'a Flow>,
    budget: usize,
    /// How many groups it is inside.
    depth: usize,
}

impl<'a> Context<'a> {
    /// Runs a frame through the tables.
    pub fn process(self, packet: &Packet, charge: Charge<'_>) -> Trace {
        self.run(packet, charge, |run, state| {
            if run.is_admitted(&state.packet) {
                run.walk(state);
            }
        })
    }

    /// Carries out the actions of a packet-out.
    pub fn send(self, packet: &Packet, actions: &[Action], charge: Charge<'_>) -> Trace {
        self.run(packet, charge, |run, mut state| _ = run.apply(&mut state, actions))
    }

    fn run(
        self,
        packet: &Packet,
        charge: Charge<'_>,
        work: impl FnOnce(&mut Run<'a, '_>, State),
    ) -> Trace {
        let (in_port, trace) = (packet.fields.in_port as u32, Trace::default());
        let mut run =
            Run { context: self, charge, trace, in_port, flow: None, budget: BUDGET, depth: 0 };
        work(&mut run, State { packet: packet.clone(), queue: None, priority: packet.priority() });
        run.trace.needs_daemon |= run.trace.consulted.rare != Fields::default().rare;
        run.trace
    }
}

impl Run<'_, '_> {
    fn consult(&mut self, fields: &[Field]) {
        self.trace.consulted = self.trace.consulted.or(&Fields::mask_of(fields));
    }

    /// Whether the ingress port has this configuration.
    fn is_from_port_with(&mut self, config: u32) -> bool {
        let ports = self.context.ports;
        if ports.any_has(config) {
            self.consult(&[Field::InPort]);
        }
        ports.get(self.in_port).is_some_and(|port| port.has(config))
    }

    fn is_admitted(&mut self, packet: &Packet) -> bool {
        let key = &packet.fields.key;
        if self.is_from_port_with(port_config::NO_RECV_STP) {
            self.consult(&[Field::EthDst]);
            if key.tci_and_dst << 16 >> 16 == SPANNING_TREE {
                return false;
            }
        }
        if self.context.drops_fragments {
            self.trace.consulted.key.ip_flags |= ip_flag::FRAGMENT;
        }
        let is_fragment = self.context.drops_fragments && key.ip_flags & ip_flag::FRAGMENT != 0;
        !is_fragment && !self.is_from_port_with(port_config::NO_RECV)
    }

    /// Takes a frame from table 0 to its end.
    fn walk(&mut self, mut state: State) {
        let (tables, mut set, mut next) = (self.context.tables, ActionSet::default(), Some(0));
        while let Some(table) = next.take() {
            let classifier = &tables.tables[usize::from(table)].classifier;
            let Some(id) = classifier.search(&state.packet.fields, &mut self.trace.consulted)
            else {
                return self.miss(&state, table);
            };
            let flow = &*tables.flows[&id];
            self.trace.hits.push(Hit::Flow(table, id));
            self.flow = Some(flow);
            // The specification fixes their order, whatever the message had.
            let instructions = &flow.stats.instructions;
            if !flow.meter().is_none_or(|id| self.meter(&mut state, id)) {
                return;
            }
            for instruction in instructions {
                if let Instruction::Apply(actions) = instruction
                    && !self.apply(&mut state, actions)
                {
                    return;
                }
            }
            if instructions.contains(&Instruction::Clear) {
                set = ActionSet::default();
            }
            for instruction in instructions {
                let metadata = &mut state.packet.fields.metadata;
                match *instruction {
                    Instruction::Write(ref actions) => set.write(actions),
                    Instruction::WriteMetadata { value, mask } => {
                        *metadata = *metadata & !mask | value & mask
                    }
                    Instruction::Goto(table) => next = Some(table),
                    _ => {}
                }
            }
        }
        self.apply(&mut state, set.actions());
    }

    fn miss(&mut self, state: &State, table: u8) {
        self.trace.hits.push(Hit::Miss(table));
        self.trace.minds_audience = true;
        let Context { audience, is_standalone, .. } = self.context;
        self.flow = None;
        if audience.has_v10 {
            self.packet_in(state, reason::NO_MATCH, true);
        } else if is_standalone && !audience.is_there && table == 0 {
            self.output(state, port::NORMAL);
        }
    }

    /// Says whether the frame goes on.
    fn meter(&mut self, state: &mut State, id: u32) -> bool {
        let Some(meter) = self.context.tables.meters.by_id.get(&id) else { return true };
        let bands = &meter.config.bands;
        self.trace.needs_daemon |= bands.iter().any(|band| band.remark.is_some());
        self.trace.steps.push(Step::Meter(meter.slot));
        let exceeded = (self.charge)(meter.slot, state.packet.bytes().len());
        let Some(band) = exceeded.and_then(|index| bands.get(index)) else { return true };
        // What becomes of this frame says nothing of the next.
        self.trace.needs_daemon = true;
        let Some(levels) = band.remark else { return false };
        // Only assured forwarding, classes 1 to 4, has a drop precedence: 1 to 3.
        let dscp = state.packet.fields.key.ip_tos >> 2;
        if matches!((dscp >> 3, dscp & 7), (1..=4, 2 | 4 | 6)) {
            let precedence = (dscp >> 1 & 3).saturating_add(levels).min(3);
            state.packet.set_field(Field::IpDscp, (dscp & 0x38 | precedence << 1).into());
        }
        true
    }
}
