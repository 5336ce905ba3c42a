//! Where everything is in a file of a given size. All of it is part of the format.

use std::ops::Range;

use crate::memory::{self, LINE, RECORD_OVERHEAD, WORD};

pub const BUCKET: usize = LINE;
/// A line apiece for the locks, for what only a writer changes, and for the census.
const STATE_WORDS: usize = 3 * LINE;
/// With most frames 16 words or more, the index is at most about two-thirds full.
const WORDS_PER_SLOT: usize = 12;

/// A longer record is given its frames in slices of this many bytes, and is copied without the lock.
const MAX_SLICE: usize = 32 << 10;

/// Age is measured in what has been written since, and stamped in ticks of this fraction of the size.
const TICKS_PER_SIZE: usize = 256;
/// No younger entry is evicted. It is a quarter of the size, with a margin for rounding.
pub const YOUNG_TICKS: u16 = 68;

#[derive(Clone, Copy, Debug)]
pub struct Layout {
    pub(crate) size: usize,
    pub(crate) max_record_bytes: usize,
    pub(crate) arena_words: usize,
    pub(super) slots: usize,
    pub(super) tick_words: usize,
    pub(super) slice_bytes: usize,
    state_start: usize,
}

impl Layout {
    /// `size` is 16 kB or more.
    pub fn new(size: usize) -> Self {
        let state_start = memory::profile(size).end;
        let rest = size / WORD - state_start - STATE_WORDS;
        let slots = (rest / WORDS_PER_SLOT).next_multiple_of(2 * BUCKET);
        Self {
            size,
            max_record_bytes: size / 8 + RECORD_OVERHEAD,
            arena_words: rest - slots,
            slots,
            tick_words: (size / WORD).div_ceil(TICKS_PER_SIZE),
            slice_bytes: MAX_SLICE.min(size / 64),
            state_start,
        }
    }

    pub(crate) fn young_words(&self) -> usize {
        usize::from(YOUNG_TICKS) * self.tick_words
    }

    #[inline(always)]
    pub(super) fn locks(&self) -> Range<usize> {
        self.state_start..self.state_start + LINE
    }

    #[inline(always)]
    pub(super) fn state(&self) -> Range<usize> {
        self.state_start + LINE..self.state_start + STATE_WORDS
    }

    #[inline(always)]
    pub(super) fn index(&self) -> Range<usize> {
        self.state().end..self.state().end + self.slots
    }

    #[inline(always)]
    pub(super) fn arena(&self) -> Range<usize> {
        self.index().end..self.index().end + self.arena_words
    }
}

/// The words of the locks' line.
#[derive(Clone, Copy)]
pub enum Lock {
    Writer,
    /// Its holder is copying a large record to frames that nothing leads to yet.
    Filler,
    /// What [`Lock::Writer`] is once the change in the next three words is committed.
    IntentOwner,
    IntentPlace,
    IntentOld,
    IntentNew,
}

/// The words after the locks' line.
#[derive(Clone, Copy)]
pub enum Field {
    /// The frame that is next to be judged.
    Hand,
    /// The frame that is next to be looked at for expiry.
    Scout,
    /// One more than an offset, or zero for none.
    FirstHole,
    LastHole,
    /// The words of records that the queued holes can take.
    Room,
    /// What marks the holes that are in the queue.
    Queue,
    /// How many records have been stored.
    Appends,
    /// The words that have been written.
    Clock,
    Entries,
    LiveWords,
    HotWords,
    /// How many words a cold record's trial is longer than the least.
    ExtraTrial,
    /// Whether hot records lose uses in this lap.
    WearsHot,
    /// The position and the words of the record that the holder of [`Lock::Filler`] is copying.
    Pinned,
    PinnedWords,
}
