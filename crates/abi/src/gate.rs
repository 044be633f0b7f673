//! A gate control list as the kernel reads it, and the search that kernel and daemon both run.

use crate::word::Word;

/// Entries in one gate control list.
pub const MAX_ENTRIES: usize = 4096;

/// How many entries one frame may span and still be judged in the kernel.
const MAX_SPAN: usize = 8;

/// One entry: where it ends within the cycle, above the mask of its open classes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Row(u64);

impl Row {
    /// The entry that ends `end_ns` into the cycle.
    pub const fn new(end_ns: u64, open: u8) -> Self {
        Self(end_ns << 8 | open as u64)
    }

    /// Where the entry ends within the cycle.
    #[inline(always)]
    pub const fn end_ns(self) -> u64 {
        self.0 >> 8
    }

    /// Bit `i` is set if class `i` is open.
    #[inline(always)]
    pub const fn open(self) -> u8 {
        self.0 as u8
    }
}

/// The index of the first of `len` rows that ends after `offset_ns`.
#[inline(always)]
pub fn row_at(len: usize, offset_ns: u64, row: impl Fn(usize) -> Row) -> usize {
    search::<MAX_ENTRIES>(len, offset_ns, row)
}

/// The same, among at most `N` rows, which is a power of two.
///
/// The search has no branch that depends on a row, so the verifier follows one path and not `N`.
#[inline(always)]
pub fn search<const N: usize>(len: usize, offset_ns: u64, row: impl Fn(usize) -> Row) -> usize {
    let mut ended = 0;
    let mut step = N / 2;
    while step > 0 {
        let probe = ended + step - 1;
        let is_over = row(probe % N).end_ns().wrapping_sub(offset_ns + 1);
        let exists = (probe as u64).wrapping_sub(len as u64);
        let both = core::hint::black_box(is_over & exists) >> 63;
        ended += step * both as usize;
        step /= 2;
    }
    ended
}

/// The list in force on a port, for as long as it stays in force.
///
/// The daemon rewrites it only with `until_ns` at zero, when the kernel admits nothing and leaves
/// every frame to the engine.
#[repr(C)]
pub struct GateTable {
    from_ns: Word,
    until_ns: Word,
    base_ns: Word,
    cycle_ns: Word,
    len: Word,
    rows: [Word; MAX_ENTRIES],
}

impl GateTable {
    /// A table that admits nothing.
    pub const fn closed() -> Self {
        Self {
            from_ns: Word::zero(),
            until_ns: Word::zero(),
            base_ns: Word::zero(),
            cycle_ns: Word::zero(),
            len: Word::zero(),
            rows: [const { Word::zero() }; MAX_ENTRIES],
        }
    }

    /// Stops admitting frames until the next [`Self::publish`].
    #[cfg(not(target_arch = "bpf"))]
    pub fn withdraw(&self) {
        self.until_ns.set(0);
    }

    /// Makes `rows`, repeating from `base_ns`, the list for the times in `valid`.
    #[cfg(not(target_arch = "bpf"))]
    pub fn publish(&self, rows: &[Row], base_ns: u64, valid: core::ops::Range<u64>) {
        self.withdraw();
        for (cell, row) in self.rows.iter().zip(rows) {
            cell.set(row.0);
        }
        let cycle_ns = rows.last().map_or(0, |row| row.end_ns());
        self.len.set(rows.len() as u64);
        self.cycle_ns.set(cycle_ns);
        self.base_ns.set(base_ns);
        self.from_ns.set(valid.start.max(base_ns));
        self.until_ns.set(valid.end);
    }

    /// The classes that are surely open from `now_ns` for `duration_ns`. In doubt, none.
    #[inline(always)]
    pub fn open_for(&self, now_ns: u64, duration_ns: u64) -> u8 {
        if now_ns.wrapping_add(duration_ns) > self.until_ns.get() || now_ns < self.from_ns.get() {
            return 0;
        }
        let row = |index: usize| Row(self.rows[index % MAX_ENTRIES].get());
        let (len, cycle_ns) = (self.len.get() as usize, self.cycle_ns.get());
        if len == 1 {
            return row(0).open();
        }
        let Some(offset_ns) = now_ns.wrapping_sub(self.base_ns.get()).checked_rem(cycle_ns) else {
            return 0;
        };
        let mut index = row_at(len, offset_ns, row);
        let mut end_ns = offset_ns.wrapping_add(duration_ns);
        let mut open = u8::MAX;
        for _ in 0..MAX_SPAN {
            let entry = row(index);
            open &= entry.open();
            if end_ns <= entry.end_ns() {
                return open;
            }
            index += 1;
            if index >= len {
                index = 0;
                end_ns = end_ns.wrapping_sub(cycle_ns);
            }
        }
        0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn search_finds_every_row_of_a_full_list() {
        let row = |index: usize| Row::new((index as u64 + 1) * 10, 0);
        for len in [1, 2, 3, 1000, MAX_ENTRIES] {
            for offset in (0..len as u64 * 10).step_by(3) {
                assert_eq!(row_at(len, offset, row), offset as usize / 10);
            }
        }
    }

    #[test]
    fn window_across_the_wrap_admits_a_frame_that_spans_it() {
        let table = GateTable::closed();
        let rows = [Row::new(8_000, 0x80), Row::new(92_000, 1), Row::new(100_000, 0x80)];
        table.publish(&rows, 0, 0..u64::MAX);
        assert_eq!(table.open_for(92_000, 16_000), 0x80);
        assert_eq!(table.open_for(92_000, 16_001), 0);
    }

    #[test]
    fn nothing_is_admitted_past_the_end_of_validity() {
        let table = GateTable::closed();
        table.publish(&[Row::new(1_000, 0xff)], 0, 100..5_000);
        assert_eq!(table.open_for(4_000, 1_000), 0xff);
        assert_eq!(table.open_for(4_001, 1_000), 0);
        assert_eq!(table.open_for(99, 1), 0);
    }
}
