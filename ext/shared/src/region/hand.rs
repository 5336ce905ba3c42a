//! Making room. A hand goes round the arena, and queues the frames that are dead or that it evicts.
//!
//! It keeps a little room in reserve, and each write moves it a bounded way. So a long run of live
//! records is crossed in many short steps.

use std::sync::atomic::Ordering::{Acquire, Release};

use super::arena::{Frame, Kind};
use super::eviction::{self, Pressure, Verdict};
use super::index::Linked;
use super::layout::{Field, Lock};
use super::slot::Slot;
use super::writer::Writer;
use crate::memory::lock::{self, Member};
use crate::memory::totals::Turn;
use crate::memory::word::Word;

/// The reserve is this fraction of the arena.
const RESERVE: usize = 96;
/// The hand moves at most this many times a write's size, so the reserve lasts for two laps.
const PACE: usize = 2 * RESERVE;
/// The scout moves this many times a write's size.
const SCOUT_PACE: usize = 2;

impl<W: Word, P: Member> Writer<'_, W, P> {
    /// `spared` is the slot of the key being written, whose old record must last until the new one is linked.
    #[inline(always)]
    pub fn make_room(&self, need: usize, spared: usize) {
        if eviction::is_half_full(&self.index.census()) {
            self.scout(SCOUT_PACE * need, spared);
        }
        if self.index.holes().room() < need + self.index.layout.arena_words / RESERVE {
            self.gather(need, spared);
        }
    }

    fn gather(&self, need: usize, spared: usize) {
        let (holes, census, lap) =
            (self.index.holes(), self.index.census(), self.index.layout.arena_words);
        let pinned = self.pinned();
        let coming = need.max(pinned.map_or(0, |_| census.bounded(Field::PinnedWords)));
        let is_fuller_than = |sixteenths| 16 * (census.words() + coming) > sixteenths * lap;
        let usual = || match is_fuller_than(15) {
            false => Pressure::None,
            true if holes.room() < lap / RESERVE / 4 => Pressure::Urgent,
            true => Pressure::Ordinary,
        };
        let mut ahead = (PACE * need).min(4 * lap);
        while ahead > 0 && holes.room() < need + lap / RESERVE {
            ahead = ahead.saturating_sub(self.step(usual(), spared, pinned));
        }
        for laps in 0..6 {
            match laps {
                2 => self.index.recount(),
                3 => holes.forget(),
                5 => self.start_afresh(),
                _ => {}
            }
            let mut walked = 0;
            while walked < lap && holes.room() < need {
                let pressure = match laps {
                    4.. => Pressure::Desperate,
                    _ if !eviction::is_half_full(&census) => Pressure::None,
                    0 if !is_fuller_than(12) => Pressure::None,
                    _ => Pressure::Urgent,
                };
                walked += self.step(pressure, spared, pinned);
            }
            if holes.room() >= need {
                return;
            }
        }
    }

    /// The position of a large record that a living member is copying to its frames.
    fn pinned(&self) -> Option<u64> {
        let filler = lock::holder(self.index.lock(Lock::Filler).load(Acquire));
        (filler != 0 && self.member.is_alive(filler))
            .then(|| self.index.census().get(Field::Pinned))
    }

    /// Moves the hand over one frame, and returns its words.
    fn step(&self, pressure: Pressure, spared: usize, pinned: Option<u64>) -> usize {
        let (holes, census) = (self.index.holes(), self.index.census());
        let offset = census.get(Field::Hand) as usize;
        let Some(frame) = holes.arena.frame(offset) else {
            self.start_afresh();
            return 1;
        };
        let is_free = match frame.kind() {
            Kind::Hole => !holes.is_queued(offset, frame),
            Kind::Piece if pinned == Some(holes.owner(offset)) => false,
            Kind::Chained if pinned.is_some_and(|it| holes.arena.offset(Slot(it)) == offset) => {
                false
            }
            Kind::Piece => {
                self.slot_of(frame).is_none_or(|slot| slot.position() != holes.owner(offset))
            }
            Kind::Whole | Kind::Chained => self.linked_at(offset, frame).is_none_or(|linked| {
                linked.place != spared && (self.expire(&linked) || self.sentence(&linked, pressure))
            }),
        };
        let next = self.after(offset, frame);
        if census.get(Field::Scout) == offset as u64 {
            census.set(Field::Scout, next);
        }
        census.set(Field::Hand, next);
        if next == 0 {
            eviction::start_lap(&census);
        }
        if is_free {
            W::fence(Release);
            holes.add(offset, frame.extent());
        }
        frame.extent()
    }

    /// Unlinks expired records ahead of the hand, so that they go before live ones.
    fn scout(&self, mut words: usize, spared: usize) {
        let (arena, census) = (self.index.arena(), self.index.census());
        let mut offset = census.get(Field::Scout) as usize;
        while words > 0 {
            let Some(frame) = arena.frame(offset) else {
                return census.set(Field::Scout, census.get(Field::Hand));
            };
            if arena.head(offset).is_some_and(|head| self.has_expired(head.deadline)) {
                if let Some(linked) = self.linked_at(offset, frame).filter(|it| it.place != spared)
                {
                    self.expire(&linked);
                }
            }
            (offset, words) =
                (self.after(offset, frame) as usize, words.saturating_sub(frame.extent()));
        }
        census.set(Field::Scout, offset as u64);
    }

    /// Whether the record has gone.
    fn expire(&self, linked: &Linked) -> bool {
        let is_due =
            self.has_expired(linked.head.deadline) && eviction::is_half_full(&self.index.census());
        self.totals.turn(Turn::Expiration, is_due && self.index.relink(linked, Slot::EMPTY));
        is_due
    }

    /// Whether the record has gone.
    fn sentence(&self, linked: &Linked, pressure: Pressure) -> bool {
        let census = self.index.census();
        match eviction::judge(&census, linked, pressure) {
            Verdict::Keep => false,
            Verdict::Rank(slot) => !self.index.relink(linked, slot),
            Verdict::Evict => {
                let ghost = linked.slot.to_ghost(census.stamp(), linked.head.cost);
                self.totals.turn(Turn::Eviction, self.index.relink(linked, ghost));
                true
            }
        }
    }

    /// For an arena that is new, or that makes no sense.
    #[cold]
    fn start_afresh(&self) {
        if self.index.census().get(Field::Appends) != 0 {
            self.index.clear();
            self.index.recount();
        }
        W::fence(Release);
        self.index.holes().lay_out();
    }

    #[inline(always)]
    fn slot_of(&self, frame: Frame) -> Option<Slot> {
        let slot =
            (frame.place() < self.index.layout.slots).then(|| self.index.slot(frame.place()));
        slot.filter(|slot| slot.is_live())
    }

    /// The record at `offset`, if its slot still leads to it.
    #[inline(always)]
    fn linked_at(&self, offset: usize, frame: Frame) -> Option<Linked> {
        let slot = self.slot_of(frame).filter(|&slot| self.index.arena().offset(slot) == offset)?;
        self.index.linked(frame.place(), slot)
    }

    #[inline(always)]
    fn after(&self, offset: usize, frame: Frame) -> u64 {
        let end = offset + frame.extent();
        if end == self.index.layout.arena_words { 0 } else { end as u64 }
    }
}
