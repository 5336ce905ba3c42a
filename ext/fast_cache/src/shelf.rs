//! An engine made fit to live inside a Ruby object: locked, and known to the garbage collector.

use std::cell::Cell;

use fast_cache_engine::{Engine, Entry, Limits, Reclaim};
use magnus::gc::Marker;
use magnus::typed_data::Writebarrier;
use magnus::{Error, RHash, Value};
use parking_lot::{Mutex, MutexGuard};

use crate::raw;
use crate::roots::{Page, PendingBarrier, Root, Roots};

/// Growth is reported to the garbage collector in steps of at least this many bytes.
const REPORT_STEP: usize = 256 * 1024;

pub type Locked<'a, E> = MutexGuard<'a, Engine<E, Roots>>;

pub struct Shelf<E> {
    engine: Mutex<Engine<E, Roots>>,
    reported_bytes: Cell<usize>,
}

impl<E: Entry> Shelf<E>
where
    Roots: Reclaim<E>,
{
    pub fn new(limits: Limits) -> Self {
        Self {
            engine: Mutex::new(Engine::new(limits, Roots::default())),
            reported_bytes: Cell::new(0),
        }
    }

    /// No Ruby code may run and no Ruby object may be allocated until the guard is dropped.
    #[inline(always)]
    pub fn lock(&self) -> Locked<'_, E> {
        self.engine.lock()
    }

    /// Unlocks after a write, and tells Ruby of memory it cannot see, so that it collects a large
    /// cache soon after the program drops it.
    #[inline]
    pub fn unlock_after_write(&self, engine: Locked<'_, E>) {
        self.unlock(engine, || ());
    }

    /// The report can start a collection, so barriers go in `before_report`.
    #[inline(always)]
    fn unlock(&self, engine: Locked<'_, E>, before_report: impl FnOnce()) {
        let bytes = engine.bytes();
        drop(engine);
        before_report();
        let change = bytes.wrapping_sub(self.reported_bytes.get()) as isize;
        if change.unsigned_abs() >= REPORT_STEP {
            self.reported_bytes.set(bytes);
            raw::ruby().gc_adjust_memory_usage(change);
        }
    }

    /// Runs `write` under the lock, with a root for each of `values` that it must hand to the engine.
    /// `owner` is the Ruby object that contains this shelf. No Ruby code runs.
    #[inline(always)]
    pub fn write_rooted<const N: usize, T>(
        &self,
        owner: &impl Writebarrier,
        values: [Value; N],
        write: impl FnOnce(&mut Engine<E, Roots>, [Root; N]) -> T,
    ) -> T {
        let mut engine = self.lock();
        if !engine.reclaimer.has_room(&values) {
            drop(engine);
            self.add_page(owner);
            engine = self.lock();
        }
        let (mut roots, mut barriers) = ([Root::NIL; N], [PendingBarrier::NONE; N]);
        for index in 0..N {
            (roots[index], barriers[index]) = engine.reclaimer.hold(values[index]);
        }
        let result = write(&mut engine, roots);
        self.unlock(engine, || barriers.iter().for_each(PendingBarrier::run));
        result
    }

    #[cold]
    fn add_page(&self, owner: &impl Writebarrier) {
        let page = Page::allocate(&raw::ruby());
        self.lock().reclaimer.add_page(page);
        owner.writebarrier(page);
    }

    pub fn clear(&self) {
        let mut engine = self.lock();
        engine.clear();
        engine.reclaimer.trim();
        self.unlock_after_write(engine);
    }

    /// The engine's running totals and its number of entries, by name.
    pub fn stats(&self) -> Result<RHash, Error> {
        let (stats, entries) = {
            let engine = self.lock();
            (engine.stats, engine.len() as u64)
        };
        let ruby = raw::ruby();
        let hash = ruby.hash_new();
        let lookups = stats.hits + stats.misses;
        hash.aset(ruby.sym_new("hits"), stats.hits)?;
        hash.aset(ruby.sym_new("misses"), stats.misses)?;
        hash.aset(ruby.sym_new("hit_rate"), stats.hits as f64 / lookups.max(1) as f64)?;
        hash.aset(ruby.sym_new("writes"), stats.writes)?;
        hash.aset(ruby.sym_new("evictions"), stats.evictions)?;
        hash.aset(ruby.sym_new("expirations"), stats.expirations)?;
        hash.aset(ruby.sym_new("entries"), entries)?;
        Ok(hash)
    }

    pub fn reset_stats(&self) {
        self.lock().stats = Default::default();
    }

    pub fn mark(&self, marker: &Marker) {
        self.lock().reclaimer.mark(marker);
    }
}
