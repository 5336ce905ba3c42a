//! The queue of free frames, and the filling of them. It belongs to the lock's holder.
//!
//! After every single store the frames still lie end to end, and both hands point at frames. So the
//! queue is all that a dead writer can leave in doubt, and its successor starts a new one.

use std::sync::atomic::Ordering::Relaxed;

use super::arena::{
    Arena, CHAINED_HEADER, Frame, Kind, MAX_EXTENT, MAX_WHOLE_BYTES, MIN_EXTENT, PIECE_HEADER,
    WHOLE_HEADER, words_for,
};
use super::census::Census;
use super::layout::Field;
use crate::memory::WORD;
use crate::memory::word::{Word, store_bytes};

/// The words of a hole after its first.
const NEXT: usize = 1;
const QUEUE: usize = 2;

/// Where a record's bytes have gone.
#[derive(Clone, Copy)]
pub struct Filled {
    pub frame: Frame,
    pub position: u64,
    pub offset: usize,
    pub cost: usize,
}

/// A chained record, of which so many bytes have frames.
#[derive(Clone, Copy)]
pub struct Chain {
    pub filled: Filled,
    pub done: usize,
    /// The word that will lead to the next piece.
    link: usize,
}

#[derive(Clone, Copy)]
struct Hole {
    offset: usize,
    extent: usize,
}

impl Hole {
    /// What is left must be a frame too, or else it goes with the rest.
    #[inline(always)]
    fn part_for(self, wanted: usize) -> usize {
        if self.extent >= wanted + MIN_EXTENT { wanted } else { self.extent }
    }
}

/// The [`Holes::room`] that is sure to take a record of so many bytes.
#[inline(always)]
pub fn room_for(length: usize) -> usize {
    length.div_ceil(WORD) + CHAINED_HEADER
}

pub struct Holes<'a, W> {
    pub arena: Arena<'a, W>,
    pub census: Census<'a, W>,
}

impl<'a, W: Word> Holes<'a, W> {
    #[inline(always)]
    pub fn room(&self) -> usize {
        self.census.bounded(Field::Room)
    }

    pub fn is_queued(&self, offset: usize, frame: Frame) -> bool {
        frame.kind() == Kind::Hole && self.load(offset + QUEUE) == self.census.get(Field::Queue)
    }

    /// Queues a frame that nothing leads to, and that both hands have passed.
    pub fn add(&self, offset: usize, extent: usize) {
        let last = self.hole(Field::LastHole);
        if let Some(last) = last.filter(|last| last.offset + last.extent == offset) {
            if last.extent + extent <= MAX_EXTENT {
                self.store(last.offset, Frame::new(Kind::Hole, 0, last.extent + extent).0);
                return self.set_room(self.room() + extent);
            }
        }
        self.put_hole(offset, extent, 0);
        match last {
            Some(last) => self.store(last.offset + NEXT, offset as u64 + 1),
            None => self.census.set(Field::FirstHole, offset as u64 + 1),
        }
        self.census.set(Field::LastHole, offset as u64 + 1);
        self.set_room(self.room() + extent - PIECE_HEADER);
    }

    /// `None` if the queue is damaged, and has less than its room.
    #[inline(always)]
    pub fn fill(&self, place: usize, record: &[u8]) -> Option<Filled> {
        let (hole, words) = (self.hole(Field::FirstHole)?, record.len().div_ceil(WORD));
        if record.len() > MAX_WHOLE_BYTES || hole.extent < WHOLE_HEADER + words {
            return self.extend(None, place, record, record.len(), store_bytes).map(|it| it.filled);
        }
        let cost = hole.part_for(words_for(record.len()));
        let frame = Frame::whole(place, record.len(), cost);
        self.take(hole, frame);
        store_bytes(&self.arena.words[hole.offset + WHOLE_HEADER..][..words], record);
        Some(Filled { frame, position: self.next_position(hole), offset: hole.offset, cost })
    }

    /// Gives a chain frames for `bytes` more of its record, and shows `put` what belongs in each.
    pub fn extend<'r>(
        &self,
        mut chain: Option<Chain>,
        place: usize,
        record: &'r [u8],
        bytes: usize,
        mut put: impl FnMut(&'a [W], &'r [u8]),
    ) -> Option<Chain> {
        let end = record.len().min(chain.map_or(0, |chain| chain.done) + bytes);
        while chain.is_none_or(|chain| chain.done < end) {
            let (hole, done) = (self.hole(Field::FirstHole)?, chain.map_or(0, |chain| chain.done));
            let (kind, header) =
                chain.map_or((Kind::Chained, CHAINED_HEADER), |_| (Kind::Piece, PIECE_HEADER));
            let extent = hole.part_for(MIN_EXTENT.max(header + (end - done).div_ceil(WORD)));
            let (frame, offset) = (Frame::new(kind, place, extent), hole.offset);
            self.take(hole, frame);
            let filled = match chain {
                None => Filled { frame, position: self.next_position(hole), offset, cost: extent },
                Some(Chain { filled, link, .. }) => {
                    self.store(offset + 1, filled.position);
                    self.store(link, offset as u64);
                    Filled { cost: filled.cost + extent, ..filled }
                }
            };
            let part = &record[done..record.len().min(done + (extent - header) * WORD)];
            put(&self.arena.words[offset + header..][..part.len().div_ceil(WORD)], part);
            chain = Some(Chain { filled, done: done + part.len(), link: offset + header - 1 });
        }
        chain
    }

    #[inline(always)]
    fn next_position(&self, hole: Hole) -> u64 {
        let appends = self.census.get(Field::Appends);
        self.census.set(Field::Appends, appends.wrapping_add(1));
        self.arena.position(hole.offset, appends)
    }

    /// False if the arena has been laid out anew since, as after damage.
    pub fn still_has(&self, filled: &Filled) -> bool {
        self.load(filled.offset) == filled.frame.0
    }

    /// The position of the head that a piece was written for.
    pub fn owner(&self, offset: usize) -> u64 {
        self.load(offset + 1)
    }

    /// After a writer's death. The hand goes back to gather the same holes again.
    #[cold]
    pub fn recover(&self) {
        if let Some(first) = self.census.get(Field::FirstHole).checked_sub(1) {
            self.census.set(Field::Hand, first);
        }
        self.forget();
    }

    #[cold]
    pub fn forget(&self) {
        for field in [Field::FirstHole, Field::LastHole, Field::Room] {
            self.census.set(field, 0);
        }
        self.census.set(Field::Queue, self.census.get(Field::Queue).wrapping_add(1));
    }

    /// Makes the whole arena free frames, for the hand to gather. No slot may lead to it.
    #[cold]
    pub fn lay_out(&self) {
        let total = self.arena.words.len();
        let count = total.div_ceil(MAX_EXTENT);
        for number in (0..count).rev() {
            let (start, end) = (total * number / count, total * (number + 1) / count);
            self.store(start, Frame::new(Kind::Piece, 0, end - start).0);
        }
        self.census.set(Field::Hand, 0);
        self.census.set(Field::Scout, 0);
        self.forget();
    }

    /// Puts `frame` at the start of the first hole.
    #[inline(always)]
    fn take(&self, hole: Hole, frame: Frame) {
        let (extent, mut next) = (frame.extent(), self.load(hole.offset + NEXT));
        let (is_last, mut used) = (next == 0, hole.extent - PIECE_HEADER);
        if extent < hole.extent {
            self.put_hole(hole.offset + extent, hole.extent - extent, next);
            (next, used) = ((hole.offset + extent) as u64 + 1, extent);
        }
        self.store(hole.offset, frame.0);
        self.census.set(Field::FirstHole, next);
        if is_last {
            self.census.set(Field::LastHole, next);
        }
        self.set_room(self.room().saturating_sub(used));
    }

    #[inline(always)]
    fn hole(&self, field: Field) -> Option<Hole> {
        let offset = (self.census.get(field) as usize).checked_sub(1)?;
        let frame = self.arena.frame(offset).filter(|&frame| self.is_queued(offset, frame))?;
        Some(Hole { offset, extent: frame.extent() })
    }

    #[inline(always)]
    fn put_hole(&self, offset: usize, extent: usize, next: u64) {
        self.store(offset + NEXT, next);
        self.store(offset + QUEUE, self.census.get(Field::Queue));
        self.store(offset, Frame::new(Kind::Hole, 0, extent).0);
    }

    #[inline(always)]
    fn set_room(&self, room: usize) {
        self.census.set(Field::Room, room as u64);
    }

    #[inline(always)]
    fn load(&self, offset: usize) -> u64 {
        self.arena.words[offset].load(Relaxed)
    }

    #[inline(always)]
    fn store(&self, offset: usize, value: u64) {
        self.arena.words[offset].store(value, Relaxed);
    }
}
