//! One process's table: exact LRU order, behind a lock.

use std::cell::Cell;
use std::hash::{BuildHasher, Hasher};
use std::sync::atomic::AtomicU64;

use parking_lot::Mutex;

use crate::lru::{Entry, Key, Limits, Lru, Reclaim, Slot};
use crate::{
    Change, Cursor, Flags, Held, Interrupted, Now, OwnedRecord, Purpose, Role, Stats, Table, Total,
    Updated,
};

/// Keeps alive the values that records hold by reference. It is called under the table's lock.
pub trait Keeper {
    type Object: Copy + PartialEq;
    type Handle;

    /// What keeping one object takes, beyond the object.
    const BYTES_PER_HANDLE: usize;

    fn object(&self, handle: &Self::Handle) -> Self::Object;
    fn release(&self, handle: Self::Handle);
}

struct Stored<K: Keeper> {
    record: OwnedRecord,
    handle: Option<K::Handle>,
}

impl<K: Keeper> Entry for Stored<K> {
    #[inline(always)]
    fn weight(&self) -> usize {
        let own = self.record.allocated_bytes();
        if !self.record.record().flags().has(Flags::OBJECT) {
            return own;
        }
        self.record.record().object_size().saturating_add(own + K::BYTES_PER_HANDLE)
    }
}

struct HashedKey<'a> {
    key: &'a [u8],
    digest: u32,
}

impl<K: Keeper> Key<Stored<K>> for HashedKey<'_> {
    #[inline(always)]
    fn digest(&self) -> u32 {
        self.digest
    }

    #[inline(always)]
    fn matches(&self, stored: &Stored<K>) -> bool {
        stored.record.record().key() == self.key
    }
}

pub struct PrivateTable<K: Keeper> {
    lru: Mutex<Lru<Stored<K>>>,
    hashing: foldhash::fast::RandomState,
    totals: [Cell<u64>; Total::COUNT],
    /// The LRU's own count, which can then be read without the lock.
    bytes: Cell<usize>,
    max_bytes: usize,
    keeper: K,
}

impl<K: Keeper> Reclaim<Stored<K>> for PrivateTable<K> {
    #[inline(always)]
    fn reclaim(&self, stored: Stored<K>) {
        stored.handle.into_iter().for_each(|handle| self.keeper.release(handle));
    }
}

impl<K: Keeper> PrivateTable<K> {
    pub fn new(limits: Limits, keeper: K) -> Self {
        Self {
            lru: Mutex::new(Lru::new(limits)),
            hashing: Default::default(),
            totals: Default::default(),
            bytes: Cell::new(0),
            max_bytes: limits.max_bytes,
            keeper,
        }
    }

    #[inline(always)]
    pub fn keeper(&self) -> &K {
        &self.keeper
    }

    /// The bytes counted against the budget.
    #[inline(always)]
    pub fn bytes(&self) -> usize {
        self.bytes.get()
    }

    pub fn allocated_bytes(&self) -> usize {
        self.lru.lock().allocated_bytes()
    }

    #[inline(always)]
    fn hashed<'a>(&self, key: &'a [u8]) -> HashedKey<'a> {
        let mut hasher = self.hashing.build_hasher();
        hasher.write(key);
        let hash = hasher.finish();
        HashedKey { key, digest: (hash ^ (hash >> 32)) as u32 }
    }

    #[inline(always)]
    fn held<'a>(&self, slot: &'a Slot<Stored<K>>) -> Held<'a, K::Object> {
        let Stored { record, handle } = slot.entry();
        Held {
            record: record.record(),
            deadline: slot.deadline(),
            object: handle.as_ref().map(|handle| self.keeper.object(handle)),
            cost: slot.cost(),
            owned: record.is_cheap_to_clone().then_some(record),
        }
    }

    #[inline(always)]
    fn change<R>(&self, change: impl FnOnce(&mut Lru<Stored<K>>) -> R) -> R {
        let mut lru = self.lru.lock();
        let result = change(&mut lru);
        self.bytes.set(lru.bytes());
        result
    }
}

impl<K: Keeper> Table for PrivateTable<K> {
    type Object = K::Object;
    type Handle = K::Handle;

    #[inline(always)]
    fn read<R>(&self, key: &[u8], look: impl FnOnce(Option<Held<K::Object>>) -> R) -> R {
        let key = self.hashed(key);
        look(self.lru.lock().get(&key).map(|slot| self.held(slot)))
    }

    #[inline(always)]
    fn update(
        &self,
        key: &[u8],
        purpose: Purpose,
        mut handle: Option<K::Handle>,
        now: &impl Now,
        decide: impl FnOnce(Option<Held<K::Object>>) -> Change<OwnedRecord>,
    ) -> Result<Updated, Interrupted> {
        let key = self.hashed(key);
        let fits = self.change(
            #[inline(always)]
            |lru| {
                let writes = lru.turnover.writes;
                let fits = lru.update(
                    &key,
                    now,
                    self,
                    #[inline(always)]
                    |slot| match decide(slot.as_deref().map(|slot| self.held(slot))) {
                        Change::Put(record, deadline) => {
                            if purpose == Purpose::Lease
                                && record.record().flags().has(Flags::OBJECT)
                            {
                                handle = slot.and_then(|slot| slot.entry_mut().handle.take());
                            }
                            Change::Put(Stored { record, handle: handle.take() }, deadline)
                        }
                        Change::Keep => Change::Keep,
                        Change::Postpone(deadline) => Change::Postpone(deadline),
                        Change::Remove => Change::Remove,
                    },
                );
                if purpose == Purpose::Lease {
                    lru.turnover.writes = writes;
                }
                fits
            },
        );
        handle.into_iter().for_each(|unused| self.keeper.release(unused));
        Ok(if fits { Updated::Done } else { Updated::TooLarge })
    }

    #[inline(always)]
    fn remove(&self, key: &[u8], now: &impl Now) -> Option<Role> {
        let mut role = None;
        _ = self.update(key, Purpose::Overwrite, None, now, |held| {
            role = held.map(|held| held.record.role());
            Change::Remove
        });
        role
    }

    fn peek<R>(&self, key: &[u8], look: impl FnOnce(Option<Held<K::Object>>) -> R) -> R {
        look(self.lru.lock().peek(&self.hashed(key)).map(|slot| self.held(slot)))
    }

    fn footprint(&self, key: &[u8]) -> Option<(usize, f64)> {
        self.lru.lock().peek(&self.hashed(key)).map(|slot| (slot.cost(), slot.deadline()))
    }

    fn with_profile<R>(&self, own: &[AtomicU64], work: impl FnOnce(&[AtomicU64], usize) -> R) -> R {
        work(own, self.max_bytes)
    }

    #[inline(always)]
    fn max_record_bytes(&self) -> usize {
        self.max_bytes
    }

    /// A shard's order changes with every read, so it stops only between two.
    fn scan(&self, from: Cursor, mut visit: impl FnMut(Held<K::Object>) -> bool) -> Option<Cursor> {
        let lru = self.lru.lock();
        let mut shards = lru.shards().enumerate().skip(from.place);
        let mut goes_on = true;
        while goes_on {
            shards.next()?.1.for_each(|slot| goes_on &= visit(self.held(slot)));
        }
        shards.next().map(|(place, _)| Cursor { place, ..from })
    }

    fn evict_to(&self, max_bytes: usize, now: f64) {
        self.change(|lru| {
            lru.remove_expired(&now, self);
            lru.evict_to(max_bytes, &now, self);
        });
    }

    fn clear(&self) {
        self.change(|lru| lru.clear(self));
    }

    #[inline(always)]
    fn add(&self, total: Total, amount: u64) {
        let total = &self.totals[total as usize];
        total.set(total.get() + amount);
    }

    fn stats(&self) -> Stats {
        let lru = self.lru.lock();
        Stats {
            totals: self.totals.each_ref().map(Cell::get),
            turnover: lru.turnover,
            entries: lru.len(),
            bytes: lru.bytes(),
            max_bytes: lru.limits().max_bytes,
        }
    }

    fn reset_totals(&self) {
        self.totals.iter().for_each(|total| total.set(0));
        self.lru.lock().turnover = Default::default();
    }
}
