use std::hash::BuildHasherDefault;

use hashlink::LinkedHashMap;
use hashlink::linked_hash_map::{RawEntryMut, RawOccupiedEntryMut};

use crate::deadlines::{Deadlines, TimerId};
use crate::footprint::{TABLE_BYTES_PER_ENTRY, node_size, table_size};
use crate::slot::{DigestHasher, Slot, spread};
use crate::{Entry, Key, Now, Reclaim, Stats};

type Hashing = BuildHasherDefault<DigestHasher>;
type Slots<E> = LinkedHashMap<Slot<E>, (), Hashing>;

/// Fewer spare nodes than this are not worth giving back.
const MIN_SPARE_NODES: usize = 256;

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub max_bytes: usize,
    pub max_entries: usize,
}

pub struct Engine<E, R = ()> {
    /// Least recently used first.
    slots: Slots<E>,
    deadlines: Deadlines,
    limits: Limits,
    /// The sum of every slot's cost.
    bytes: usize,
    /// Nodes allocated. hashlink keeps those of removed entries for reuse.
    nodes: usize,
    pub stats: Stats,
    pub reclaimer: R,
}

impl<E: Entry, R: Reclaim<E>> Engine<E, R> {
    pub fn new(limits: Limits, reclaimer: R) -> Self {
        Self {
            slots: Slots::default(),
            deadlines: Deadlines::new(),
            limits: Limits {
                // Halved so that adding the cost of one more entry cannot overflow.
                max_bytes: limits.max_bytes.min(usize::MAX / 2),
                max_entries: limits.max_entries.min(Deadlines::MAX_TIMERS),
            },
            bytes: 0,
            nodes: 0,
            stats: Stats::default(),
            reclaimer,
        }
    }

    pub fn len(&self) -> usize {
        self.slots.len()
    }

    pub fn is_empty(&self) -> bool {
        self.slots.is_empty()
    }

    pub fn limits(&self) -> Limits {
        self.limits
    }

    /// The bytes counted against the budget.
    #[inline]
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// The bytes held: the budget's count, with the real size of both indexes and the spare nodes.
    pub fn allocated_bytes(&self) -> usize {
        let spare_nodes = (self.nodes - self.len()) * node_size::<Slot<E>>();
        let table = table_size(self.slots.capacity());
        let shares = self.len() * TABLE_BYTES_PER_ENTRY + self.deadlines.budgeted_bytes();
        self.bytes - shares + table + self.deadlines.allocated_bytes() + spare_nodes
    }

    /// Every slot, least recently used first.
    pub fn iter(&self) -> impl Iterator<Item = &Slot<E>> {
        self.slots.keys()
    }

    /// Finds a slot, expired or not, and makes it the most recent.
    #[inline]
    pub fn get(&mut self, key: &impl Key<E>) -> Option<&Slot<E>> {
        let mut found = occupied(&mut self.slots, key.digest(), |slot| key.matches(&slot.entry))?;
        found.to_back();
        Some(found.into_key_value().0)
    }

    /// Finds a slot, expired or not, and leaves its recency alone.
    #[inline]
    pub fn peek(&self, key: &impl Key<E>) -> Option<&Slot<E>> {
        let digest = key.digest();
        let matches = |slot: &Slot<E>| slot.digest == digest && key.matches(&slot.entry);
        self.slots.raw_entry().from_hash(spread(digest), matches).map(|(slot, ())| slot)
    }

    /// Stores `entry` as the most recent, in place of any other under `key`, then evicts to fit.
    /// An entry larger than the whole budget is refused, and the key is left empty.
    /// A deadline of `NEVER` or NaN does not expire.
    #[inline]
    pub fn insert(&mut self, key: &impl Key<E>, entry: E, deadline: f64, now: &impl Now) -> bool {
        let digest = key.digest();
        let mut slot = Slot { entry, deadline, digest, timer: 0 };
        let cost = slot.cost();
        if cost > self.limits.max_bytes {
            self.reclaimer.reclaim(slot.entry);
            self.remove(key, now);
            return false;
        }
        self.bytes += cost;
        self.stats.writes += 1;
        let matches = |held: &Slot<E>| held.digest == digest && key.matches(&held.entry);
        match self.slots.raw_entry_mut().from_hash(spread(digest), matches) {
            RawEntryMut::Occupied(mut found) => {
                found.to_back();
                let held = found.key_mut();
                let keeps_timer = held.expires() && slot.expires();
                if keeps_timer {
                    slot.timer = held.timer;
                    self.deadlines.reschedule(slot.timer, deadline);
                } else if slot.expires() {
                    slot.timer = self.deadlines.add(digest, deadline);
                }
                let old = std::mem::replace(held, slot);
                if old.expires() && !keeps_timer {
                    self.stop_timer(old.timer);
                }
                self.bytes -= old.cost();
                self.reclaimer.reclaim(old.entry);
            }
            RawEntryMut::Vacant(vacancy) => {
                if slot.expires() {
                    slot.timer = self.deadlines.add(digest, deadline);
                }
                vacancy.insert_hashed_nocheck(spread(digest), slot, ());
                self.nodes = self.nodes.max(self.slots.len());
            }
        }
        self.evict_to(self.limits.max_bytes, now);
        true
    }

    /// Gives an entry that expires another finite deadline. It counts as a write.
    pub fn postpone(&mut self, key: &impl Key<E>, deadline: f64) {
        let matches = |slot: &Slot<E>| slot.expires() && key.matches(&slot.entry);
        let Some(mut found) = occupied(&mut self.slots, key.digest(), matches) else { return };
        let slot = found.key_mut();
        slot.deadline = deadline.min(f64::MAX);
        self.deadlines.reschedule(slot.timer, slot.deadline);
        self.stats.writes += 1;
    }

    /// Returns whether the key was held, expired or not.
    #[inline]
    pub fn remove(&mut self, key: &impl Key<E>, now: &impl Now) -> bool {
        let found = occupied(&mut self.slots, key.digest(), |slot| key.matches(&slot.entry));
        let Some((slot, ())) = found.map(RawOccupiedEntryMut::remove_entry) else { return false };
        self.stats.expirations += u64::from(slot.is_expired(now));
        self.discard(slot);
        true
    }

    /// Takes time in proportion to the number removed.
    #[inline]
    pub fn remove_expired(&mut self, now: &impl Now) {
        while self.remove_one_expired(now) {}
    }

    /// Removes expired entries, then the least recently used, until `max_bytes` and the entry
    /// limit are met.
    #[inline(always)]
    pub fn evict_to(&mut self, max_bytes: usize, now: &impl Now) {
        while self.bytes() > max_bytes || self.len() > self.limits.max_entries {
            if self.remove_one_expired(now) {
                continue;
            }
            let Some((slot, ())) = self.slots.pop_front() else { return };
            self.stats.evictions += 1;
            self.discard(slot);
        }
    }

    /// Removes every entry and frees the table. The statistics stay.
    pub fn clear(&mut self) {
        for (slot, ()) in std::mem::take(&mut self.slots) {
            self.reclaimer.reclaim(slot.entry);
        }
        self.deadlines = Deadlines::new();
        self.bytes = 0;
        self.nodes = 0;
    }

    /// Panics unless the list, the table, the TTL index and the budget agree. For tests.
    pub fn validate(&self) {
        assert_eq!(self.iter().count(), self.len());
        assert_eq!(self.iter().map(Slot::cost).sum::<usize>(), self.bytes);
        assert!(self.bytes() <= self.limits.max_bytes);
        assert!(self.len() <= self.limits.max_entries && self.len() <= self.nodes);
        assert!(self.iter().all(|slot| self.slots.contains_key(slot)));
        let expiring = self.iter().filter(|slot| slot.expires());
        self.deadlines.validate(expiring.map(|slot| (slot.timer, slot.digest, slot.deadline)));
    }

    #[inline(always)]
    fn remove_one_expired(&mut self, now: &impl Now) -> bool {
        let due = self.deadlines.earliest().filter(|next| now.has_reached(next.deadline));
        let found =
            due.and_then(|due| occupied(&mut self.slots, due.digest, |s| s.owns(due.timer)));
        let Some((slot, ())) = found.map(RawOccupiedEntryMut::remove_entry) else { return false };
        self.stats.expirations += 1;
        self.discard(slot);
        true
    }

    /// Settles the accounts of a slot that has left the map.
    #[inline(always)]
    fn discard(&mut self, slot: Slot<E>) {
        self.bytes -= slot.cost();
        if slot.expires() {
            self.stop_timer(slot.timer);
        }
        self.reclaimer.reclaim(slot.entry);
        if self.nodes - self.len() > MIN_SPARE_NODES.max(self.nodes / 8) {
            self.free_spare_nodes();
        }
    }

    #[inline(always)]
    fn stop_timer(&mut self, timer: TimerId) {
        let Some(moved) = self.deadlines.remove(timer) else { return };
        if let Some(mut owner) = occupied(&mut self.slots, moved.digest, |s| s.owns(moved.from)) {
            owner.key_mut().timer = timer;
        }
    }

    /// When large entries displace many small ones, the spare nodes would outgrow the budget.
    /// The newest entries took nodes scattered among the spare ones, so they move too, or the freed
    /// memory would be in pieces too small to use. The removals that made nodes spare pay for this.
    #[cold]
    fn free_spare_nodes(&mut self) {
        let spare = self.nodes - self.len();
        let recent: Vec<_> = std::iter::from_fn(|| self.slots.pop_back()).take(spare).collect();
        self.slots.shrink_to_fit();
        self.deadlines.shrink_to_fit();
        self.slots.extend(recent.into_iter().rev());
        self.nodes = self.len();
    }
}

#[inline]
fn occupied<E>(
    slots: &mut Slots<E>,
    digest: u32,
    matches: impl Fn(&Slot<E>) -> bool,
) -> Option<RawOccupiedEntryMut<'_, Slot<E>, (), Hashing>> {
    let matches = |slot: &Slot<E>| slot.digest == digest && matches(slot);
    match slots.raw_entry_mut().from_hash(spread(digest), matches) {
        RawEntryMut::Occupied(found) => Some(found),
        RawEntryMut::Vacant(_) => None,
    }
}
