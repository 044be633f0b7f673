//! Frame replication and elimination (802.1CB): the generation and recovery of sequence numbers.

use bytemuck::{Pod, Zeroable};

/// Generation functions in one switch, and also recovery functions.
pub const MAX_FUNCTIONS: usize = 4096;
/// The shortest history of the vector algorithm.
pub const MIN_HISTORY: u16 = 2;
/// The longest.
pub const MAX_HISTORY: u16 = 1024;

const RING: u64 = MAX_HISTORY as u64;
const WORDS: usize = MAX_HISTORY as usize / 64;

/// A function, by the id that the switch file gives it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Function {
    /// A sequence generation function.
    Generation(u16),
    /// A sequence recovery function.
    Recovery(u16),
}

impl Function {
    /// The key of its [`FunctionState`].
    #[inline(always)]
    pub const fn key(self) -> u32 {
        match self {
            Self::Generation(id) => id as u32,
            Self::Recovery(id) => 1 << 16 | id as u32,
        }
    }
}

/// What the kernel keeps for one [`Function`], which uses the part of its kind.
///
/// A daemon that takes over goes on with the very map, so a change of this layout or of its meaning
/// needs a new name for that map.
#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
pub struct FunctionState {
    /// For a generation function.
    pub generation: Generation,
    /// For a recovery function.
    pub recovery: Recovery,
}

/// The state of one generation function.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
pub struct Generation {
    /// Frames that it has numbered.
    pub generated: u64,
    /// Resets on demand.
    pub resets: u64,
    /// `generated` at the last of those.
    start: u64,
}

impl Generation {
    /// The number that the next frame gets.
    #[inline(always)]
    pub const fn upcoming(&self) -> u16 {
        self.generated.wrapping_sub(self.start) as u16
    }

    /// Numbers a frame.
    #[inline(always)]
    pub fn take(&mut self) -> u16 {
        let number = self.upcoming();
        count(&mut self.generated);
        number
    }

    /// Starts again from zero.
    pub fn reset(&mut self) {
        self.start = self.generated;
        count(&mut self.resets);
    }
}

/// The bits of [`RecoverySettings::flags`].
pub mod recovery_flag {
    /// The match algorithm, and not the vector one.
    pub const MATCH: u32 = 1;
    /// A frame without a sequence number passes.
    pub const TAKE_NO_SEQUENCE: u32 = 2;
    /// An individual recovery function, whose timer a dropped frame restarts too.
    pub const INDIVIDUAL: u32 = 4;
}

/// How one recovery function works. It may change between any two frames.
#[repr(C)]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
pub struct RecoverySettings {
    /// After this long without a frame that passes, any number is taken.
    pub reset_ns: u64,
    /// A reset on demand: what the function learned before this time is void.
    pub void_before_ns: u64,
    /// From [`MIN_HISTORY`] to [`MAX_HISTORY`].
    pub history_len: u32,
    /// Some of [`recovery_flag`].
    pub flags: u32,
}

/// What a recovery function makes of a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// It goes on.
    Pass,
    /// Its number has passed already.
    Duplicate,
    /// Its number is outside the history's window.
    Rogue,
    /// It has no number.
    Tagless,
}

/// The counters of 802.1CB's clause 10.8 for one recovery function.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
pub struct RecoveryCounters {
    /// Frames that went on.
    pub passed: u64,
    /// Duplicates, and frames that were dropped for having no number.
    pub discarded: u64,
    /// Frames that passed with a number other than the one after the last.
    pub out_of_order: u64,
    /// Frames that were dropped for being outside the window.
    pub rogue: u64,
    /// Numbers that left the window without having been seen.
    pub lost: u64,
    /// Frames without a number, passed or not.
    pub tagless: u64,
    /// Resets, by the timer or on demand.
    pub resets: u64,
}

/// The state of one recovery function. All zeros is one that takes any number.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
pub struct Recovery {
    /// What it has done, but for a reset that no frame has followed yet: see [`Self::at`].
    pub counters: RecoveryCounters,
    /// When the reset timer last started.
    timer_ns: u64,
    /// The standard's `RecovSeqNum`, in the low 16 bits.
    last: u64,
    /// How many numbers up to `last` are younger than the reset. Zero is the standard's `TakeAny`.
    depth: u64,
    /// A bit for each of the numbers up to `last`, at the number modulo the size. Being always of
    /// the greatest length, it stays true when the history's length changes.
    seen: [u64; WORDS],
}

#[inline(always)]
fn count(counter: &mut u64) {
    *counter = counter.wrapping_add(1);
}

/// From 1 to 64 ones.
#[inline(always)]
fn low_bits(amount: u64) -> u64 {
    u64::MAX >> (amount.wrapping_neg() % 64)
}

impl Recovery {
    /// Judges a frame with this sequence number, or with none, that arrives at `now_ns`.
    #[inline(always)]
    pub fn judge(
        &mut self,
        settings: &RecoverySettings,
        now_ns: u64,
        number: Option<u16>,
    ) -> Verdict {
        // Another CPU may have read the clock later, and come here first.
        let now_ns = now_ns.max(self.timer_ns);
        self.expire(settings, now_ns);
        let has = |flag: u32| settings.flags & flag != 0;
        let verdict = match number.map(u64::from) {
            None => {
                count(&mut self.counters.tagless);
                if has(recovery_flag::TAKE_NO_SEQUENCE) { Verdict::Pass } else { Verdict::Tagless }
            }
            Some(number) if self.depth == 0 => self.start_at(number),
            Some(number) if has(recovery_flag::MATCH) => self.by_match(number),
            Some(number) => self.by_vector(number, u64::from(settings.history_len).min(RING)),
        };
        match verdict {
            Verdict::Pass => count(&mut self.counters.passed),
            Verdict::Duplicate | Verdict::Tagless => count(&mut self.counters.discarded),
            Verdict::Rogue => count(&mut self.counters.rogue),
        }
        if verdict == Verdict::Pass || (has(recovery_flag::INDIVIDUAL) && number.is_some()) {
            self.timer_ns = now_ns;
        }
        verdict
    }

    /// The state as it is at `now_ns`, with a reset that is due by then carried out.
    #[must_use]
    pub fn at(mut self, settings: &RecoverySettings, now_ns: u64) -> Self {
        self.expire(settings, now_ns.max(self.timer_ns));
        self
    }

    /// The highest number that has passed; none while any number would be taken.
    pub fn last(&self) -> Option<u16> {
        (self.depth != 0).then_some(self.last as u16)
    }

    /// No timer runs: the next frame finds out that it would have fired.
    #[inline(always)]
    fn expire(&mut self, settings: &RecoverySettings, now_ns: u64) {
        let is_due = now_ns.wrapping_sub(self.timer_ns) >= settings.reset_ns
            || self.timer_ns < settings.void_before_ns;
        if is_due && self.depth != 0 {
            self.depth = 0;
            count(&mut self.counters.resets);
        }
    }

    #[inline(always)]
    fn start_at(&mut self, number: u64) -> Verdict {
        // One by one, since the kernel allows no call of `memset` under a lock.
        self.seen.iter_mut().for_each(|word| *word = core::hint::black_box(0));
        (self.last, self.depth) = (number, 1);
        self.mark(number);
        Verdict::Pass
    }

    /// Clause 7.4.3.5.
    #[inline(always)]
    fn by_match(&mut self, number: u64) -> Verdict {
        match number.wrapping_sub(self.last) as u16 {
            0 => return Verdict::Duplicate,
            1 => {}
            _ => count(&mut self.counters.out_of_order),
        }
        self.start_at(number)
    }

    /// Clause 7.4.3.4.
    #[inline(always)]
    fn by_vector(&mut self, number: u64, len: u64) -> Verdict {
        let ahead = number.wrapping_sub(self.last) & 0xffff;
        let behind = self.last.wrapping_sub(number) & 0xffff;
        if behind < len {
            if !self.mark(number) {
                return Verdict::Duplicate;
            }
        } else if ahead < len {
            self.advance(number, len);
            self.mark(number);
        } else {
            return Verdict::Rogue;
        }
        if ahead != 1 {
            count(&mut self.counters.out_of_order);
        }
        Verdict::Pass
    }

    /// Moves a window of `len` numbers on to `number`, at most a word at a time.
    #[inline(always)]
    fn advance(&mut self, number: u64, len: u64) {
        for _ in 0..=WORDS {
            // Read from memory each time, so that the verifier sees one state in each round.
            let this = core::hint::black_box(&mut *self);
            let (rest, next) = (number.wrapping_sub(this.last) & 0xffff, this.last.wrapping_add(1));
            if rest == 0 {
                break;
            }
            let step = rest.min(64 - next % 64);
            // A number from before the reset is not missed.
            let known = this.depth.min(len);
            if known.wrapping_add(step) > len {
                let leaving = low_bits(known.wrapping_add(step).wrapping_sub(len));
                let lost = (leaving & !this.bits_from(next.wrapping_sub(known))).count_ones();
                this.counters.lost = this.counters.lost.wrapping_add(lost.into());
            }
            *this.word(next) &= !(low_bits(step) << (next % 64));
            (this.last, this.depth) = (this.last.wrapping_add(step), this.depth.wrapping_add(step));
        }
    }

    /// The bits of 64 numbers from `first`.
    #[inline(always)]
    fn bits_from(&mut self, first: u64) -> u64 {
        let (low, high) = (*self.word(first), *self.word(first.wrapping_add(64)));
        low >> (first % 64) | high << 1 << (63 - first % 64)
    }

    /// Notes a number, and says whether it is new.
    #[inline(always)]
    fn mark(&mut self, number: u64) -> bool {
        let (word, bit) = (self.word(number), 1 << (number % 64));
        let is_new = *word & bit == 0;
        *word |= bit;
        is_new
    }

    #[inline(always)]
    fn word(&mut self, number: u64) -> &mut u64 {
        &mut self.seen[(number / 64) as usize % WORDS]
    }
}

impl RecoveryCounters {
    /// How many copies have failed to come, if each frame should come by `paths` ways. Latent error
    /// detection (clause 7.4.4) watches how far this moves.
    pub fn missing_copies(&self, paths: u16) -> i64 {
        let expected = self.passed.wrapping_mul(paths.saturating_sub(1).into());
        expected.wrapping_sub(self.discarded).cast_signed()
    }
}
