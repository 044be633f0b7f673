//! Statistics and descriptions: 1.3's multipart messages, and 1.0's stats messages.

use switchd_model::Duration;

use super::{Field, FlowStats, GroupDesc, MeterConfig, PortDesc, Selector};

/// What a controller asks for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Query {
    /// The switch's description.
    Description,
    /// Some flows.
    Flows(Selector),
    /// Their sum.
    Aggregate(Selector),
    /// Every table's counters.
    Tables,
    /// One port's counters, or all.
    Ports(u32),
    /// The counters of a port's queue; either may be all.
    Queues(u32, u32),
    /// One group's counters, or all.
    Groups(u32),
    /// Every group.
    GroupDescriptions,
    /// What groups can do.
    GroupFeatures,
    /// One meter's counters, or all.
    Meters(u32),
    /// One meter, or all.
    MeterConfigs(u32),
    /// What meters can do.
    MeterFeatures,
    /// What tables can do or, if any are given, are to do.
    TableFeatures(Vec<TableFeatures>),
    /// Every port.
    PortDescriptions,
    /// An experimenter's id, the type, and the data.
    Experimenter(u32, u32, Vec<u8>),
}

/// What a switch answers, in the order of [`Query`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Answer {
    /// The maker, the hardware, the software, the serial number and the switch's own name.
    Description([String; 5]),
    /// Flows.
    Flows(Vec<FlowStats>),
    /// What they have matched, and how many they are.
    Aggregate(Count, u32),
    /// Tables' counters.
    Tables(Vec<TableStats>),
    /// Ports' counters.
    Ports(Vec<PortStats>),
    /// Queues' counters.
    Queues(Vec<QueueStats>),
    /// Groups' counters.
    Groups(Vec<GroupStats>),
    /// Groups.
    GroupDescriptions(Vec<GroupDesc>),
    /// What groups can do.
    GroupFeatures(GroupFeatures),
    /// Meters' counters.
    Meters(Vec<MeterStats>),
    /// Meters.
    MeterConfigs(Vec<MeterConfig>),
    /// What meters can do.
    MeterFeatures(MeterFeatures),
    /// What tables can do.
    TableFeatures(Vec<TableFeatures>),
    /// Ports.
    PortDescriptions(Vec<PortDesc>),
    /// An experimenter's id, the type, and the data.
    Experimenter(u32, u32, Vec<u8>),
}

/// Frames and their bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Count {
    /// Frames.
    pub packets: u64,
    /// Their bytes.
    pub bytes: u64,
}

impl std::ops::AddAssign for Count {
    fn add_assign(&mut self, other: Self) {
        self.packets = self.packets.wrapping_add(other.packets);
        self.bytes = self.bytes.wrapping_add(other.bytes);
    }
}

/// One table's counters.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct TableStats {
    /// The table.
    pub table_id: u8,
    /// 1.0 only: its name.
    pub name: String,
    /// 1.0 only: the fields that it can wildcard.
    pub wildcards: u32,
    /// 1.0 only: how many flows it can hold.
    pub max_entries: u32,
    /// How many it does.
    pub active: u32,
    /// Frames looked up.
    pub lookups: u64,
    /// Those that matched.
    pub matches: u64,
}

/// One port's counters. Those that a switch lacks are all ones.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PortStats {
    /// The port.
    pub number: u32,
    /// Received.
    pub rx: Count,
    /// Sent.
    pub tx: Count,
    /// Dropped on the way in, and out.
    pub dropped: [u64; 2],
    /// Errors on the way in and out; framing, overrun and CRC errors; collisions.
    pub errors: [u64; 6],
    /// 1.3 only: its age.
    pub duration: Duration,
}

/// One queue's counters.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct QueueStats {
    /// The port.
    pub port: u32,
    /// The queue.
    pub queue: u32,
    /// Sent.
    pub tx: Count,
    /// Dropped.
    pub errors: u64,
    /// 1.3 only: its age.
    pub duration: Duration,
}

/// One group's counters.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct GroupStats {
    /// The group.
    pub id: u32,
    /// The flows and groups that apply it.
    pub references: u32,
    /// What has entered it.
    pub count: Count,
    /// Its age.
    pub duration: Duration,
    /// What has entered each bucket.
    pub buckets: Vec<Count>,
}

/// What groups can do.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct GroupFeatures {
    /// A bit for each type.
    pub types: u32,
    /// Weights 1, liveness 2, chaining 4, checks for loops 8.
    pub capabilities: u32,
    /// How many of each type there may be.
    pub max_groups: [u32; 4],
    /// For each type, a bit for each type of action.
    pub actions: [u32; 4],
}

/// One meter's counters.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct MeterStats {
    /// The meter.
    pub id: u32,
    /// The flows that use it.
    pub flows: u32,
    /// What has entered it.
    pub count: Count,
    /// Its age.
    pub duration: Duration,
    /// What each band has applied to.
    pub bands: Vec<Count>,
}

/// What meters can do.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct MeterFeatures {
    /// How many there may be.
    pub max_meters: u32,
    /// A bit for each type of band.
    pub band_types: u32,
    /// Some of [`super::meter_flag`].
    pub capabilities: u32,
    /// How many bands one may have.
    pub max_bands: u8,
    /// The highest colour.
    pub max_color: u8,
}

/// What one table can do.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct TableFeatures {
    /// The table.
    pub table_id: u8,
    /// Its name.
    pub name: String,
    /// The bits of the metadata that it can match, and write.
    pub metadata: [u64; 2],
    /// Its configuration.
    pub config: u32,
    /// How many flows it can hold.
    pub max_entries: u32,
    /// The rest, each with its type of property. An odd type is for the table-miss flow.
    pub properties: Vec<(u16, Property)>,
}

/// One property of a table.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Property {
    /// Types of instruction or of action, without experimenters'.
    Types(Vec<u16>),
    /// Tables.
    Tables(Vec<u8>),
    /// Fields of the basic class, and whether each takes a mask.
    Fields(Vec<(Field, bool)>),
    /// Anything else, as it is.
    Other(Vec<u8>),
}
