//! Makes XDP safe on a veth.
//!
//! A veth shows XDP a frame from its peer's stack without the VLAN tag that rides out of line, and
//! without saying that its checksum is unfinished. Only the metadata kfuncs reveal either, and aya
//! cannot load a program that calls them. So these few instructions are loaded directly. They
//! leave a frame with a hidden tag to the TC hook, and pass any other to the right XDP program.

use std::io;
use std::os::fd::{AsFd, AsRawFd, FromRawFd, OwnedFd};

use aya::Btf;
use aya::maps::{Map, ProgramArray};
use aya::programs::ProgramFd;
use aya_obj::btf::BtfKind;
use aya_obj::generated::{
    BPF_F_XDP_DEV_BOUND_ONLY, XDP_FLAGS_DRV_MODE, bpf_attach_type, bpf_attr, bpf_cmd, bpf_prog_type,
};

use super::describe;

const FROM_WIRE: i32 = 0;
const FROM_STACK: i32 = 1;

/// What every guarded interface shares.
pub(super) struct Guard {
    /// The array of programs. The kernel empties it when the last descriptor closes.
    programs: OwnedFd,
    rx_timestamp: u32,
    rx_vlan_tag: u32,
}

impl Guard {
    pub fn new(
        array: Option<&mut Map>,
        from_wire: &ProgramFd,
        from_stack: &ProgramFd,
    ) -> Result<Self, String> {
        let Some(array) = array else { return Err("the object has no program array".to_owned()) };
        let mut programs = ProgramArray::try_from(&mut *array).map_err(|error| describe(&error))?;
        for (index, program) in [(FROM_WIRE, from_wire), (FROM_STACK, from_stack)] {
            programs.set(index.cast_unsigned(), program, 0).map_err(|error| describe(&error))?;
        }
        let Map::ProgramArray(array) = array else { return Err("not a program array".to_owned()) };
        let programs =
            array.fd().as_fd().try_clone_to_owned().map_err(|error| error.to_string())?;
        let kernel = Btf::from_sys_fs().map_err(|error| describe(&error))?;
        let kfunc = |name| {
            kernel.id_by_type_name_kind(name, BtfKind::Func).map_err(|error| describe(&error))
        };
        let rx_timestamp = kfunc("bpf_xdp_metadata_rx_timestamp")?;
        Ok(Self { programs, rx_timestamp, rx_vlan_tag: kfunc("bpf_xdp_metadata_rx_vlan_tag")? })
    }

    fn instructions(&self) -> Vec<u64> {
        let op = |code: u8, dst: u8, src: u8, offset: i16, immediate: i32| {
            let ([o0, o1], [i0, i1, i2, i3]) = (offset.to_ne_bytes(), immediate.to_ne_bytes());
            u64::from_ne_bytes([code, src << 4 | dst, o0, o1, i0, i1, i2, i3])
        };
        let copy = |dst, src| op(0xbf, dst, src, 0, 0);
        let set = |dst, value| op(0xb7, dst, 0, 0, value);
        let add = |dst, value| op(0x07, dst, 0, 0, value);
        let call_kfunc = |id: u32| op(0x85, 0, 2, 0, id.cast_signed());
        let (skip_if_no_data, skip_unless_no_data) = (
            |count| op(0x16, 0, 0, count, -libc::ENODATA),
            |count| op(0x56, 0, 0, count, -libc::ENODATA),
        );
        let (context, index, frame_pointer) = (6, 7, 10);
        #[rustfmt::skip]
        let program = vec![
            copy(context, 1),
            op(0x7a, frame_pointer, 0, -8, 0),                  // room for the results
            // A veth has a timestamp, if only zero, exactly when the frame came from a stack.
            set(index, FROM_WIRE),
            copy(2, frame_pointer), add(2, -8),
            call_kfunc(self.rx_timestamp),
            skip_if_no_data(8),
            set(index, FROM_STACK),
            copy(1, context), copy(2, frame_pointer), add(2, -8), copy(3, frame_pointer), add(3, -4),
            call_kfunc(self.rx_vlan_tag),
            skip_unless_no_data(5),
            copy(1, context),
            op(0x18, 2, 1, 0, self.programs.as_raw_fd()), 0,
            copy(3, index),
            op(0x85, 0, 0, 0, 12),                              // bpf_tail_call
            set(0, 2),                                          // XDP_PASS
            op(0x95, 0, 0, 0, 0),
        ];
        program
    }

    /// Loads the guard for one interface and attaches it; returns the link.
    pub fn attach(&self, ifindex: u32) -> io::Result<OwnedFd> {
        let instructions = self.instructions();
        let program = bpf(bpf_cmd::BPF_PROG_LOAD, |request| {
            // SAFETY: the union is plain data, and all zeros.
            let load = unsafe { &mut request.__bindgen_anon_3 };
            load.prog_type = bpf_prog_type::BPF_PROG_TYPE_XDP as u32;
            load.expected_attach_type = bpf_attach_type::BPF_XDP as u32;
            load.insns = instructions.as_ptr() as u64;
            load.insn_cnt = instructions.len() as u32;
            load.license = c"Dual MIT/GPL".as_ptr() as u64;
            load.prog_flags = BPF_F_XDP_DEV_BOUND_ONLY;
            load.prog_ifindex = ifindex;
        })?;
        bpf(bpf_cmd::BPF_LINK_CREATE, |request| {
            request.link_create.__bindgen_anon_1.prog_fd = program.as_raw_fd().cast_unsigned();
            request.link_create.__bindgen_anon_2.target_ifindex = ifindex;
            request.link_create.attach_type = bpf_attach_type::BPF_XDP as u32;
            request.link_create.flags = XDP_FLAGS_DRV_MODE;
        })
    }
}

/// Runs a command that returns a descriptor.
fn bpf(command: bpf_cmd, fill: impl FnOnce(&mut bpf_attr)) -> io::Result<OwnedFd> {
    // SAFETY: the union is plain data, for which zeros are valid.
    let mut request: bpf_attr = unsafe { std::mem::zeroed() };
    fill(&mut request);
    // SAFETY: the kernel only reads what the request points to, which outlives the call.
    let fd =
        unsafe { libc::syscall(libc::SYS_bpf, command, &raw mut request, size_of::<bpf_attr>()) };
    if fd < 0 {
        return Err(io::Error::last_os_error());
    }
    // SAFETY: the descriptor is new, and nothing else owns it.
    Ok(unsafe { OwnedFd::from_raw_fd(fd as i32) })
}
