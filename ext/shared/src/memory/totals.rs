//! The host's running totals, in stripes so that members seldom write to the same cache line.

use std::sync::atomic::Ordering::Relaxed;

use fast_cache_engine::Total;
use fast_cache_engine::lru::Turnover;

use super::word::Word;

pub const STRIPES: usize = 32;
pub const STRIPE_WORDS: usize = 16;

/// By its place in a stripe, which starts with each [`Total`].
#[derive(Clone, Copy)]
pub enum Turn {
    Write = 13,
    Eviction,
    Expiration,
}

/// Each stripe has one word between those and these, and each such word is a total by itself.
pub fn spare(place: usize) -> usize {
    const { assert!(Total::COUNT < Turn::Write as usize) };
    place * STRIPE_WORDS + Turn::Write as usize - 1
}

pub struct Totals<'a, W> {
    words: &'a [W],
    own_start: usize,
}

impl<'a, W: Word> Totals<'a, W> {
    #[inline(always)]
    pub fn new(words: &'a [W], member: u64) -> Self {
        Self { words, own_start: member as usize % STRIPES * STRIPE_WORDS }
    }

    #[inline(always)]
    pub fn add(&self, total: Total, amount: u64) {
        if amount > 0 {
            self.words[self.own_start + total as usize].add(amount);
        }
    }

    #[inline(always)]
    pub fn turn(&self, turn: Turn, has_happened: bool) {
        if has_happened {
            self.words[self.own_start + turn as usize].add(1);
        }
    }

    pub fn sums(&self) -> ([u64; Total::COUNT], Turnover) {
        let turnover = Turnover {
            writes: self.sum(Turn::Write as usize),
            evictions: self.sum(Turn::Eviction as usize),
            expirations: self.sum(Turn::Expiration as usize),
        };
        (std::array::from_fn(|total| self.sum(total)), turnover)
    }

    pub fn reset(&self) {
        self.words.iter().for_each(|word| word.store(0, Relaxed));
    }

    /// Damage can make it any number, but not one that overflows when added to another.
    fn sum(&self, place: usize) -> u64 {
        let stripes = self.words[place..].iter().step_by(STRIPE_WORDS);
        stripes.fold(0, |sum, word| word.load(Relaxed).wrapping_add(sum)) % (1 << 62)
    }
}
