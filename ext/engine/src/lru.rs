//! A bounded map with least-recently-used eviction and a deadline per entry.
//!
//! Its user picks the entry type (a key and a value, laid out as it likes), and says how a lookup
//! key matches one.

mod blocks;
mod deadlines;
mod shard;
mod shards;
mod slot;

use self::deadlines::{Deadlines, TimerId};
use self::shard::{Occupied, Place, Shard, bytes_per_slot};
use self::shards::{SPLIT_AT, Shards};
pub use self::slot::Slot;
use self::slot::spread;
use crate::{Change, Now};

/// A shard may have one spare node in this many after making room, or after any other removal, which
/// leaves room in the budget.
const SPARE_SHARE_WHEN_FULL: usize = 8;
const SPARE_SHARE: usize = 2;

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

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub max_bytes: usize,
    pub max_entries: usize,
}

impl Limits {
    fn feasible(self) -> Self {
        Self {
            // Halved so that adding the cost of one more entry cannot overflow.
            max_bytes: self.max_bytes.min(usize::MAX / 2),
            max_entries: self.max_entries.min(Deadlines::MAX_TIMERS),
        }
    }
}

pub struct Lru<E> {
    shards: Shards<E>,
    deadlines: Deadlines,
    limits: Limits,
    len: usize,
    /// The sum of every slot's cost.
    bytes: usize,
    pub turnover: Turnover,
}

impl<E: Entry> Lru<E> {
    pub fn new(limits: Limits) -> Self {
        Self {
            shards: Shards::default(),
            deadlines: Deadlines::new(),
            limits: limits.feasible(),
            len: 0,
            bytes: 0,
            turnover: Turnover::default(),
        }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn limits(&self) -> Limits {
        self.limits
    }

    /// Evicts what no longer fits.
    pub fn set_limits(&mut self, limits: Limits, now: &impl Now, owner: &impl Reclaim<E>) {
        self.limits = limits.feasible();
        self.evict_to(self.limits.max_bytes, now, owner);
    }

    /// The bytes counted against the budget.
    #[inline]
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// The bytes held: the budget's count, with the real size of both indexes and the spare nodes.
    pub fn allocated_bytes(&self) -> usize {
        let shares = self.len * bytes_per_slot::<E>() + self.deadlines.budgeted_bytes();
        let shards: usize = self.shards.iter().map(Shard::allocated_bytes).sum();
        self.bytes - shares + shards + self.deadlines.allocated_bytes()
    }

    /// Every slot. [`Slot::last_use`] puts them in order.
    pub fn iter(&self) -> impl Iterator<Item = &Slot<E>> {
        self.shards().flatten()
    }

    /// The same, by shard. A key stays in its shard once there are several.
    pub fn shards(&self) -> impl Iterator<Item = impl Iterator<Item = &Slot<E>>> {
        self.shards.iter().map(|shard| shard.slots.keys())
    }

    /// Finds a slot, expired or not, and makes it the most recent.
    #[inline(always)]
    pub fn get(&mut self, key: &impl Key<E>) -> Option<&Slot<E>> {
        let (digest, this_use) = (key.digest(), self.shards.next_use());
        let mut found =
            self.shards.of_mut(digest).occupied(digest, |slot| key.matches(&slot.entry))?;
        found.to_back();
        let slot = found.into_key();
        slot.last_use = this_use;
        Some(slot)
    }

    /// Finds a slot, expired or not, and leaves its recency alone.
    #[inline]
    pub fn peek(&self, key: &impl Key<E>) -> Option<&Slot<E>> {
        let digest = key.digest();
        let matches = |slot: &Slot<E>| slot.digest == digest && key.matches(&slot.entry);
        self.shards
            .of(digest)
            .slots
            .raw_entry()
            .from_hash(spread(digest), matches)
            .map(|(slot, ())| slot)
    }

    /// Looks at a key's slot, expired or not, makes it the most recent, and changes it. A put then
    /// evicts to fit. Returns false if its entry is larger than the whole budget, or memory has run
    /// out, which leaves the key empty.
    #[inline(always)]
    pub fn update(
        &mut self,
        key: &impl Key<E>,
        now: &impl Now,
        owner: &impl Reclaim<E>,
        decide: impl FnOnce(Option<&mut Slot<E>>) -> Change<E>,
    ) -> bool {
        let (digest, last_use) = (key.digest(), self.shards.next_use());
        let shard = self.shards.of_mut(digest);
        let has_memory = shard.reserve_one();
        let mut place = shard.place(digest, |held| key.matches(&held.entry));
        let mut held = match &mut place {
            Place::Occupied(found) => {
                found.to_back();
                found.key_mut().last_use = last_use;
                Some(found.key_mut())
            }
            Place::Vacant(_) => None,
        };
        let fits = match decide(held.as_deref_mut()) {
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
                let mut slot = Slot { entry, deadline, last_use, digest, timer: 0 };
                let cost = slot.cost();
                if cost <= self.limits.max_bytes && has_memory {
                    self.bytes += cost;
                    self.turnover.writes += 1;
                    let timer = held.filter(|held| held.expires()).map(|held| held.timer);
                    let spare_timer = self.deadlines.time(&mut slot, timer);
                    match place {
                        Place::Occupied(mut found) => {
                            let old = found.replace_key(slot);
                            self.bytes -= old.cost();
                            owner.reclaim(old.entry);
                        }
                        Place::Vacant(vacancy) => {
                            vacancy.insert_hashed_nocheck(spread(digest), slot, ());
                            self.count_new_slot(digest);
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
        if let Place::Occupied(found) = place {
            let (slot, ()) = found.remove_entry();
            self.turnover.expirations += u64::from(now.has_reached(slot.deadline));
            self.discard(slot, SPARE_SHARE, owner);
        }
        fits
    }

    /// Takes time in proportion to the number removed.
    #[inline]
    pub fn remove_expired(&mut self, now: &impl Now, owner: &impl Reclaim<E>) {
        while let Some(slot) = self.take_expired(now) {
            self.discard(slot, SPARE_SHARE, owner);
        }
    }

    /// Removes expired entries, then the least recently used, until `max_bytes` and the entry
    /// limit are met.
    #[inline(always)]
    pub fn evict_to(&mut self, max_bytes: usize, now: &impl Now, owner: &impl Reclaim<E>) {
        while self.bytes > max_bytes || self.len > self.limits.max_entries {
            let slot = match self.take_expired(now) {
                Some(slot) => slot,
                None => {
                    self.turnover.evictions += 1;
                    self.shards.pop_least_recent().expect("what is counted is held")
                }
            };
            self.discard(slot, SPARE_SHARE_WHEN_FULL, owner);
        }
    }

    /// Removes every entry and frees the table. The turnover stays.
    pub fn clear(&mut self, owner: &impl Reclaim<E>) {
        std::mem::take(&mut self.shards).into_slots().for_each(|slot| owner.reclaim(slot.entry));
        self.deadlines = Deadlines::new();
        (self.len, self.bytes) = (0, 0);
    }

    /// Panics unless the lists, the tables, the TTL index and the budget agree. For tests.
    pub fn validate(&self) {
        assert_eq!(self.iter().count(), self.len);
        assert_eq!(self.iter().map(Slot::cost).sum::<usize>(), self.bytes);
        assert!(self.bytes <= self.limits.max_bytes && self.len <= self.limits.max_entries);
        assert!(self.iter().all(|slot| self.shards.of(slot.digest).slots.contains_key(slot)));
        assert!(
            self.shards.iter().all(|shard| shard.slots.keys().is_sorted_by_key(Slot::last_use))
        );
        let expiring = self.iter().filter(|slot| slot.expires());
        self.deadlines.validate(expiring.map(|slot| (slot.timer, slot.digest, slot.deadline)));
    }

    #[inline(always)]
    fn count_new_slot(&mut self, digest: u32) {
        self.len += 1;
        let shard = self.shards.of_mut(digest);
        shard.count_nodes();
        shard.limit_spare_nodes(SPARE_SHARE_WHEN_FULL);
        if self.len == SPLIT_AT {
            self.shards.split();
        }
    }

    #[inline(always)]
    fn take_expired(&mut self, now: &impl Now) -> Option<Slot<E>> {
        let due = self.deadlines.earliest().filter(|next| now.has_reached(next.deadline))?;
        let (slot, ()) = self.owner_of(due.digest, due.timer)?.remove_entry();
        self.turnover.expirations += 1;
        Some(slot)
    }

    /// Settles the accounts of a slot that has left its shard.
    #[inline(always)]
    fn discard(&mut self, slot: Slot<E>, spare_share: usize, owner: &impl Reclaim<E>) {
        self.len -= 1;
        self.bytes -= slot.cost();
        if slot.expires() {
            self.stop_timer(slot.timer);
        }
        self.shards.of_mut(slot.digest).limit_spare_nodes(spare_share);
        owner.reclaim(slot.entry);
    }

    #[inline(always)]
    fn stop_timer(&mut self, timer: TimerId) {
        let Some(moved) = self.deadlines.remove(timer) else { return };
        if let Some(mut owner) = self.owner_of(moved.digest, moved.from) {
            owner.key_mut().timer = timer;
        }
    }

    #[inline(always)]
    fn owner_of(&mut self, digest: u32, timer: TimerId) -> Option<Occupied<'_, E>> {
        self.shards.of_mut(digest).occupied(digest, |slot| slot.owns(timer))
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
