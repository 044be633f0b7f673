//! An array of per-CPU counters, read as their sum.

use std::marker::PhantomData;

use aya::maps::{MapData, PerCpuArray, PerCpuValues};
use bytemuck::Pod;

/// Counters of type `T`, which is `WORDS` 64-bit counts.
pub struct Counters<T, const WORDS: usize> {
    map: PerCpuArray<MapData, [u64; WORDS]>,
    kind: PhantomData<T>,
}

impl<T: Pod, const WORDS: usize> Counters<T, WORDS> {
    pub(super) fn new(map: PerCpuArray<MapData, [u64; WORDS]>) -> Self {
        Self { map, kind: PhantomData }
    }

    /// The counts at `index`, over all CPUs.
    pub fn get(&self, index: u32) -> T {
        let mut total = [0_u64; WORDS];
        for of_cpu in self.map.get(&index, 0).iter().flat_map(|values| values.iter()) {
            for (sum, count) in total.iter_mut().zip(of_cpu) {
                *sum = sum.wrapping_add(*count);
            }
        }
        bytemuck::cast(total)
    }

    /// Zeroes the counts at `index`, for a new owner.
    pub fn reset(&mut self, index: u32) {
        let cpus = aya::util::nr_cpus().unwrap_or(0);
        if let Ok(zeros) = PerCpuValues::try_from(vec![[0; WORDS]; cpus]) {
            _ = self.map.set(index, zeros, 0);
        }
    }
}
