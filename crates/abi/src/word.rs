//! A 64-bit word that the kernel and the daemon use at the same time.
//!
//! LLVM has no atomic loads for the BPF target and `core` no read-modify-write, so the operations
//! that the kernel needs are written twice.

#![allow(unsafe_code)]

use core::sync::atomic::AtomicU64;

/// A shared word.
#[derive(Default)]
#[repr(transparent)]
pub struct Word(AtomicU64);

impl Word {
    /// A word that holds zero.
    pub const fn zero() -> Self {
        Self(AtomicU64::new(0))
    }
}

#[cfg(not(target_arch = "bpf"))]
mod host {
    use core::sync::atomic::Ordering::{AcqRel, Acquire, Release};

    impl super::Word {
        /// The present value.
        #[inline]
        pub fn get(&self) -> u64 {
            self.0.load(Acquire)
        }

        /// Stores `value`, after every earlier store of this thread.
        #[inline]
        pub fn set(&self, value: u64) {
            self.0.store(value, Release);
        }

        /// Sets or clears one bit.
        pub fn set_bit(&self, bit: usize, on: bool) {
            match on {
                true => self.0.fetch_or(1 << bit, AcqRel),
                false => self.0.fetch_and(!(1 << bit), AcqRel),
            };
        }

        /// Clears the bits of `mask`, and returns those of them that were set.
        pub fn take_bits(&self, mask: u64) -> u64 {
            self.0.fetch_and(!mask, AcqRel) & mask
        }

        /// Adds `amount` and returns the value before.
        #[inline]
        pub fn fetch_add(&self, amount: u64) -> u64 {
            self.0.fetch_add(amount, AcqRel)
        }

        /// Subtracts `amount` and returns the value before.
        #[inline]
        pub fn fetch_sub(&self, amount: u64) -> u64 {
            self.0.fetch_sub(amount, AcqRel)
        }

        /// Stores `new` if the word still holds `old`, and says whether it did.
        #[inline]
        pub fn compare_and_swap(&self, old: u64, new: u64) -> bool {
            self.0.compare_exchange(old, new, AcqRel, Acquire).is_ok()
        }
    }
}

#[cfg(target_arch = "bpf")]
impl Word {
    /// The present value.
    #[inline(always)]
    pub fn get(&self) -> u64 {
        // SAFETY: the word is aligned, and an aligned load is one BPF instruction.
        unsafe { self.0.as_ptr().read_volatile() }
    }

    /// Adds `amount` and returns the value before.
    #[inline(always)]
    pub fn fetch_add(&self, mut amount: u64) -> u64 {
        // SAFETY: the pointer comes from a reference to an aligned atomic.
        unsafe {
            core::arch::asm!(
                "{amount} = atomic_fetch_add((u64 *)({word} + 0), {amount})",
                word = in(reg) self.0.as_ptr(),
                amount = inout(reg) amount,
            );
        }
        amount
    }

    /// Sets `bits` and returns the value before.
    #[inline(always)]
    pub fn fetch_or(&self, mut bits: u64) -> u64 {
        // SAFETY: the pointer comes from a reference to an aligned atomic.
        unsafe {
            core::arch::asm!(
                "{bits} = atomic_fetch_or((u64 *)({word} + 0), {bits})",
                word = in(reg) self.0.as_ptr(),
                bits = inout(reg) bits,
            );
        }
        bits
    }

    /// Stores `new` if the word still holds `old`, and says whether it did.
    #[inline(always)]
    pub fn compare_and_swap(&self, old: u64, new: u64) -> bool {
        let found: u64;
        // SAFETY: the pointer comes from a reference to an aligned atomic.
        unsafe {
            core::arch::asm!(
                "r0 = cmpxchg_64({word} + 0, r0, {new})",
                word = in(reg) self.0.as_ptr(),
                new = in(reg) new,
                inout("r0") old => found,
            );
        }
        found == old
    }
}
