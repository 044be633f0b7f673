//! The two XDP programs that ask the driver about a frame.
//!
//! Only a program that is bound to one device may call the metadata kfuncs, and aya cannot load
//! one. So these few instructions are assembled here, and loaded directly.

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, OwnedFd};

use aya::Btf;
use aya_obj::btf::BtfKind;
use aya_obj::generated::{
    BPF_F_XDP_DEV_BOUND_ONLY, bpf_attach_type, bpf_attr, bpf_cmd, bpf_prog_type,
};

use super::describe;

/// The places of the two classifiers in the guard's array of programs.
pub const FROM_WIRE: i32 = 0;
pub const FROM_STACK: i32 = 1;

const CONTEXT: u8 = 6;
const STACK: u8 = 10;

fn op(code: u8, dst: u8, src: u8, offset: i16, immediate: i32) -> u64 {
    let ([o0, o1], [i0, i1, i2, i3]) = (offset.to_ne_bytes(), immediate.to_ne_bytes());
    u64::from_ne_bytes([code, src << 4 | dst, o0, o1, i0, i1, i2, i3])
}

fn copy(dst: u8, src: u8) -> u64 {
    op(0xbf, dst, src, 0, 0)
}

fn set(dst: u8, value: i32) -> u64 {
    op(0xb7, dst, 0, 0, value)
}

fn add(dst: u8, value: i32) -> u64 {
    op(0x07, dst, 0, 0, value)
}

fn call_kfunc(id: u32) -> u64 {
    op(0x85, 0, 2, 0, id.cast_signed())
}

fn skip_if_result_is(value: i32, count: i16) -> u64 {
    op(0x16, 0, 0, count, value)
}

fn skip_unless_result_is(value: i32, count: i16) -> u64 {
    op(0x56, 0, 0, count, value)
}

/// The running kernel's ids for the kfuncs.
#[derive(Clone, Copy)]
pub struct Kfuncs {
    rx_timestamp: u32,
    /// Linux has had this one since 6.8.
    rx_vlan_tag: Option<u32>,
}

impl Kfuncs {
    pub fn find() -> Result<Self, String> {
        let kernel = Btf::from_sys_fs().map_err(|error| describe(&error))?;
        let id = |name| kernel.id_by_type_name_kind(name, BtfKind::Func);
        Ok(Self {
            rx_timestamp: id("bpf_xdp_metadata_rx_timestamp").map_err(|error| describe(&error))?,
            rx_vlan_tag: id("bpf_xdp_metadata_rx_vlan_tag").ok(),
        })
    }

    /// Makes XDP safe on a veth.
    ///
    /// A veth shows XDP a frame from its peer's stack without the VLAN tag that rides out of line,
    /// and without saying that its checksum is unfinished. The guard leaves a frame with a hidden
    /// tag to the TC hook, and passes any other to the right one of `classifiers`. The kernel
    /// empties that array when the daemon dies, and TC then gets every frame.
    pub fn guard(self, ifindex: u32, classifiers: BorrowedFd<'_>) -> io::Result<OwnedFd> {
        let (rx_vlan_tag, index) = (self.rx_vlan_tag.ok_or(io::ErrorKind::Unsupported)?, 7);
        #[rustfmt::skip]
        let body = [
            // A veth has a timestamp, if only zero, exactly when the frame came from a stack.
            set(index, FROM_WIRE),
            skip_if_result_is(-libc::ENODATA, 8),
            set(index, FROM_STACK),
            copy(1, CONTEXT), copy(2, STACK), add(2, -8), copy(3, STACK), add(3, -4),
            call_kfunc(rx_vlan_tag),
            skip_unless_result_is(-libc::ENODATA, 5),
            copy(1, CONTEXT),
            op(0x18, 2, 1, 0, classifiers.as_raw_fd()), 0,
            copy(3, index),
            op(0x85, 0, 0, 0, 12),                      // bpf_tail_call
        ];
        self.load(ifindex, &body)
    }

    /// Passes every frame to the TC hook, with the NIC's timestamp in front of it as metadata.
    ///
    /// igc leaves a pointer of its own where TC looks for the timestamp, so this is the only way.
    pub fn stamper(self, ifindex: u32) -> io::Result<OwnedFd> {
        #[rustfmt::skip]
        let body = [
            skip_unless_result_is(0, 11),
            copy(1, CONTEXT), set(2, -8),
            op(0x85, 0, 0, 0, 54),                      // bpf_xdp_adjust_meta
            skip_unless_result_is(0, 7),
            op(0x61, 2, CONTEXT, 8, 0),                 // data_meta
            op(0x61, 3, CONTEXT, 0, 0),                 // data
            copy(4, 2), add(4, 8),
            op(0x2d, 4, 3, 2, 0),                       // skip if there is no room
            op(0x79, 5, STACK, -8, 0),
            op(0x7b, 2, 5, 0, 0),
        ];
        self.load(ifindex, &body)
    }

    /// Loads a program that asks for the timestamp, runs `body`, and passes the frame.
    fn load(self, ifindex: u32, body: &[u64]) -> io::Result<OwnedFd> {
        #[rustfmt::skip]
        let start = [
            copy(CONTEXT, 1),
            op(0x7a, STACK, 0, -8, 0),                  // room for the results
            copy(2, STACK), add(2, -8),
            call_kfunc(self.rx_timestamp),
        ];
        let pass = [set(0, 2), op(0x95, 0, 0, 0, 0)];
        let instructions = [&start[..], body, &pass].concat();

        // SAFETY: the union is plain data, for which zeros are valid.
        let mut request: bpf_attr = unsafe { std::mem::zeroed() };
        // SAFETY: as above.
        let load = unsafe { &mut request.__bindgen_anon_3 };
        load.prog_type = bpf_prog_type::BPF_PROG_TYPE_XDP as u32;
        load.expected_attach_type = bpf_attach_type::BPF_XDP as u32;
        load.insns = instructions.as_ptr() as u64;
        load.insn_cnt = instructions.len() as u32;
        load.license = c"Dual MIT/GPL".as_ptr() as u64;
        load.prog_flags = BPF_F_XDP_DEV_BOUND_ONLY;
        load.prog_ifindex = ifindex;
        let (command, len) = (bpf_cmd::BPF_PROG_LOAD, size_of::<bpf_attr>());
        // SAFETY: the kernel only reads what the request points to, which outlives the call.
        let fd = unsafe { libc::syscall(libc::SYS_bpf, command, &raw mut request, len) };
        if fd < 0 {
            return Err(io::Error::last_os_error());
        }
        // SAFETY: the descriptor is new, and nothing else owns it.
        Ok(unsafe { OwnedFd::from_raw_fd(fd as i32) })
    }
}
