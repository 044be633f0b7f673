//! Answers multipart requests. Counters are fetched from the kernel first.

use std::collections::BTreeMap;

use switchd_abi::CLASSES;
use switchd_abi::word::Word;
use switchd_model::Time;

use super::{Agent, features};
use crate::Platform;
use crate::cache::Work;
use crate::message::{
    ALL_METERS, ALL_QUEUES, Action, Answer, Count, Error, GroupStats, MeterStats, PortStats, Query,
    QueueDesc, QueueStats, TableStats, group, port,
};
use crate::ports::Port;

/// Every field of a 1.0 match.
const ALL_WILDCARDS: u32 = (1 << 22) - 1;

fn tally(ids: impl Iterator<Item = u32>) -> BTreeMap<u32, u32> {
    let mut counts = BTreeMap::new();
    ids.for_each(|id| *counts.entry(id).or_default() += 1);
    counts
}

impl Agent {
    /// The answer, unless more of the request is to come.
    pub(super) fn statistics(
        &mut self,
        query: Query,
        has_more: bool,
        now: Time,
        platform: &mut impl Platform,
    ) -> Result<Option<Answer>, Error> {
        if matches!(query, Query::Tables | Query::Groups(_)) {
            self.cache.collect_all(&mut Work { tables: &mut self.tables, platform, now });
        }
        let tables = &self.tables;
        Ok(Some(match query {
            // Every table can do everything, so of what a controller asks only the names are new.
            Query::TableFeatures(wanted) => {
                for features in wanted {
                    let table = self.tables.tables.get_mut(usize::from(features.table_id));
                    table.ok_or(Error::TABLE_BAD_TABLE)?.name = Some(features.name);
                }
                return Ok((!has_more).then(|| Answer::TableFeatures(self.table_features())));
            }
            _ if has_more => return Err(Error::MULTIPART_OVERFLOW),
            Query::Description => Answer::Description(features::description(&self.settings.name)),
            Query::Flows(selector) => Answer::Flows(self.flows(&selector, now, platform)?),
            Query::Aggregate(selector) => {
                let (ids, mut total) = (tables.select(&selector, None)?, Count::default());
                self.collect(&ids, now, platform);
                ids.iter().for_each(|id| total += self.tables.flows[id].stats.count);
                Answer::Aggregate(total, ids.len() as u32)
            }
            Query::Tables => Answer::Tables(self.table_stats()),
            Query::Ports(number) => {
                let ports = self.named_ports(number).ok_or(Error::BAD_PORT)?;
                let stats = |port: &&Port| PortStats {
                    number: port.desc.number,
                    ..platform.port_stats(port.slot)
                };
                Answer::Ports(ports.iter().map(stats).collect())
            }
            Query::Queues(number, queue) => {
                Answer::Queues(self.queue_stats(number, queue, platform)?)
            }
            Query::Groups(id) => Answer::Groups(self.group_stats(id, now)),
            Query::GroupDescriptions => Answer::GroupDescriptions(
                tables.groups.0.values().map(|group| group.desc.clone()).collect(),
            ),
            Query::GroupFeatures => Answer::GroupFeatures(features::GROUPS),
            Query::Meters(id) => Answer::Meters(self.meter_stats(id, now, platform)),
            Query::MeterConfigs(id) => {
                let named = tables
                    .meters
                    .by_id
                    .values()
                    .filter(|meter| [ALL_METERS, meter.config.id].contains(&id));
                Answer::MeterConfigs(named.map(|meter| meter.config.clone()).collect())
            }
            Query::MeterFeatures => Answer::MeterFeatures(features::METERS),
            Query::PortDescriptions => {
                Answer::PortDescriptions(self.ports.iter().map(|port| port.desc.clone()).collect())
            }
            Query::Experimenter(..) => return Err(Error::BAD_EXPERIMENTER),
        }))
    }

    /// One port, or all. 1.0 asks for all queues with `ALL`.
    fn named_ports(&self, number: u32) -> Option<Vec<&Port>> {
        match number {
            port::ANY | port::ALL => Some(self.ports.iter().collect()),
            _ => self.ports.get(number).map(|port| vec![port]),
        }
    }

    pub(super) fn queues(&self, number: u32) -> Result<Vec<QueueDesc>, Error> {
        let ports = self.named_ports(number).ok_or(Error::QUEUE_BAD_PORT)?;
        let queues = ports.into_iter().flat_map(|port| {
            // A credit shaper both guarantees its slope and holds the class to it.
            (0..).zip(port.shares).map(|(id, share)| QueueDesc {
                id,
                port: port.desc.number,
                min_rate: share,
                max_rate: share,
            })
        });
        Ok(queues.collect())
    }

    fn queue_stats(
        &self,
        number: u32,
        queue: u32,
        platform: &mut impl Platform,
    ) -> Result<Vec<QueueStats>, Error> {
        let ports = self.named_ports(number).ok_or(Error::QUEUE_BAD_PORT)?;
        if queue != ALL_QUEUES && queue as usize >= CLASSES {
            return Err(Error::QUEUE_BAD_QUEUE);
        }
        let all = ports.into_iter().flat_map(|port| {
            platform
                .queue_stats(port.slot)
                .into_iter()
                .map(|stats| QueueStats { port: port.desc.number, ..stats })
        });
        Ok(all.filter(|stats| [ALL_QUEUES, stats.queue].contains(&queue)).collect())
    }

    fn table_stats(&self) -> Vec<TableStats> {
        let stats = (0..).zip(&self.tables.tables).map(|(table_id, table)| TableStats {
            table_id,
            name: features::table_name(table_id, table),
            wildcards: ALL_WILDCARDS,
            max_entries: self.settings.max_flows,
            active: table.active,
            lookups: table.lookups,
            matches: table.matches,
        });
        stats.collect()
    }

    fn group_stats(&self, id: u32, now: Time) -> Vec<GroupStats> {
        let groups = &self.tables.groups;
        let by_flows = self.tables.flows.values().flat_map(|flow| flow.actions());
        let by_flows = by_flows.filter_map(|action| match *action {
            Action::Group(id) => Some(id),
            _ => None,
        });
        let references = tally(by_flows.chain(groups.references()));
        let named = groups.0.values().filter(|group| [group::ALL, group.desc.id].contains(&id));
        let stats = named.map(|group| GroupStats {
            id: group.desc.id,
            references: references.get(&group.desc.id).copied().unwrap_or(0),
            count: group.count,
            duration: now - group.created,
            buckets: group.bucket_counts.clone(),
        });
        stats.collect()
    }

    fn meter_stats(&self, id: u32, now: Time, platform: &impl Platform) -> Vec<MeterStats> {
        let users = tally(self.tables.flows.values().filter_map(|flow| flow.meter()));
        let count =
            |[packets, bytes]: &[Word; 2]| Count { packets: packets.get(), bytes: bytes.get() };
        let named = self
            .tables
            .meters
            .by_id
            .values()
            .filter(|meter| [ALL_METERS, meter.config.id].contains(&id));
        let stats = named.map(|meter| {
            let shared = platform.meter(meter.slot);
            MeterStats {
                id: meter.config.id,
                flows: users.get(&meter.config.id).copied().unwrap_or(0),
                count: count(&shared.counts),
                duration: now - meter.created,
                bands: shared
                    .bands
                    .iter()
                    .take(meter.config.bands.len())
                    .map(|band| count(&band.counts))
                    .collect(),
            }
        });
        stats.collect()
    }
}
