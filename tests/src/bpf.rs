//! The `bpf` system call.

use std::os::fd::{FromRawFd, OwnedFd};

use nix::libc;

/// Runs a command that must succeed. `request` is its `bpf_attr`, as words.
#[track_caller]
pub fn call<const N: usize>(command: i32, mut request: [u64; N]) -> i32 {
    // SAFETY: the request's pointers are to buffers of the lengths that it states.
    let result = unsafe { libc::syscall(libc::SYS_bpf, command, request.as_mut_ptr(), N * 8) };
    assert!(result >= 0, "{}", std::io::Error::last_os_error());
    result as i32
}

/// The same, for a command that returns a new descriptor.
#[track_caller]
pub fn descriptor<const N: usize>(command: i32, request: [u64; N]) -> OwnedFd {
    // SAFETY: nothing else owns it.
    unsafe { OwnedFd::from_raw_fd(call(command, request)) }
}
