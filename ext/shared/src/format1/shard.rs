//! What needs no lock: finding, copying and unlinking records.
//!
//! A key stays in one slot for as long as it is held, however often its record is replaced or moved.

use std::ops::Range;
use std::sync::atomic::Ordering::Acquire;

use fast_cache_engine::{Held, Record, Role, pick};
use twox_hash::XxHash3_64;

use super::frame::Frame;
use super::layout::{BUCKET, Layout, SHARD_STATE_WORDS, SHARDS};
use super::ring::{Live, Ring};
use super::slot::{MAX_USES, Queue, Slot};
use crate::memory::copied::{self, Copied};
use crate::memory::word::Word;
use crate::memory::{LINE, WORD};

/// Where a key may be: in either of two buckets of one shard, under a tag.
pub struct Address<'k> {
    pub key: &'k [u8],
    pub shard: usize,
    pub tag: u16,
    starts: [usize; 2],
}

impl<'k> Address<'k> {
    #[inline(always)]
    pub fn new(key: &'k [u8], seed: u64, layout: &Layout) -> Self {
        const ODD_MULTIPLIER: u64 = 0x9e37_79b9_7f4a_7c15;
        let (hash, half) = (XxHash3_64::oneshot_with_seed(seed, key), layout.buckets / 2);
        let buckets = [pick(hash, half), half + pick(hash.wrapping_mul(ODD_MULTIPLIER), half)];
        let starts = buckets.map(|bucket| bucket * BUCKET);
        Self { key, shard: (hash >> 16) as usize % SHARDS, tag: hash as u16, starts }
    }

    #[inline(always)]
    pub fn buckets(&self) -> [Range<usize>; 2] {
        self.starts.map(|start| start..start + BUCKET)
    }
}

/// A frame, and the slot that led to it at some moment.
#[derive(Clone, Copy)]
pub struct Linked {
    pub place: usize,
    pub slot: Slot,
    pub queue: Queue,
    pub frame: Frame,
}

pub struct Shard<'a, W> {
    words: &'a [W],
    pub layout: &'a Layout,
    seed: u64,
}

impl<'a, W: Word> Shard<'a, W> {
    #[inline(always)]
    pub fn new(words: &'a [W], layout: &'a Layout, seed: u64) -> Self {
        Self { words, layout, seed }
    }

    #[inline(always)]
    pub fn lock(&self) -> &'a W {
        &self.words[0]
    }

    #[inline(always)]
    pub fn ring(&self, queue: Queue) -> Ring<'a, W> {
        let (layout, number) = (self.layout, queue as usize);
        let start = SHARD_STATE_WORDS + layout.slots() + number * layout.rings[0];
        let words = &self.words[start..][..layout.rings[number]];
        // One large record would flush the small ring.
        let max_length = match queue {
            Queue::Small => layout.max_record_bytes.min(words.len() / 8 * WORD),
            Queue::Main => layout.max_record_bytes,
        };
        Ring::new(&self.words[(1 + number) * LINE..][..LINE], words, max_length)
    }

    #[inline(always)]
    pub fn live(&self) -> Live {
        self.ring(Queue::Small).live() + self.ring(Queue::Main).live()
    }

    #[inline(always)]
    pub fn slot(&self, place: usize) -> Slot {
        Slot(self.words[SHARD_STATE_WORDS + place].load(Acquire))
    }

    /// Changes a slot, unless it has changed in more than its uses since it was `seen`.
    #[inline(always)]
    pub fn relink(&self, place: usize, mut seen: Slot, new: Slot) -> bool {
        let link = seen.link();
        while !self.words[SHARD_STATE_WORDS + place].replace(seen.0, new.0) {
            seen = self.slot(place);
            if seen.link() != link {
                return false;
            }
        }
        true
    }

    /// Puts `new` in the place of a record's slot, unless that has changed.
    #[inline(always)]
    pub fn unlink(&self, linked: &Linked, new: Slot) -> bool {
        let is_done = self.relink(linked.place, linked.slot, new);
        if is_done {
            let (ring, position) = (self.ring(linked.queue), linked.slot.position());
            ring.count_out(position, linked.frame.words());
            ring.break_seal(position, linked.frame);
        }
        is_done
    }

    #[inline(always)]
    pub fn note_use(&self, &Linked { place, slot, .. }: &Linked) {
        if slot.uses() < MAX_USES {
            self.words[SHARD_STATE_WORDS + place]
                .replace(slot.0, slot.with_uses(slot.uses() + 1).0);
        }
    }

    #[inline(always)]
    pub fn hash(&self, record: &[u8]) -> u64 {
        XxHash3_64::oneshot_with_seed(self.seed, record)
    }

    /// The key's record, proved whole by its seal.
    #[inline(always)]
    pub fn find(&self, address: &Address, copied: &mut Copied) -> Option<Linked> {
        self.search(address, |linked| {
            copied.fill_for(address.key, linked.frame.length, |out| self.copy(linked, out))
        })
    }

    /// The key's record, of which only the role and the key are read.
    pub fn locate(&self, address: &Address) -> Option<(Linked, Role)> {
        copied::with_room_for(address.key, |start| {
            let linked = self.search(address, |linked| {
                let is_match = start.len() <= linked.frame.length && {
                    self.ring(linked.queue).copy_record(linked.slot.position(), start);
                    Record::starts_with_key(start, address.key)
                };
                self.is_still(linked.place, linked.slot).then_some(is_match)
            })?;
            Some((linked, Role::of(start)))
        })
    }

    /// The record at `place`, of which only the frame is read.
    pub fn at(&self, place: usize) -> Option<Linked> {
        self.examine(place, None, &mut |linked| self.is_still(place, linked.slot).then_some(true))
    }

    pub fn copy_at(&self, place: usize, copied: &mut Copied) -> Option<Linked> {
        self.examine(place, None, &mut |linked| {
            let is_whole = copied.fill(linked.frame.length, |out| self.copy(linked, out)).is_some();
            (is_whole || copied.is_incomplete).then_some(is_whole)
        })
    }

    /// Shows `visit` the start of the record at `place`, which has its key and version. If that gives
    /// `None`, the slot has changed, and is looked at again.
    pub fn peek<O>(
        &self,
        place: usize,
        bytes: &mut Vec<u8>,
        mut visit: impl FnMut(&Linked, Held<O>) -> Option<()>,
    ) {
        self.examine(place, None, &mut |linked| {
            let record = copied::start_of(linked.frame.length, bytes, |out| {
                self.ring(linked.queue).copy_record(linked.slot.position(), out);
                self.is_still(place, linked.slot).then_some(())
            })?;
            let (deadline, cost) = (linked.frame.deadline, linked.frame.words() * WORD);
            visit(linked, Held { record, deadline, cost, object: None, owned: None })?;
            Some(true)
        });
    }

    /// Empties each slot that `is_doomed`, whatever it has become meanwhile.
    pub fn clear(&self, is_doomed: impl Fn(Slot) -> bool) {
        for place in 0..self.layout.slots() {
            let slot = self.slot(place);
            if slot.is_ghost() && is_doomed(slot) {
                self.relink(place, slot, Slot::EMPTY);
            }
            self.examine(place, None, &mut |linked| {
                (!is_doomed(linked.slot) || self.unlink(linked, Slot::EMPTY)).then_some(true)
            });
        }
    }

    /// What the slot at `place` leads to. Only the lock's holder can be sure that it is a frame.
    #[inline(always)]
    pub fn linked(&self, place: usize, slot: Slot) -> Option<Linked> {
        let queue = slot.queue()?;
        let frame = self.ring(queue).frame(slot.position())?;
        (frame.place == place).then_some(Linked { place, slot, queue, frame })
    }

    #[inline(always)]
    fn search(
        &self,
        address: &Address,
        mut is_match: impl FnMut(&Linked) -> Option<bool>,
    ) -> Option<Linked> {
        for bucket in address.buckets() {
            let slots = &self.words[SHARD_STATE_WORDS + bucket.start..][..BUCKET];
            for (place, word) in bucket.zip(slots) {
                if Slot(word.load(Acquire)).tag() == address.tag {
                    if let Some(linked) = self.examine(place, Some(address.tag), &mut is_match) {
                        return Some(linked);
                    }
                }
            }
        }
        None
    }

    /// Asks `is_match` about the record at `place`, again while it can make no sense of it. That is
    /// either a race with a writer or, if it happens twice to an unchanged slot, damage.
    #[inline(always)]
    fn examine(
        &self,
        place: usize,
        tag: Option<u16>,
        is_match: &mut impl FnMut(&Linked) -> Option<bool>,
    ) -> Option<Linked> {
        let mut suspect = None;
        loop {
            let slot = self.slot(place);
            slot.queue().filter(|_| tag.is_none_or(|tag| tag == slot.tag()))?;
            let linked = self.linked(place, slot);
            if let Some(linked) = &linked {
                if let Some(is_match) = is_match(linked) {
                    return is_match.then_some(*linked);
                }
            }
            if self.is_still(place, slot) && suspect.replace(slot.link()) == Some(slot.link()) {
                match linked {
                    Some(linked) => self.unlink(&linked, Slot::EMPTY),
                    None => self.relink(place, slot, Slot::EMPTY),
                };
            }
        }
    }

    /// If so, nothing read since the slot was `seen` had been reused: a writer unlinks a record, and
    /// fences, before it writes over it.
    #[inline(always)]
    fn is_still(&self, place: usize, seen: Slot) -> bool {
        W::fence(Acquire);
        self.slot(place).link() == seen.link()
    }

    /// Returns the record's hash, if its seal holds.
    fn copy(&self, linked: &Linked, out: &mut [u8]) -> Option<u64> {
        self.ring(linked.queue).copy_record(linked.slot.position(), out);
        Some(self.hash(out)).filter(|&hash| hash == linked.frame.record_hash(linked.slot))
    }
}
