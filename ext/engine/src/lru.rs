//! A bounded map with least-recently-used eviction and a deadline per entry.
//!
//! Its user picks the entry type (a key and a value, laid out as it likes), and says how a lookup
//! key matches one.

mod deadlines;
mod footprint;
mod slot;

use std::hash::BuildHasherDefault;

use hashlink::LinkedHashMap;
use hashlink::linked_hash_map::{RawEntryMut, RawOccupiedEntryMut};

use self::deadlines::{Deadlines, TimerId};
pub use self::footprint::allocation_size;
use self::footprint::{TABLE_BYTES_PER_ENTRY, node_size, table_size};
pub use self::slot::Slot;
use self::slot::{DigestHasher, spread};
use crate::{Change, Now};

/// A key with its value.
pub trait Entry {
    /// The bytes this entry keeps alive outside itself. It must not change while it is stored.
    fn weight(&self) -> usize;
}

/// What a lookup is made with.
pub trait Key<E> {
    /// Equal keys give equal digests.
    fn digest(&self) -> u32;
    fn matches(&self, entry: &E) -> bool;
}

/// Receives every entry that leaves the map or is refused by it, exactly once.
pub trait Reclaim<E> {
    fn reclaim(&self, entry: E);
}

impl<E> Reclaim<E> for () {
    fn reclaim(&self, _entry: E) {}
}

/// Running totals of what came and went.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Turnover {
    pub writes: u64,
    /// Live entries removed to make room.
    pub evictions: u64,
    /// Entries removed after their deadline.
    pub expirations: u64,
}

type Hashing = BuildHasherDefault<DigestHasher>;
type Slots<E> = LinkedHashMap<Slot<E>, (), Hashing>;

/// Fewer spare nodes than this are not worth giving back.
const MIN_SPARE_NODES: usize = 256;

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub max_bytes: usize,
    pub max_entries: usize,
}

pub struct Lru<E> {
    /// Least recently used first.
    slots: Slots<E>,
    deadlines: Deadlines,
    limits: Limits,
    /// The sum of every slot's cost.
    bytes: usize,
    /// Nodes allocated. hashlink keeps those of removed entries for reuse.
    nodes: usize,
    pub turnover: Turnover,
}

impl<E: Entry> Lru<E> {
    pub fn new(limits: Limits) -> Self {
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
            turnover: Turnover::default(),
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
    #[inline(always)]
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

    /// Looks at a key's slot, expired or not, makes it the most recent, and changes it. A put then
    /// evicts to fit. Returns false if its entry is larger than the whole budget, which leaves the
    /// key empty.
    #[inline(always)]
    pub fn update(
        &mut self,
        key: &impl Key<E>,
        now: &impl Now,
        owner: &impl Reclaim<E>,
        decide: impl FnOnce(Option<&Slot<E>>) -> Change<E>,
    ) -> bool {
        let digest = key.digest();
        let matches = |held: &Slot<E>| held.digest == digest && key.matches(&held.entry);
        let mut place = self.slots.raw_entry_mut().from_hash(spread(digest), matches);
        let held = match &mut place {
            RawEntryMut::Occupied(found) => {
                found.to_back();
                Some(found.key_mut())
            }
            RawEntryMut::Vacant(_) => None,
        };
        let fits = match decide(held.as_deref()) {
            Change::Keep => return true,
            Change::Postpone(deadline) => {
                if let Some(slot) = held.filter(|slot| slot.expires()) {
                    slot.deadline = deadline.min(f64::MAX);
                    self.deadlines.reschedule(slot.timer, slot.deadline);
                    self.turnover.writes += 1;
                }
                return true;
            }
            Change::Remove => true,
            Change::Put(entry, deadline) => {
                let mut slot = Slot { entry, deadline, digest, timer: 0 };
                let cost = slot.cost();
                if cost <= self.limits.max_bytes {
                    self.bytes += cost;
                    self.turnover.writes += 1;
                    let timer = held.filter(|held| held.expires()).map(|held| held.timer);
                    let spare_timer = self.deadlines.time(&mut slot, timer);
                    match place {
                        RawEntryMut::Occupied(mut found) => {
                            let old = found.replace_key(slot);
                            self.bytes -= old.cost();
                            owner.reclaim(old.entry);
                        }
                        RawEntryMut::Vacant(vacancy) => {
                            vacancy.insert_hashed_nocheck(spread(digest), slot, ());
                            self.nodes = self.nodes.max(self.slots.len());
                        }
                    }
                    spare_timer.into_iter().for_each(|timer| self.stop_timer(timer));
                    self.evict_to(self.limits.max_bytes, now, owner);
                    return true;
                }
                owner.reclaim(slot.entry);
                false
            }
        };
        if let RawEntryMut::Occupied(found) = place {
            let (slot, ()) = found.remove_entry();
            self.turnover.expirations += u64::from(now.has_reached(slot.deadline));
            self.discard(slot, owner);
        }
        fits
    }

    /// Takes time in proportion to the number removed.
    #[inline]
    pub fn remove_expired(&mut self, now: &impl Now, owner: &impl Reclaim<E>) {
        while self.remove_one_expired(now, owner) {}
    }

    /// Removes expired entries, then the least recently used, until `max_bytes` and the entry
    /// limit are met.
    #[inline(always)]
    pub fn evict_to(&mut self, max_bytes: usize, now: &impl Now, owner: &impl Reclaim<E>) {
        while self.bytes() > max_bytes || self.len() > self.limits.max_entries {
            if self.remove_one_expired(now, owner) {
                continue;
            }
            let Some((slot, ())) = self.slots.pop_front() else { return };
            self.turnover.evictions += 1;
            self.discard(slot, owner);
        }
    }

    /// Removes every entry and frees the table. The turnover stays.
    pub fn clear(&mut self, owner: &impl Reclaim<E>) {
        for (slot, ()) in std::mem::take(&mut self.slots) {
            owner.reclaim(slot.entry);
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
    fn remove_one_expired(&mut self, now: &impl Now, owner: &impl Reclaim<E>) -> bool {
        let due = self.deadlines.earliest().filter(|next| now.has_reached(next.deadline));
        let found =
            due.and_then(|due| occupied(&mut self.slots, due.digest, |s| s.owns(due.timer)));
        let Some((slot, ())) = found.map(RawOccupiedEntryMut::remove_entry) else { return false };
        self.turnover.expirations += 1;
        self.discard(slot, owner);
        true
    }

    /// Settles the accounts of a slot that has left the map.
    #[inline(always)]
    fn discard(&mut self, slot: Slot<E>, owner: &impl Reclaim<E>) {
        self.bytes -= slot.cost();
        if slot.expires() {
            self.stop_timer(slot.timer);
        }
        owner.reclaim(slot.entry);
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

impl Deadlines {
    /// Gives a new slot a timer if it expires. Returns the replaced slot's `timer` if it is not reused.
    #[inline(always)]
    fn time<E: Entry>(&mut self, slot: &mut Slot<E>, timer: Option<TimerId>) -> Option<TimerId> {
        if !slot.expires() {
            return timer;
        }
        slot.timer = match timer {
            Some(timer) => {
                self.reschedule(timer, slot.deadline);
                timer
            }
            None => self.add(slot.digest, slot.deadline),
        };
        None
    }
}

#[inline(always)]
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
