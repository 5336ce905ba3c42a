//! What needs no lock: finding, copying and unlinking records.
//!
//! A key stays in one slot for as long as it is held, however often its record is replaced.

use std::ops::Range;
use std::sync::atomic::Ordering::{Acquire, Relaxed};

use fast_cache_engine::{Held, Record, Role, pick};
use twox_hash::XxHash3_64;

use super::arena::{Arena, Head};
use super::census::{Census, Share};
use super::eviction;
use super::holes::Holes;
use super::layout::{BUCKET, Field, Layout, Lock};
use super::slot::{MAX_USES, Slot};
use crate::eviction_rank::Summary;
use crate::memory::WORD;
use crate::memory::copied::{self, Copied};
use crate::memory::word::Word;

/// Where a key may be: in either of two buckets, under a tag.
pub struct Address<'k> {
    pub key: &'k [u8],
    pub tag: u16,
    starts: [usize; 2],
}

impl Address<'_> {
    #[inline(always)]
    pub fn buckets(&self) -> [Range<usize>; 2] {
        self.starts.map(|start| start..start + BUCKET)
    }
}

/// A record's head, and the slot that led to it at some moment.
#[derive(Clone, Copy)]
pub struct Linked {
    pub place: usize,
    pub slot: Slot,
    pub head: Head,
}

pub struct Index<'a, W> {
    memory: &'a [W],
    slots: &'a [W],
    pub layout: &'a Layout,
    seed: u64,
}

impl<'a, W: Word> Index<'a, W> {
    #[inline(always)]
    pub fn new(memory: &'a [W], layout: &'a Layout, seed: u64) -> Self {
        Self { memory, slots: &memory[layout.index()], layout, seed }
    }

    #[inline(always)]
    pub fn arena(&self) -> Arena<'a, W> {
        Arena { words: &self.memory[self.layout.arena()], max_length: self.layout.max_record_bytes }
    }

    #[inline(always)]
    pub fn census(&self) -> Census<'a, W> {
        Census { state: &self.memory[self.layout.state()], layout: self.layout }
    }

    #[inline(always)]
    pub fn holes(&self) -> Holes<'a, W> {
        Holes { arena: self.arena(), census: self.census() }
    }

    #[inline(always)]
    pub fn lock(&self, word: Lock) -> &'a W {
        &self.memory[self.layout.locks().start + word as usize]
    }

    #[inline(always)]
    pub fn hash(&self, bytes: &[u8]) -> u64 {
        XxHash3_64::oneshot_with_seed(self.seed, bytes)
    }

    #[inline(always)]
    pub fn address<'k>(&self, key: &'k [u8]) -> Address<'k> {
        const ODD_MULTIPLIER: u64 = 0x9e37_79b9_7f4a_7c15;
        let (hash, half) = (self.hash(key), self.layout.slots / BUCKET / 2);
        let buckets = [pick(hash, half), half + pick(hash.wrapping_mul(ODD_MULTIPLIER), half)];
        Address { key, tag: hash as u16, starts: buckets.map(|bucket| bucket * BUCKET) }
    }

    #[inline(always)]
    pub fn slot(&self, place: usize) -> Slot {
        Slot(self.slots[place].load(Acquire))
    }

    /// Changes a slot unless it now has another link, and returns what it was.
    #[inline(always)]
    pub fn swap(&self, place: usize, mut seen: Slot, new: Slot) -> Option<Slot> {
        let link = seen.link();
        while !self.slots[place].replace(seen.0, new.0) {
            seen = Some(self.slot(place)).filter(|now| now.link() == link)?;
        }
        Some(seen)
    }

    /// For the lock's holder, who alone fills a slot that leads to no record.
    #[inline(always)]
    pub fn reserve(&self, place: usize, new: Slot) -> Slot {
        self.slots[place].store(new.reservation().0, Relaxed);
        new.reservation()
    }

    /// Gives a record's slot another rank, or takes the record out, unless that has happened already.
    #[inline(always)]
    pub fn relink(&self, linked: &Linked, new: Slot) -> bool {
        let (old, cost) = (self.swap(linked.place, linked.slot, new), linked.head.cost);
        old.map(|old| self.census().exchange(Share::of(old, cost), Share::of(new, cost))).is_some()
    }

    /// The key's record, proved whole by its seal. It counts as a use, or as a miss.
    #[inline(always)]
    pub fn find(&self, address: &Address, copied: &mut Copied) -> Option<Linked> {
        let linked = self.find_unnoted(address, copied);
        match &linked {
            Some(linked) => self.note_use(linked),
            None if copied.is_incomplete => {}
            None => self.note_miss(address),
        }
        linked
    }

    #[inline(always)]
    pub fn find_unnoted(&self, address: &Address, copied: &mut Copied) -> Option<Linked> {
        self.search(
            address,
            #[inline(always)]
            |linked| copied.fill_for(address.key, linked.head.length, |out| self.copy(linked, out)),
        )
    }

    /// The key's record, if its seal shows that it has this hash. That counts as a use.
    #[inline(always)]
    pub fn recognize(&self, address: &Address, hash: u64) -> Option<Linked> {
        self.search(address, |Linked { slot, head, .. }| {
            Some(head.seal_for(hash, *slot) == head.seal)
        })
        .inspect(|linked| self.note_use(linked))
    }

    /// The key's record, of which only the role and the key are read.
    #[inline(always)]
    pub fn locate(&self, address: &Address) -> Option<(Linked, Role)> {
        copied::with_room_for(
            address.key,
            #[inline(always)]
            |start| {
                let linked = self.search(address, |linked| {
                    let is_match = start.len() <= linked.head.length && {
                        self.arena().copy(&linked.head, start)?;
                        Record::starts_with_key(start, address.key)
                    };
                    self.is_still(linked.place, linked.slot).then_some(is_match)
                })?;
                Some((linked, Role::of(start)))
            },
        )
    }

    /// The record at `place`, of which only the head is read.
    pub fn at(&self, place: usize) -> Option<Linked> {
        self.examine(place, None, &mut |linked| self.is_still(place, linked.slot).then_some(true))
    }

    pub fn copy_at(&self, place: usize, copied: &mut Copied) -> Option<Linked> {
        self.examine(place, None, &mut |linked| {
            let is_whole = copied.fill(linked.head.length, |out| self.copy(linked, out)).is_some();
            (is_whole || copied.is_incomplete).then_some(is_whole)
        })
    }

    /// Shows `visit` the start of the record at `place`, which has its key and version. If that gives
    /// `None`, the slot has changed, and is looked at again.
    #[inline(always)]
    pub fn peek<O>(
        &self,
        place: usize,
        bytes: &mut Vec<u8>,
        mut visit: impl FnMut(&Linked, Held<O>) -> Option<()>,
    ) {
        self.examine(place, None, &mut |linked| {
            let Head { length, deadline, cost, .. } = linked.head;
            let record = copied::start_of(length, bytes, |out| {
                self.arena().copy(&linked.head, out).filter(|()| self.is_still(place, linked.slot))
            })?;
            visit(linked, Held { record, deadline, cost: cost * WORD, object: None, owned: None })?;
            Some(true)
        });
    }

    pub fn summary(&self, &Linked { slot, head, .. }: &Linked) -> Summary {
        Summary {
            link: slot.link(),
            length: head.length,
            cost: head.cost,
            deadline: head.deadline,
            age: self.census().age(head.stamp),
            is_hot: slot.is_hot(),
            uses: slot.uses(),
        }
    }

    /// Empties each slot, whatever it has become meanwhile.
    pub fn clear(&self) {
        for place in 0..self.layout.slots {
            let slot = self.slot(place);
            if !slot.is_live() && slot != Slot::EMPTY {
                self.swap(place, slot, Slot::EMPTY);
            }
            while self.at(place).is_some_and(|linked| !self.relink(&linked, Slot::EMPTY)) {}
        }
    }

    /// Mends what damage or a death has miscounted, if nothing changes while it counts.
    pub fn recount(&self) {
        let census = self.census();
        let state = || (census.counts(), census.get(Field::Appends));
        let (before, records) =
            (state(), (0..self.layout.slots).filter_map(|place| self.at(place)));
        let found =
            records.fold(Share::default(), |sum, it| sum.plus(Share::of(it.slot, it.head.cost)));
        if state() == before {
            census.exchange(before.0, found);
        }
    }

    /// What the slot at `place` leads to. Only the lock's holder can be sure that it is a head.
    #[inline(always)]
    pub fn linked(&self, place: usize, slot: Slot) -> Option<Linked> {
        let arena = self.arena();
        let head = slot.is_live().then(|| arena.head(arena.offset(slot)))??;
        (head.frame.place() == place).then_some(Linked { place, slot, head })
    }

    /// The place of the key's ghost.
    #[inline(always)]
    pub fn haunt(&self, address: &Address) -> Option<(usize, Slot)> {
        let slots = address.buckets().into_iter().flatten().map(|place| (place, self.slot(place)));
        slots.filter(|(_, slot)| slot.tag() == address.tag).find(|(_, slot)| slot.ghost().is_some())
    }

    #[inline(always)]
    fn note_use(&self, &Linked { place, slot, .. }: &Linked) {
        if slot.uses() < MAX_USES {
            self.slots[place].replace(slot.0, slot.ranked(slot.is_hot(), slot.uses() + 1).0);
        }
    }

    fn note_miss(&self, address: &Address) {
        let Some((place, slot)) = self.haunt(address) else { return };
        if let Some(ghost) = slot.ghost().filter(|ghost| !ghost.is_missed) {
            if self.slots[place].replace(slot.0, slot.missed().0) {
                eviction::regret(&self.census(), ghost);
            }
        }
    }

    #[inline(always)]
    fn search(
        &self,
        address: &Address,
        mut is_match: impl FnMut(&Linked) -> Option<bool>,
    ) -> Option<Linked> {
        for bucket in address.buckets() {
            for (place, word) in bucket.clone().zip(&self.slots[bucket.start..][..BUCKET]) {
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
            (slot.is_live() && tag.is_none_or(|tag| tag == slot.tag())).then_some(())?;
            let linked = self.linked(place, slot);
            if let Some(linked) = &linked {
                if let Some(is_match) = is_match(linked) {
                    return is_match.then_some(*linked);
                }
            }
            if self.is_still(place, slot) && suspect.replace(slot.link()) == Some(slot.link()) {
                match linked {
                    Some(linked) => _ = self.relink(&linked, Slot::EMPTY),
                    None => _ = self.swap(place, slot, Slot::EMPTY),
                }
            }
        }
    }

    /// If so, nothing read since the slot was `seen` had been reused: a writer sees a record unlinked,
    /// and fences, before it writes over it.
    #[inline(always)]
    fn is_still(&self, place: usize, seen: Slot) -> bool {
        W::fence(Acquire);
        self.slot(place).link() == seen.link()
    }

    /// Returns the record's hash, if its seal holds.
    #[inline(always)]
    fn copy(&self, linked: &Linked, out: &mut [u8]) -> Option<u64> {
        self.arena().copy(&linked.head, out)?;
        let hash = self.hash(out);
        (linked.head.seal_for(hash, linked.slot) == linked.head.seal).then_some(hash)
    }
}
