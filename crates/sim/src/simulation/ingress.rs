//! A frame's way from its release, or from a link, to a queue.

use switchd_model::network::{PortId, StreamKind};
use switchd_model::plan::PCF_CLASS;
use switchd_model::{Class, Duration, Time};

use super::agenda::Event;
use super::{Outcome, Simulation, Watch};
use crate::clock::Instant;
use crate::switch::{Arrival, Forwarded, Output};
use crate::tally::End;
use crate::{Frame, Origin, Record, Stamp};

impl Simulation<'_> {
    pub(super) fn schedule_release(&mut self, index: usize) {
        let source = &mut self.sources[index];
        if let Some(at) = source.next_release(&*self.clocks[source.node.0], &self.faults) {
            self.agenda.add(at, Event::Release(index));
        }
    }

    pub(super) fn release(&mut self, index: usize, watch: &mut Watch<'_>) -> Outcome {
        let source = &mut self.sources[index];
        let (mut frame, node) = (source.release(self.agenda.now()), source.node);
        let outputs: Vec<Output> = source.outputs.iter().copied().map(Output::plain).collect();
        frame.released_by_clock = self.believed_time(node, self.steady_time(node));
        match frame.origin {
            Origin::Stream(stream) => self.tally.release(stream),
            Origin::Pcf(flow) => {
                self.pcfs.sent += 1;
                self.pcfs.expected += self.plan.pcfs[flow].receivers.len() as u64;
            }
            Origin::Background => {}
        }
        self.spread(&frame, &outputs, self.steady_time(node), watch)?;
        self.schedule_release(index);
        Ok(())
    }

    /// A frame that left through `port` is all there at the far end.
    pub(super) fn arrive(
        &mut self,
        port: PortId,
        mut frame: Box<Frame>,
        watch: &mut Watch<'_>,
    ) -> Outcome {
        let node = self.network.receiver(port);
        let steady_time = self.steady_time(node);
        let rx = Stamp { port: port.opposite(), time: self.believed_time(node, steady_time) };
        frame.rx = Some(rx);
        let outputs = match (frame.origin, &mut self.switches[node.0]) {
            (Origin::Stream(stream), Some(switch)) => {
                let arrival = Arrival { frame: &frame, port: rx.port, time: rx.time, steady_time };
                let Forwarded { outputs, stop } = switch.forward(&arrival);
                if let Some(reason) = stop {
                    self.tally.lose(stream, port, End::Receiver, reason);
                }
                if outputs.is_empty() {
                    return watch(Record::Visit { node, frame: &frame, rx: Some(rx), tx: None });
                }
                outputs
            }
            (Origin::Stream(stream), None) => {
                watch(Record::Visit { node, frame: &frame, rx: Some(rx), tx: None })?;
                let released = frame.released - Instant::START;
                let latency = self.agenda.now() - frame.released;
                let row = self.tally.deliver(stream, node, frame.period_start, latency);
                return row
                    .map_or(Ok(()), |row| watch(Record::Delivered { row, released, latency }));
            }
            (Origin::Pcf(flow), _) => self.relay_pcf(flow, port),
            (Origin::Background, _) => return Ok(()),
        };
        if outputs.is_empty() {
            return Ok(());
        }
        let (outlet, switch) = (&mut self.outlets[port.0], &self.network[node]);
        let delay = outlet.forwarding.delay(switch.min_forwarding_delay, switch.forwarding_delay());
        // No frame overtakes one that came by the same port.
        let ready = outlet.last_forwarded.max(steady_time + delay);
        outlet.last_forwarded = ready;
        self.spread(&frame, &outputs, ready, watch)
    }

    /// Counts a PCF that has crossed the link of `port`, and gives the queues that it goes on to.
    fn relay_pcf(&mut self, index: usize, port: PortId) -> Vec<Output> {
        let (flow, place) = (&self.plan.pcfs[index], self.outlets[port.0].pcf_hops.get(&index));
        self.pcfs.received += u64::from(flow.receivers.contains(&self.network.receiver(port)));
        let onward = flow.hops.iter().filter(|hop| hop.parent.as_ref() == place);
        onward.map(|hop| Output::plain((hop.port, PCF_CLASS))).collect()
    }

    /// Sends a copy on its way to each of one node's queues. But for faults and the send jitter,
    /// it is there at `ready` by that node's clock.
    fn spread(
        &mut self,
        frame: &Frame,
        outputs: &[Output],
        ready: Time,
        watch: &mut Watch<'_>,
    ) -> Outcome {
        for &Output { port, class, number } in outputs {
            let mishap = self.faults.strike(port, self.agenda.now());
            let due = self.jittered(frame, port, class, ready + mishap.delay);
            if mishap.is_lost {
                self.lose(frame, port, End::Sender, "fault", watch)?;
                continue;
            }
            let at = self.clocks[self.network.sender(port).0].when(due);
            let (mut frame, is_reordered) = (Box::new(frame.clone()), mishap.is_reordered);
            frame.set_r_tag(number);
            self.agenda.add(at, Event::Enqueue { port, class, frame, is_reordered });
        }
        Ok(())
    }

    /// When a frame that is `ready` may contend for the wire, given its node's send jitter. The
    /// time of a scheduled frame is the opening of its gate; that of others, their coming.
    fn jittered(&mut self, frame: &Frame, port: PortId, class: Class, ready: Time) -> Time {
        let jitter = self.network[self.network.sender(port)].send_jitter;
        let outlet = &mut self.outlets[port.0];
        let is_timed = |stream: usize| self.network.streams[stream].kind == StreamKind::Tt;
        let time = match frame.origin {
            _ if jitter == Duration::ZERO => return ready,
            Origin::Stream(stream) if outlet.windows.contains_key(&stream) => {
                outlet.port.gates().window(class, ready).map_or(ready, |window| window.open)
            }
            Origin::Stream(stream) if is_timed(stream) => ready,
            Origin::Pcf(_) => ready,
            Origin::Stream(_) | Origin::Background => return ready,
        };
        time + outlet.sending.delay(Duration::ZERO, jitter)
    }
}
