//! Frames, which lie end to end and never move. A record that meets no hole of its size goes in a
//! chain of smaller ones.
//!
//! A frame's first word has its kind (2 bits), its slot's place (32) and its extent (30).

use std::sync::atomic::Ordering::{Acquire, Relaxed};

use twox_hash::XxHash3_64;

use super::slot::{POSITION_BITS, Slot};
use crate::memory::WORD;
use crate::memory::word::{Word, load_bytes};

/// The first word, the seal with the stamp, and the deadline.
pub const WHOLE_HEADER: usize = 3;
/// Those three, the record's length, its cost, and the offset of the next piece.
pub const CHAINED_HEADER: usize = 6;
/// The first word, the position of the chain's head, and the offset of the next piece.
pub const PIECE_HEADER: usize = 3;
pub const MIN_EXTENT: usize = 8;
pub const MAX_EXTENT: usize = (1 << EXTENT_BITS) - 1;
/// A whole record's extent is told by its length, above the few words that it leaves unused.
pub const MAX_WHOLE_BYTES: usize = MAX_EXTENT >> SLACK_BITS;

/// What a record is given if its hole has them, so that the index does not run out of slots.
const LEAST_WORDS: usize = 16;
const EXTENT_BITS: u32 = 30;
const SLACK_BITS: u32 = 5;
const KIND_SHIFT: u32 = 62;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Hole,
    /// A later part of a chained record.
    Piece,
    Whole,
    /// The head of a chain.
    Chained,
}

#[derive(Clone, Copy, Debug)]
pub struct Frame(pub u64);

impl Frame {
    #[inline(always)]
    pub fn new(kind: Kind, place: usize, extent: usize) -> Self {
        Self((kind as u64) << KIND_SHIFT | (place as u64) << EXTENT_BITS | extent as u64)
    }

    #[inline(always)]
    pub fn whole(place: usize, length: usize, extent: usize) -> Self {
        let slack = extent - WHOLE_HEADER - length.div_ceil(WORD);
        Self::new(Kind::Whole, place, length << SLACK_BITS | slack)
    }

    #[inline(always)]
    pub fn kind(self) -> Kind {
        [Kind::Hole, Kind::Piece, Kind::Whole, Kind::Chained][(self.0 >> KIND_SHIFT) as usize]
    }

    #[inline(always)]
    pub fn place(self) -> usize {
        (self.0 >> EXTENT_BITS) as u32 as usize
    }

    #[inline(always)]
    pub fn extent(self) -> usize {
        let low = self.0 as usize & MAX_EXTENT;
        match self.kind() {
            Kind::Whole => {
                WHOLE_HEADER + self.whole_length().div_ceil(WORD) + low % (1 << SLACK_BITS)
            }
            _ => low,
        }
    }

    #[inline(always)]
    fn whole_length(self) -> usize {
        (self.0 as usize & MAX_EXTENT) >> SLACK_BITS
    }
}

/// What the first frame of a record says about it.
#[derive(Clone, Copy, Debug)]
pub struct Head {
    pub frame: Frame,
    pub offset: usize,
    /// The top 48 bits of the record's hash, mixed with the rest of the head and with its slot. So it
    /// shows both a torn copy and damage.
    pub seal: u64,
    /// When it was written, by the table's clock.
    pub stamp: u16,
    pub deadline: f64,
    /// The record's, in bytes.
    pub length: usize,
    /// The words in all its frames.
    pub cost: usize,
}

impl Head {
    #[inline(always)]
    pub fn seal_for(&self, record_hash: u64, slot: Slot) -> u64 {
        let length = (self.length as u64) << u16::BITS | u64::from(self.stamp);
        let words =
            [self.frame.0, length, self.deadline.to_bits(), slot.link()].map(u64::to_le_bytes);
        (record_hash ^ XxHash3_64::oneshot(words.as_flattened())) >> u16::BITS
    }
}

/// What a record of so many bytes takes in one frame.
#[inline(always)]
pub fn words_for(length: usize) -> usize {
    (WHOLE_HEADER + length.div_ceil(WORD)).max(LEAST_WORDS)
}

pub struct Arena<'a, W> {
    pub words: &'a [W],
    pub max_length: usize,
}

impl<W: Word> Arena<'_, W> {
    /// A position is a count of appends above an offset, so it is not soon repeated.
    #[inline(always)]
    pub fn position(&self, offset: usize, appends: u64) -> u64 {
        (appends << self.offset_bits() | offset as u64) % (1 << POSITION_BITS)
    }

    #[inline(always)]
    pub fn offset(&self, slot: Slot) -> usize {
        slot.position() as usize & ((1 << self.offset_bits()) - 1)
    }

    /// `None` if no frame can be there. Otherwise all its words are in the arena.
    #[inline(always)]
    pub fn frame(&self, offset: usize) -> Option<Frame> {
        let frame = Frame(self.words.get(offset)?.load(Acquire));
        (MIN_EXTENT..=self.words.len() - offset).contains(&frame.extent()).then_some(frame)
    }

    #[inline(always)]
    pub fn head(&self, offset: usize) -> Option<Head> {
        let frame = self.frame(offset)?;
        let word = |step: usize| self.words[offset + step].load(Relaxed);
        let (length, cost) = match frame.kind() {
            Kind::Whole => (frame.whole_length(), frame.extent()),
            Kind::Chained => (word(3) as usize, (word(4) as usize).min(self.words.len())),
            Kind::Hole | Kind::Piece => return None,
        };
        let (sealed, deadline) = (word(1), f64::from_bits(word(2)));
        let (seal, stamp) = (sealed >> u16::BITS, sealed as u16);
        (length <= self.max_length).then_some(Head {
            frame,
            offset,
            seal,
            stamp,
            deadline,
            length,
            cost,
        })
    }

    /// All of the head but its first word, and any link to a next piece.
    #[inline(always)]
    pub fn put_head(&self, head: &Head) {
        let put = |step: usize, value| self.words[head.offset + step].store(value, Relaxed);
        put(1, head.seal << u16::BITS | u64::from(head.stamp));
        put(2, head.deadline.to_bits());
        if head.frame.kind() == Kind::Chained {
            put(3, head.length as u64);
            put(4, head.cost as u64);
        }
    }

    /// Fills `out`, which is no longer than the record, from its start.
    #[inline(always)]
    pub fn copy(&self, head: &Head, out: &mut [u8]) -> Option<()> {
        if head.frame.kind() == Kind::Chained {
            return self.copy_chain(head, out);
        }
        load_bytes(&self.words[head.offset + WHOLE_HEADER..][..out.len().div_ceil(WORD)], out);
        Some(())
    }

    fn copy_chain(&self, head: &Head, mut out: &mut [u8]) -> Option<()> {
        let mut data = head.offset + CHAINED_HEADER..head.offset + head.frame.extent();
        loop {
            let (part, rest) = out.split_at_mut(out.len().min(data.len() * WORD));
            load_bytes(&self.words[data.start..][..part.len().div_ceil(WORD)], part);
            if rest.is_empty() {
                return Some(());
            }
            let next = self.words[data.start - 1].load(Relaxed) as usize;
            let piece = self.frame(next).filter(|frame| frame.kind() == Kind::Piece)?;
            (data, out) = (next + PIECE_HEADER..next + piece.extent(), rest);
        }
    }

    #[inline(always)]
    fn offset_bits(&self) -> u32 {
        usize::BITS - self.words.len().leading_zeros()
    }
}
