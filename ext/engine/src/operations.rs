//! Every rule of the store: expiry, versions, the race window, counters, conditional writes, leases
//! and the counting of hits. Both of the store's paths come here, with or without a remote.
//!
//! A `load` closure turns a record into a value. It runs with no lock held, and may call back.

mod copies;
mod found;
mod keys;
mod leases;
mod profiling;
mod reads;
mod tags;
mod usage;
mod writes;

pub use copies::ReadPolicy;
pub use found::Found;
pub use keys::Batch;
pub use leases::Leased;
pub use profiling::{Profile, ReadsRow};
pub use reads::{Misses, race_deadline};
pub use usage::{Usage, UsageRow};
pub use writes::{Condition, Counted, Written};

use crate::{Held, Now, Profiler, Record, Role, Table, Tags};

/// What a call asks for. An empty version is none.
#[derive(Clone, Copy, Debug)]
pub struct Lookup<'a> {
    pub key: &'a [u8],
    pub version: &'a [u8],
    /// Those that the entry must have, whatever their versions.
    pub tags: Tags<'a>,
    /// With this, only copies of a remote's entries are shown. Without it, none are.
    pub copies: Option<&'a ReadPolicy>,
    /// Whether an entry that is kept as a stale value will do.
    pub takes_stale: bool,
}

impl<'a> Lookup<'a> {
    #[inline(always)]
    pub fn new(key: &'a [u8], version: &'a [u8]) -> Self {
        Self { key, version, tags: Tags::default(), copies: None, takes_stale: false }
    }

    /// Versions disagree only when there are two.
    #[inline(always)]
    pub fn agrees_with(self, record: Record) -> bool {
        (self.version.is_empty() || record.version().is_empty() || record.version() == self.version)
            && (self.tags.is_empty() || self.tags.iter().all(|(tag, _)| record.tags().has(tag)))
    }
}

pub struct Operations<T> {
    table: T,
    profiler: Option<Box<Profiler>>,
}

impl<T: Table> Operations<T> {
    pub fn new(table: T) -> Self {
        Self { table, profiler: None }
    }

    pub fn profiled_by(self, profiler: Option<Profiler>) -> Self {
        Self { profiler: profiler.map(Box::new), ..self }
    }

    pub fn clear(&self) {
        self.table.clear();
        self.note_cleared();
    }

    /// Call this after removing many entries from the table itself.
    pub fn note_cleared(&self) {
        self.profiler.iter().for_each(|profiler| profiler.cleared(&self.table));
    }

    pub fn reset_totals(&self) {
        self.table.reset_totals();
        self.profiler.iter().for_each(|profiler| profiler.reset(&self.table));
    }

    /// For what involves no rule, such as its totals.
    #[inline(always)]
    pub fn table(&self) -> &T {
        &self.table
    }

    /// Whether a read may be shown this record, whatever its version. An entry may have expired.
    #[inline(always)]
    fn shows(&self, lookup: Lookup, held: &Held<T::Object>, now: &impl Now) -> bool {
        match held.record.role() {
            Role::Entry | Role::Leased => {
                let is_stale = || held.record.fresh_until().is_some_and(|at| now.has_reached(at));
                lookup.copies.is_none()
                    && (!held.record.is_extended() || lookup.takes_stale || !is_stale())
            }
            Role::Copy => lookup.copies.is_some_and(|policy| policy.is_met_by(held, now)),
            Role::Placeholder => false,
        }
    }

    /// What a hit is, but for whether its tags hold, which cannot be looked at while the record is held.
    #[inline(always)]
    fn answers(&self, lookup: Lookup, held: &Held<T::Object>, now: &impl Now) -> bool {
        self.shows(lookup, held, now)
            && lookup.agrees_with(held.record)
            && !now.has_reached(held.deadline)
    }
}
