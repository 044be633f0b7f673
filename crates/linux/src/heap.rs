//! The process's allocator.

/// Makes large blocks go back to the kernel as soon as they are freed. glibc would otherwise take
/// them from the heap once a first has been freed, and each large table that grew would leave a
/// hole.
pub fn return_large_blocks() {
    #[cfg(target_env = "gnu")]
    // SAFETY: the call only sets a parameter of the allocator.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 1 << 20);
    }
}

/// Gives the kernel the free pages among the small blocks, as after a large file has been parsed.
pub fn trim() {
    #[cfg(target_env = "gnu")]
    // SAFETY: the call only releases memory that is free.
    unsafe {
        libc::malloc_trim(0);
    }
}
