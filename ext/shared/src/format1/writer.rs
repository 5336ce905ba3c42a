//! What the holder of a shard's lock does.
//!
//! An append goes in the order bytes, slot, head, and reclaiming in the order slot, tail. So all
//! that a dead writer can leave undone is to move the head past a frame that it has linked.

use std::cell::OnceCell;
use std::ops::Range;
use std::sync::atomic::Ordering::Release;

use fast_cache_engine::{Change, Held, Now, OwnedRecord, Purpose, Updated};

use super::frame::Frame;
use super::ring::Cursor;
use super::shard::{Address, Linked, Shard};
use super::slot::{Queue, Slot};
use crate::memory::lock::{Guard, Member};
use crate::memory::totals::{Totals, Turn};
use crate::memory::word::Word;
use crate::memory::{WORD, copied::Copied};

pub const QUEUES: [Queue; 2] = [Queue::Small, Queue::Main];

pub struct Writer<'a, W: Word, P> {
    pub shard: Shard<'a, W>,
    pub totals: Totals<'a, W>,
    /// The slot of the key being written. Its old record must last until the new one is linked.
    pub pinned: Option<usize>,
    /// The words moved so far.
    pub moved: usize,
    member: &'a P,
    now: OnceCell<f64>,
    _guard: Guard<'a, W>,
}

impl<'a, W: Word, P: Member> Writer<'a, W, P> {
    #[inline(always)]
    pub fn new(
        shard: Shard<'a, W>,
        guard: Guard<'a, W>,
        totals: Totals<'a, W>,
        member: &'a P,
    ) -> Self {
        let (is_inherited, now) = (guard.is_inherited, OnceCell::new());
        let writer = Self { shard, totals, pinned: None, moved: 0, member, now, _guard: guard };
        if is_inherited {
            QUEUES.into_iter().for_each(|queue| writer.finish_append(queue));
        }
        writer
    }

    #[inline(always)]
    pub fn update<O>(
        &mut self,
        address: &Address,
        purpose: Purpose,
        now: &impl Now,
        decide: impl FnOnce(Option<Held<O>>) -> Change<OwnedRecord>,
    ) -> Updated {
        let mut copied = Copied::default();
        let (old, held) = if purpose == Purpose::Overwrite {
            (self.shard.locate(address).map(|(old, _)| old), None)
        } else {
            let old = self.shard.find(address, &mut copied);
            (old, old.and_then(|old| copied.held(old.frame.deadline, old.frame.words() * WORD)))
        };
        if copied.is_incomplete {
            return Updated::Stalled;
        }
        let old_record = held.as_ref().map(|held| held.record);
        let is_expired = || old.is_some_and(|old| now.has_reached(old.frame.deadline));
        match decide(held) {
            Change::Keep => {}
            Change::Postpone(deadline) => {
                if let Some(record) = old_record {
                    self.put(address, old, purpose, record.as_bytes(), deadline);
                    self.totals.turn(Turn::Write, true);
                }
            }
            Change::Put(new, deadline) if self.can_hold(&new) => {
                self.put(address, old, purpose, new.record().as_bytes(), deadline);
                self.totals.turn(Turn::Write, purpose != Purpose::Lease);
            }
            change => {
                let is_removed = old.is_some_and(|old| self.shard.unlink(&old, Slot::EMPTY));
                self.totals.turn(Turn::Expiration, is_removed && is_expired());
                if matches!(change, Change::Put(..)) {
                    return Updated::TooLarge;
                }
            }
        }
        Updated::Done
    }

    pub fn remove_expired(&self, places: Range<usize>, now: &impl Now) {
        for linked in places.filter_map(|place| self.linked(place)) {
            if now.has_reached(linked.frame.deadline) {
                self.totals.turn(Turn::Expiration, self.shard.unlink(&linked, Slot::EMPTY));
            }
        }
    }

    /// By the real clock.
    #[inline(always)]
    pub fn has_expired(&self, frame: Frame) -> bool {
        frame.deadline.is_finite() && frame.deadline <= *self.now.get_or_init(|| self.member.now())
    }

    #[inline(always)]
    pub fn linked(&self, place: usize) -> Option<Linked> {
        self.shard.linked(place, self.shard.slot(place))
    }

    /// The frame at `position`, if its slot still leads to it.
    #[inline(always)]
    pub fn linked_at(&self, queue: Queue, position: u64, frame: Frame) -> Option<Linked> {
        let place = frame.place;
        let slot = (frame.seal != 0 && place < self.shard.layout.slots())
            .then(|| self.shard.slot(place))?;
        (slot.queue() == Some(queue) && slot.position() == position).then_some(Linked {
            place,
            slot,
            queue,
            frame,
        })
    }

    /// Copies a record to the head of a ring that has room for it.
    pub fn relocate(&mut self, linked: &Linked, queue: Queue, uses: u64) {
        let (ring, from) = (self.shard.ring(queue), self.shard.ring(linked.queue));
        let slot = Slot::new(queue, linked.slot.tag(), ring.at(Cursor::Head)).with_uses(uses);
        let frame = linked.frame.sealed(linked.frame.record_hash(linked.slot), slot);
        self.moved += frame.words();
        W::fence(Release);
        ring.put_record_of(slot.position(), &from, linked.slot.position(), frame.length);
        self.append(queue, frame, || self.shard.unlink(linked, slot));
    }

    /// Gives up a ring that makes no sense.
    #[cold]
    pub fn abandon(&mut self, queue: Queue) {
        let slot_of_pinned = self.pinned.map(|place| self.shard.slot(place));
        self.pinned.take_if(|_| slot_of_pinned.and_then(Slot::queue) == Some(queue));
        self.shard.clear(|slot| slot.queue() == Some(queue));
        self.shard.ring(queue).restart();
    }

    #[inline(always)]
    fn can_hold(&self, new: &OwnedRecord) -> bool {
        new.record().as_bytes().len() <= self.shard.layout.max_record_bytes
    }

    /// If the key is removed meanwhile, this write counts as having come just before that.
    #[inline(always)]
    fn put(
        &mut self,
        address: &Address,
        old: Option<Linked>,
        purpose: Purpose,
        record: &[u8],
        deadline: f64,
    ) {
        let place = old.map_or_else(|| self.vacancy(address), |old| old.place);
        let frame = Frame { seal: 0, length: record.len(), place, deadline };
        let is_relied_on = matches!(purpose, Purpose::Coordinate | Purpose::Lease);
        let is_proven = is_relied_on || old.is_some() || self.is_recent_ghost(place, address.tag);
        let queue = self.destination(frame, is_proven);
        self.pinned = old.map(|old| old.place);
        self.make_room(queue, frame.words());

        let (ring, current) = (self.shard.ring(queue), self.shard.slot(place));
        let slot = Slot::new(queue, address.tag, ring.at(Cursor::Head))
            .with_uses(current.uses().max(is_relied_on.into()));
        W::fence(Release);
        ring.put_record(slot.position(), record);
        self.append(queue, frame.sealed(self.shard.hash(record), slot), || match self.pinned {
            Some(_) => self.linked(place).is_some_and(|old| self.shard.unlink(&old, slot)),
            None => {
                self.shard.relink(place, current, slot)
                    || self.shard.relink(place, Slot::EMPTY, slot)
            }
        });
    }

    #[inline(always)]
    fn append(&self, queue: Queue, frame: Frame, link: impl FnOnce() -> bool) {
        let ring = self.shard.ring(queue);
        ring.put_frame(ring.at(Cursor::Head), frame);
        if link() {
            self.advance(queue, frame);
        }
    }

    #[inline(always)]
    fn advance(&self, queue: Queue, frame: Frame) {
        let ring = self.shard.ring(queue);
        let head = ring.at(Cursor::Head);
        ring.set(Cursor::Head, ring.after(head, frame.words()));
        ring.count_in(head, frame.words());
    }

    #[cold]
    fn finish_append(&self, queue: Queue) {
        let ring = self.shard.ring(queue);
        let head = ring.at(Cursor::Head);
        let frame = ring.frame(head).filter(|frame| frame.words() <= ring.free());
        if let Some(linked) = frame.and_then(|frame| self.linked_at(queue, head, frame)) {
            self.advance(queue, linked.frame);
        }
    }
}
