//! The three words that come before a record in a ring.

use twox_hash::XxHash3_64;

use super::slot::Slot;
use crate::memory::WORD;

pub const FRAME_WORDS: usize = 3;
const MIN_WORDS: usize = 16;
const SLOT_BITS: u32 = 30;

#[derive(Clone, Copy, Debug)]
pub struct Frame {
    /// The record's hash, mixed with the rest of the frame and with its slot, so it shows both a
    /// torn copy and damage. Zero once the record is unlinked.
    pub seal: u64,
    /// The record's, in bytes.
    pub length: usize,
    /// The number of its slot, in its shard's index.
    pub place: usize,
    pub deadline: f64,
}

impl Frame {
    #[inline(always)]
    pub fn from_words([seal, description, deadline]: [u64; FRAME_WORDS]) -> Self {
        Self {
            seal,
            length: (description >> SLOT_BITS) as usize,
            place: description as usize & ((1 << SLOT_BITS) - 1),
            deadline: f64::from_bits(deadline),
        }
    }

    #[inline(always)]
    pub fn to_words(self) -> [u64; FRAME_WORDS] {
        [self.seal, (self.length as u64) << SLOT_BITS | self.place as u64, self.deadline.to_bits()]
    }

    /// What it takes in a ring, with its record.
    #[inline(always)]
    pub fn words(self) -> usize {
        words_for(self.length)
    }

    #[inline(always)]
    pub fn sealed(self, record_hash: u64, slot: Slot) -> Self {
        Self { seal: record_hash ^ self.own_hash(slot), ..self }
    }

    /// What the record's hash must be, if `slot` leads here.
    #[inline(always)]
    pub fn record_hash(self, slot: Slot) -> u64 {
        self.seal ^ self.own_hash(slot)
    }

    #[inline(always)]
    fn own_hash(self, slot: Slot) -> u64 {
        let [_, description, deadline] = self.to_words();
        let words = [description, deadline, slot.link()].map(u64::to_le_bytes);
        XxHash3_64::oneshot(words.as_flattened())
    }
}

#[inline(always)]
pub fn words_for(length: usize) -> usize {
    (FRAME_WORDS + length.div_ceil(WORD)).max(MIN_WORDS)
}
