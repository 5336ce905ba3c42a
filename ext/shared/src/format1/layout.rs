//! Where everything is in a file of a given size. All of it is part of the format.

use std::ops::Range;

use crate::memory::{self, LINE, RECORD_OVERHEAD, WORD, whole_lines};

/// More would let more processes write at once, but a shard must hold several of the largest entries.
pub const SHARDS: usize = 4;
/// A shard starts with its lock and each ring's state, a cache line apiece.
pub const SHARD_STATE_WORDS: usize = 3 * LINE;
pub const BUCKET: usize = LINE;

/// With the least frame of 16 words, the index is never more than about two-thirds full.
const WORDS_PER_SLOT: usize = 12;

#[derive(Clone, Copy, Debug)]
pub struct Layout {
    pub(crate) size: usize,
    pub(crate) max_record_bytes: usize,
    pub(super) buckets: usize,
    /// The capacities of the small ring and the main one.
    pub(super) rings: [usize; 2],
    shards_start: usize,
    shard_words: usize,
}

impl Layout {
    /// `size` is 16 kB or more.
    pub fn new(size: usize) -> Self {
        let words = size / WORD;
        let shards_start = memory::profile(size).end;
        let shard_words = whole_lines((words - shards_start) / SHARDS);
        let buckets = 2 * (shard_words / WORDS_PER_SLOT).div_ceil(2 * BUCKET);
        let log = shard_words - SHARD_STATE_WORDS - buckets * BUCKET;
        Self {
            size,
            max_record_bytes: size / 32 + RECORD_OVERHEAD,
            buckets,
            rings: [log / 4, log - log / 4],
            shards_start,
            shard_words,
        }
    }

    pub fn words(&self) -> usize {
        self.shard(SHARDS - 1).end
    }

    #[inline(always)]
    pub(super) fn shard(&self, number: usize) -> Range<usize> {
        let start = self.shards_start + number * self.shard_words;
        start..start + self.shard_words
    }

    #[inline(always)]
    pub(super) fn slots(&self) -> usize {
        self.buckets * BUCKET
    }
}
