//! A table as a copy of a remote store: when a copy may be made, and when it may be served.
//! Leases are measured in uptime, which no test helper moves.

use std::cell::Cell;
use std::hash::BuildHasher;

use super::{Found, Operations};
use crate::{Change, Flags, Now, OwnedRecord, Purpose, Table, Total};

/// Keys share this many change counters. A collision only costs a fill.
const STRIPES: usize = 4096;

pub struct Leases {
    /// Nothing is served after this uptime.
    trusted_until: Cell<f64>,
    resets: Cell<u64>,
    changes: Box<[Cell<u64>]>,
    hashing: foldhash::fast::RandomState,
}

impl Default for Leases {
    fn default() -> Self {
        Self {
            trusted_until: Cell::new(0.0),
            resets: Cell::new(0),
            changes: (0..STRIPES).map(|_| Cell::new(0)).collect(),
            hashing: Default::default(),
        }
    }
}

impl Leases {
    pub fn trust_until(&self, uptime: f64) {
        self.trusted_until.set(uptime);
    }

    /// It differs after anything that may have outdated the key.
    pub fn token(&self, key: &[u8]) -> u64 {
        self.resets.get() + self.stripe(key).get()
    }

    fn stripe(&self, key: &[u8]) -> &Cell<u64> {
        &self.changes[self.hashing.hash_one(key) as usize % STRIPES]
    }
}

impl<O: Copy + PartialEq> Found<'_, O> {
    /// Whether this copy answers a read, its lease aside. A request goes on using what it has seen.
    #[inline(always)]
    pub fn serves(&self, is_raw: bool, now: &impl Now) -> bool {
        self.record().flags().has(Flags::RAW) == is_raw && !now.has_reached(self.deadline)
    }
}

impl<T: Table> Operations<T> {
    /// A copy that may be served, of any version.
    #[inline(always)]
    pub fn find_copy<'s>(
        &self,
        leases: &Leases,
        key: &[u8],
        is_raw: bool,
        (now, uptime): (&impl Now, f64),
        scratch: &'s mut Vec<u8>,
    ) -> Option<Found<'s, T::Object>> {
        if uptime >= leases.trusted_until.get() {
            return None;
        }
        let found = self.table.read(key, |held| held.map(|held| Found::take(held, scratch)))?;
        (uptime < found.record().lease() && found.serves(is_raw, now)).then_some(())?;
        self.profile_read(key, true, now);
        Some(found)
    }

    #[inline(always)]
    pub fn count_local_hits(&self, hits: u64) {
        self.table.add(Total::LocalHits, hits);
    }

    /// Keeps a record that `finish_leased` made, unless its key may have changed
    /// since `token` was taken. A notice can overtake the reply that it outdates.
    pub fn fill(
        &self,
        leases: &Leases,
        (key, token): (&[u8], Option<u64>),
        record: OwnedRecord,
        handle: Option<T::Handle>,
        deadline: f64,
        now: &impl Now,
    ) {
        self.profile_read(key, false, now);
        self.table.update(key, Purpose::Tidy, handle, now, |_| {
            if token == Some(leases.token(key)) {
                Change::Put(record, deadline)
            } else {
                Change::Keep
            }
        });
        self.profile_change(key, now);
    }

    /// Returns whether there was a copy.
    pub fn invalidate(&self, leases: &Leases, key: &[u8]) -> bool {
        let stripe = leases.stripe(key);
        stripe.set(stripe.get() + 1);
        self.remove(key, &f64::NEG_INFINITY)
    }

    /// Returns how many copies there were.
    pub fn invalidate_all(&self, leases: &Leases) -> usize {
        leases.resets.set(leases.resets.get() + 1);
        let count = self.table.stats().entries;
        self.clear();
        count
    }
}
