//! Keeps the optimiser from producing code that the verifier refuses or the kernel runs slowly.

/// Hides what the compiler knows of `value`, so that a bounds check stays next to its use.
#[inline(always)]
pub fn opaque(mut value: u64) -> u64 {
    // SAFETY: the move changes nothing. An empty template would give two source lines one
    // instruction, which the kernel refuses.
    unsafe { core::arch::asm!("{0} = {0}", inout(reg) value, options(nomem, nostack)) };
    value
}

/// Zeros, stored word by word. A literal would call a `memset` that stores single bytes.
#[inline(always)]
pub fn zeros<const N: usize>() -> [u64; N] {
    [opaque(0); N]
}
