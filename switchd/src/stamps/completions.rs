//! Makes one record of the reports that a sent frame draws: the NIC's if that comes, and otherwise
//! the driver's. A frame that crosses further veths draws more, which are ignored.

use std::collections::BTreeMap;

use switchd_linux::packet::Completion;
use switchd_model::{Duration, Time};

/// How long after the driver's report the NIC's may come.
const HARDWARE_WAIT: Duration = Duration::from_millis(50);
/// How long a frame that others have overtaken may wait in a qdisc before it counts as lost.
const QUEUE_WAIT: Duration = Duration::from_secs(5);
const MAX_MISSING: u32 = 4096;

/// A report, and the start of its frame.
pub type Sent = (Completion, Vec<u8>);

#[derive(Default)]
pub struct Completions {
    next_id: u32,
    /// Frames that have no report although later ones do, and since when.
    missing: BTreeMap<u32, Time>,
    /// Frames that have only the driver's, and since when.
    waiting: BTreeMap<u32, (Time, Sent)>,
    pub lost: u64,
}

impl Completions {
    /// Takes a report, and returns the frame's record if it is complete.
    pub fn handle(&mut self, sent: Sent, expects_hardware: bool, now: Time) -> Option<Sent> {
        let (id, hardware) = (sent.0.id, sent.0.hardware);
        let skipped = id.wrapping_sub(self.next_id);
        if skipped < u32::MAX / 2 {
            let kept = skipped.min(MAX_MISSING.saturating_sub(self.missing.len() as u32));
            self.missing.extend((1..=kept).map(|back| (id.wrapping_sub(back), now)));
            self.lost += u64::from(skipped - kept);
            self.next_id = id.wrapping_add(1);
        } else if self.missing.remove(&id).is_none() {
            let (_, (earlier, frame)) = hardware.and_then(|_| self.waiting.remove(&id))?;
            return Some((Completion { hardware, ..earlier }, frame));
        }
        if expects_hardware && hardware.is_none() {
            self.waiting.insert(id, (now, sent));
            return None;
        }
        Some(sent)
    }

    /// The records for which the NIC's report is not going to come.
    pub fn poll(&mut self, now: Time) -> Vec<Sent> {
        self.lost +=
            self.missing.extract_if(.., |_, since| now - *since > QUEUE_WAIT).count() as u64;
        let overdue = self.waiting.extract_if(.., |_, (since, _)| now - *since > HARDWARE_WAIT);
        overdue.map(|(_, (_, sent))| sent).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const T: Time = Time::ZERO;

    fn report(id: u32, is_hardware: bool) -> Sent {
        let time = Some(Time::from_nanos(1));
        let (software, hardware) = if is_hardware { (None, time) } else { (time, None) };
        (Completion { id, len: 60, software, hardware }, vec![id as u8])
    }

    #[test]
    fn nics_report_wins_and_the_drivers_serves_when_it_fails_to_come() {
        let mut completions = Completions::default();
        assert!(completions.handle(report(0, false), true, T).is_none());
        assert!(completions.handle(report(1, false), true, T).is_none());
        let (first, _) = completions.handle(report(0, true), true, T).unwrap();
        assert!(first.hardware.is_some() && first.software.is_some());
        assert!(completions.poll(T + HARDWARE_WAIT).is_empty());
        let late = completions.poll(T + Duration::from_secs(1));
        assert_eq!(
            late.iter().map(|sent| (sent.0.id, sent.0.hardware)).collect::<Vec<_>>(),
            [(1, None)]
        );
        assert!(completions.handle(report(1, true), true, T).is_none());
    }

    #[test]
    fn each_frame_gives_one_record_in_any_order_and_the_rest_count_as_lost() {
        let mut completions = Completions::default();
        let records =
            [3, 3, 1, 4, 1].map(|id| completions.handle(report(id, false), false, T).is_some());
        assert_eq!(records, [true, false, true, true, false]);
        completions.poll(T + Duration::from_secs(60));
        assert_eq!(completions.lost, 2);
    }
}
