//! Reads a file of format 1, which nobody is using, so that its entries can be moved to a new one.
//! docs/internals/format.md has its layout.
#![forbid(unsafe_code)]

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use twox_hash::XxHash3_64;

use crate::eviction_rank::Summary;
use crate::memory::copied::Copied;
use crate::memory::{self, LINE, RECORD_OVERHEAD, WORD, whole_lines};
use crate::moving::Source;

const SHARDS: usize = 4;
/// A shard starts with a line for its lock, and one for each ring that starts with the ring's head.
const STATE_WORDS: usize = 3 * LINE;
const FRAME_WORDS: usize = 3;
const PLACE_BITS: u32 = 30;
const POSITION: u64 = (1 << 44) - 1;
const USES_SHIFT: u32 = 60;

pub struct Format1<'a> {
    words: &'a [AtomicU64],
    seed: u64,
    shards_start: usize,
    shard_words: usize,
    /// In each shard.
    slots: usize,
}

impl<'a> Format1<'a> {
    pub fn new(words: &'a [AtomicU64], seed: u64) -> Self {
        let shards_start = memory::profile(words.len() * WORD).end;
        let shard_words = whole_lines((words.len() - shards_start) / SHARDS);
        let slots = (shard_words / 12).next_multiple_of(2 * LINE);
        Self { words, seed, shards_start, shard_words, slots }
    }

    /// What is known of the record at `place`, the hash that it must have, and its words.
    fn frame(&self, place: usize) -> Option<(Summary, u64, impl Iterator<Item = u64> + Clone)> {
        let shard = &self.words[self.shards_start + place / self.slots * self.shard_words..]
            [..self.shard_words];
        let (index, log) = shard[STATE_WORDS..].split_at(self.slots);
        let (small, main) = log.split_at(log.len() / 4);
        let slot = index[place % self.slots].load(Relaxed);
        let (ring, head) = match slot >> 62 {
            1 => (small, &shard[LINE]),
            2 => (main, &shard[2 * LINE]),
            _ => return None,
        };
        let offset = |position: u64| (position & POSITION) as usize % (2 << ring.len().ilog2());
        let mut words = ring.get(offset(slot)..)?.iter().chain(ring).map(|word| word.load(Relaxed));
        let [seal, description, deadline] = [words.next()?, words.next()?, words.next()?];
        let (link, length) = (slot & !(3 << USES_SHIFT), (description >> PLACE_BITS) as usize);
        // A record has no stamp, so its age is told from how far behind its ring's head it lies.
        let behind = (offset(head.load(Relaxed)) + ring.len() - offset(slot)) % ring.len();
        let summary = Summary {
            link,
            length,
            cost: FRAME_WORDS + length.div_ceil(WORD),
            deadline: f64::from_bits(deadline),
            age: SHARDS * behind,
            is_hot: false,
            uses: slot >> USES_SHIFT & 3,
        };
        let hash = seal
            ^ XxHash3_64::oneshot(
                [description, deadline, link].map(u64::to_le_bytes).as_flattened(),
            );
        (length <= self.words.len() * WORD / 32 + RECORD_OVERHEAD).then_some((summary, hash, words))
    }
}

impl Source<AtomicU64> for Format1<'_> {
    fn words(&self) -> &[AtomicU64] {
        self.words
    }

    fn places(&self) -> usize {
        SHARDS * self.slots
    }

    fn link(&self, place: usize) -> Option<u64> {
        self.summary(place).map(|summary| summary.link)
    }

    fn summary(&self, place: usize) -> Option<Summary> {
        self.frame(place).map(|(summary, ..)| summary)
    }

    fn copy(&self, place: usize, copied: &mut Copied) -> Option<Summary> {
        let (summary, hash, words) = self.frame(place)?;
        let copy = |out: &mut [u8]| {
            let bytes = words.clone().flat_map(u64::to_le_bytes);
            out.iter_mut().zip(bytes).for_each(|(to, from)| *to = from);
            (XxHash3_64::oneshot_with_seed(self.seed, out) == hash).then_some(hash)
        };
        copied.fill(summary.length, copy).map(|_| summary)
    }

    fn overrule_writers(&self) {}
}
