//! Every rule of the store: expiry, versions, the race window, counters, conditional writes, leases
//! and the counting of hits. Both of the store's paths and the remote tier come here.
//!
//! A `load` closure turns a record into a value. It runs with no lock held, and may call back.

mod found;
mod leases;
mod profiling;
mod reads;
mod usage;
mod writes;

pub use found::Found;
pub use leases::Leases;
pub use profiling::{Profile, ReadsRow};
pub use reads::Misses;
pub use usage::{Usage, UsageRow};
pub use writes::{Condition, Counted, Written};

use fast_cache_formats::buffer::{OutOfMemory, boxed};

use crate::{Flags, Held, Now, Profiler, Record, Table};

/// What a call asks for. An empty version is none.
#[derive(Clone, Copy, Debug)]
pub struct Lookup<'a> {
    pub key: &'a [u8],
    pub version: &'a [u8],
}

impl Lookup<'_> {
    /// Versions disagree only when there are two.
    #[inline(always)]
    pub fn agrees_with(self, record: Record) -> bool {
        self.version.is_empty() || record.version().is_empty() || record.version() == self.version
    }

    #[inline(always)]
    fn is_answered_by<O>(self, held: &Held<O>, now: &impl Now) -> bool {
        self.agrees_with(held.record) && !now.has_reached(held.deadline)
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

    /// Copies of the keys that start with `prefix`.
    pub fn keys_under(&self, prefix: &[u8]) -> Result<Vec<Box<[u8]>>, OutOfMemory> {
        self.keys_where(|held| held.record.key().starts_with(prefix))
    }

    pub fn expired_keys(&self, now: &impl Now) -> Result<Vec<Box<[u8]>>, OutOfMemory> {
        self.keys_where(|held| now.has_reached(held.deadline))
    }

    /// Removes the shared objects that reloading code may have outdated. Copies need no such care.
    pub fn remove_objects_with_classes(&self) -> Result<(), OutOfMemory> {
        let is_outdated =
            |held: &Held<_>| held.object.is_some() && held.record.flags().has(Flags::CLASSES);
        self.keys_where(is_outdated)?
            .iter()
            .for_each(|key| _ = self.remove(key, &f64::NEG_INFINITY));
        Ok(())
    }

    fn keys_where(
        &self,
        is_wanted: impl Fn(&Held<T::Object>) -> bool,
    ) -> Result<Vec<Box<[u8]>>, OutOfMemory> {
        let mut keys = Some(Vec::new());
        self.table.scan(|held| {
            if is_wanted(&held) {
                keys = keys.take().and_then(|mut keys| {
                    keys.try_reserve(1).ok()?;
                    keys.push(boxed(&[held.record.key()])?);
                    Some(keys)
                });
            }
        });
        keys.ok_or(OutOfMemory)
    }
}
