//! Runs a port's own ingress program on a frame that no interface here could give it.

use std::os::fd::AsRawFd;

use crate::{Node, bpf};

const TEST_RUN: i32 = 10;
const GET_PROGRAM_BY_ID: i32 = 13;

/// Makes `frame` arrive at `port` as if the NIC had stamped it with `hardware_ns`.
pub fn inject(switch: &Node, port: &str, frame: &[u8], hardware_ns: u64) {
    let number_after = |text: String, key: &str| -> u64 {
        let rest = text.split_once(key).unwrap().1;
        rest.split(|c: char| !c.is_ascii_digit()).next().unwrap().parse().unwrap()
    };
    let id = number_after(switch.run(&format!("tc filter show dev {port} ingress")), " id ");
    let ifindex = number_after(switch.run(&format!("ip link show {port}")), "");
    let program = bpf::descriptor(GET_PROGRAM_BY_ID, [id]);
    // A `__sk_buff`, as words: `ifindex` is at byte 40 and `hwtstamp` at byte 184.
    let mut context = [0_u64; 24];
    (context[5], context[23]) = (ifindex, hardware_ns);
    let (data, len) = (frame.as_ptr() as u64, frame.len() as u64);
    let (context_at, context_len) = (context.as_ptr() as u64, size_of_val(&context) as u64);
    let request = [program.as_raw_fd() as u64, len, data, 0, 0, context_len, context_at, 0, 0, 0];
    switch.namespace.run(|| bpf::call(TEST_RUN, request)).unwrap();
}
