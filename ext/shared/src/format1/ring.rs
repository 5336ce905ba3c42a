//! A log of frames that is appended to at its head and reclaimed at its tail.
//!
//! A position is a lap number above an offset in words, so it is not soon repeated. A frame may run
//! on from the ring's end to its start.

use std::sync::atomic::Ordering::{Acquire, Relaxed};

use super::frame::{FRAME_WORDS, Frame, words_for};
use super::slot::POSITION_BITS;
use crate::memory::WORD;
use crate::memory::word::{Word, load_bytes, store_bytes};

const ENTRIES_SHIFT: u32 = 35;

#[derive(Clone, Copy)]
pub enum Cursor {
    Head,
    Tail,
    /// How far the search for expired records has got.
    Sweep,
}

/// Each is kept apart for even and odd laps, and starts afresh when the tail leaves a lap. So what a
/// dying process miscounts is not wrong for long.
const LIVE: usize = 3;
const LARGEST: usize = 5;

/// The linked frames.
#[derive(Clone, Copy, Default)]
pub struct Live {
    pub words: usize,
    pub entries: usize,
}

impl std::ops::Add for Live {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self { words: self.words + other.words, entries: self.entries + other.entries }
    }
}

pub struct Ring<'a, W> {
    state: &'a [W],
    words: &'a [W],
    max_length: usize,
}

impl<'a, W: Word> Ring<'a, W> {
    #[inline(always)]
    pub fn new(state: &'a [W], words: &'a [W], max_length: usize) -> Self {
        Self { state, words, max_length }
    }

    #[inline(always)]
    pub fn capacity(&self) -> usize {
        self.words.len()
    }

    /// The most bytes that a record here can have.
    #[inline(always)]
    pub fn max_length(&self) -> usize {
        self.max_length
    }

    #[inline(always)]
    pub fn at(&self, cursor: Cursor) -> u64 {
        self.state[cursor as usize].load(Relaxed) % (1 << POSITION_BITS)
    }

    #[inline(always)]
    pub fn set(&self, cursor: Cursor, position: u64) {
        self.state[cursor as usize].store(position, Relaxed);
    }

    /// `None` if the head and tail are damaged.
    #[inline(always)]
    pub fn used(&self) -> Option<usize> {
        let (tail, head) = (self.at(Cursor::Tail), self.at(Cursor::Head));
        let used = self.distance(tail, head);
        let is_valid = self.offset(tail).max(self.offset(head)) < self.capacity();
        (is_valid && used <= self.capacity()).then_some(used)
    }

    #[inline(always)]
    pub fn free(&self) -> usize {
        self.used().map_or(0, |used| self.capacity() - used)
    }

    /// Huge if `from` is after `to`.
    #[inline(always)]
    pub fn distance(&self, from: u64, to: u64) -> usize {
        let laps = self.lap(to).wrapping_sub(self.lap(from)) & self.lap((1 << POSITION_BITS) - 1);
        (laps as usize * self.capacity() + self.offset(to)).wrapping_sub(self.offset(from))
    }

    #[inline(always)]
    pub fn after(&self, position: u64, words: usize) -> u64 {
        let Some(offset) = (self.offset(position) + words).checked_sub(self.capacity()) else {
            return position + words as u64;
        };
        ((self.lap(position) + 1) << self.offset_bits() | offset as u64) % (1 << POSITION_BITS)
    }

    /// Moves the tail over `words` of frames that are no longer linked.
    #[inline(always)]
    pub fn reclaim(&self, words: usize) {
        let tail = self.at(Cursor::Tail);
        let next = self.after(tail, words);
        if self.lap(next) != self.lap(tail) {
            self.of_lap(LIVE, tail).store(0, Relaxed);
            self.of_lap(LARGEST, tail).store(0, Relaxed);
        }
        self.set(Cursor::Tail, next);
    }

    /// For a ring to which no slot leads.
    pub fn restart(&self) {
        let next_lap = (self.lap(self.at(Cursor::Head)) + 2) << self.offset_bits();
        self.state[LIVE..].iter().for_each(|word| word.store(0, Relaxed));
        self.set(Cursor::Head, next_lap % (1 << POSITION_BITS));
        self.set(Cursor::Tail, next_lap % (1 << POSITION_BITS));
    }

    #[inline(always)]
    pub fn live(&self) -> Live {
        let sum = self.state[LIVE].load(Relaxed).wrapping_add(self.state[LIVE + 1].load(Relaxed));
        let words = (sum % (1 << ENTRIES_SHIFT)) as usize;
        let entries = (sum >> ENTRIES_SHIFT) as usize;
        let is_plausible = words <= 2 * self.capacity() && entries <= words;
        if is_plausible { Live { words, entries } } else { Live::default() }
    }

    #[inline(always)]
    pub fn count_in(&self, position: u64, words: usize) {
        self.of_lap(LIVE, position).add(1 << ENTRIES_SHIFT | words as u64);
    }

    #[inline(always)]
    pub fn count_out(&self, position: u64, words: usize) {
        self.of_lap(LIVE, position).add((1 << ENTRIES_SHIFT | words as u64).wrapping_neg());
    }

    pub fn forget_counts(&self) {
        self.state[LIVE..LARGEST].iter().for_each(|word| word.store(0, Relaxed));
    }

    /// No frame in the ring has more words.
    #[inline(always)]
    pub fn largest(&self) -> usize {
        let largest = self.state[LARGEST].load(Relaxed).max(self.state[LARGEST + 1].load(Relaxed));
        (largest as usize).min(words_for(self.max_length))
    }

    /// `None` if no frame can be there.
    #[inline(always)]
    pub fn frame(&self, position: u64) -> Option<Frame> {
        let start = self.offset(position);
        let seal = self.words.get(start)?.load(Acquire);
        let word = |step| self.words[self.wrapped(start + step)].load(Relaxed);
        let frame = Frame::from_words([seal, word(1), word(2)]);
        (frame.length <= self.max_length).then_some(frame)
    }

    #[inline(always)]
    pub fn put_frame(&self, position: u64, frame: Frame) {
        let largest = self.of_lap(LARGEST, position);
        if largest.load(Relaxed) < frame.words() as u64 {
            largest.store(frame.words() as u64, Relaxed);
        }
        for (step, value) in frame.to_words().into_iter().enumerate() {
            self.words[self.wrapped(self.offset(position) + step)].store(value, Relaxed);
        }
    }

    /// It does nothing if the words have been reused meanwhile.
    #[inline(always)]
    pub fn break_seal(&self, position: u64, frame: Frame) {
        self.words[self.offset(position)].replace(frame.seal, 0);
    }

    /// Fills `out` from the start of the record of the frame at `position`.
    #[inline(always)]
    pub fn copy_record(&self, position: u64, out: &mut [u8]) {
        let (first, second) = self.record_words(position, out.len().div_ceil(WORD));
        let (out_first, out_second) = out.split_at_mut(out.len().min(first.len() * WORD));
        load_bytes(first, out_first);
        if !second.is_empty() {
            load_bytes(second, out_second);
        }
    }

    #[inline(always)]
    pub fn put_record(&self, position: u64, record: &[u8]) {
        let (first, second) = self.record_words(position, record.len().div_ceil(WORD));
        let (record_first, record_second) = record.split_at(record.len().min(first.len() * WORD));
        store_bytes(first, record_first);
        if !second.is_empty() {
            store_bytes(second, record_second);
        }
    }

    pub fn put_record_of(&self, position: u64, source: &Self, from: u64, length: usize) {
        let [to, from] = [(self, position), (source, from)].map(|(ring, position)| {
            let (first, second) = ring.record_words(position, length.div_ceil(WORD));
            first.iter().chain(second)
        });
        to.zip(from).for_each(|(to, from)| to.store(from.load(Relaxed), Relaxed));
    }

    #[inline(always)]
    fn record_words(&self, position: u64, count: usize) -> (&'a [W], &'a [W]) {
        let rest = &self.words[self.wrapped(self.offset(position) + FRAME_WORDS)..];
        let first = &rest[..count.min(rest.len())];
        (first, &self.words[..count - first.len()])
    }

    #[inline(always)]
    fn of_lap(&self, pair: usize, position: u64) -> &W {
        &self.state[pair + self.lap(position) as usize % 2]
    }

    #[inline(always)]
    fn wrapped(&self, offset: usize) -> usize {
        if offset < self.capacity() { offset } else { offset % self.capacity() }
    }

    #[inline(always)]
    fn offset_bits(&self) -> u32 {
        usize::BITS - self.capacity().leading_zeros()
    }

    #[inline(always)]
    fn offset(&self, position: u64) -> usize {
        position as usize & ((1 << self.offset_bits()) - 1)
    }

    #[inline(always)]
    fn lap(&self, position: u64) -> u64 {
        position >> self.offset_bits()
    }
}
