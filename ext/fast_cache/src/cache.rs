//! The native half of `FastCache::Cache`: any keys, and values by reference.

mod pair;
mod probe;

use std::cell::Cell;

use fast_cache_engine::lru::{Limits, Lru, Slot};
use fast_cache_engine::{Change, NEVER, Now};
use fast_cache_formats::buffer::OutOfMemory;
use magnus::gc::Marker;
use magnus::value::{LazyId, ReprValue};
use magnus::{
    DataTypeFunctions, Error, Module, Object, RArray, RHash, RModule, RString, Ruby, TypedData,
    Value, function, method,
};
use parking_lot::Mutex;

use self::pair::{Member, Pair};
use self::probe::Probe;
use crate::ruby::clock::Clock;
use crate::ruby::forks::LastProcess;
use crate::ruby::roots::{Owner, Roots};
use crate::ruby::{self, Kind, ReleasePages, ReportedBytes, This};
use crate::totals;

#[derive(TypedData)]
#[magnus(class = "FastCache::Native::ObjectTable", free_immediately, mark, size, wb_protected)]
struct ObjectTable {
    lru: Mutex<Lru<Pair>>,
    roots: Roots,
    reported: ReportedBytes,
    hits: Cell<u64>,
    misses: Cell<u64>,
    expire_interval: usize,
    operations_until_sweep: Cell<usize>,
    /// While this holds, a write need not look for keys that only `eql?` can judge.
    keys_are_plain: Cell<bool>,
    process: LastProcess,
    /// Dropped last.
    _release: ReleasePages,
}

impl DataTypeFunctions for ObjectTable {
    fn mark(&self, marker: &Marker) {
        self.roots.mark(marker);
    }

    fn size(&self) -> usize {
        size_of::<Self>() + self.lru.lock().allocated_bytes()
    }
}

// SAFETY: `mark` is just above.
#[allow(unsafe_code)]
unsafe impl Owner for ObjectTable {
    #[inline(always)]
    fn roots(&self) -> &Roots {
        &self.roots
    }
}

impl ObjectTable {
    fn new(max_entries: usize, expire_interval: usize) -> Self {
        Self {
            lru: Mutex::new(Lru::new(Limits { max_bytes: usize::MAX, max_entries })),
            roots: Roots::default(),
            reported: ReportedBytes::default(),
            hits: Cell::new(0),
            misses: Cell::new(0),
            expire_interval,
            operations_until_sweep: Cell::new(expire_interval),
            keys_are_plain: Cell::new(true),
            process: LastProcess::default(),
            _release: ReleasePages,
        }
    }

    #[inline(always)]
    fn count_operation(&self, clock: Clock) {
        let remaining = self.operations_until_sweep.get().saturating_sub(1);
        self.operations_until_sweep.set(if remaining == 0 {
            self.expire_interval
        } else {
            remaining
        });
        if remaining == 0 {
            self.lru.lock().remove_expired(&clock, &self.roots);
        }
    }

    #[inline(always)]
    fn live_value(probe: &Probe, slot: &Slot<Pair>, clock: Clock) -> Option<Value> {
        (!clock.has_reached(slot.deadline())).then(|| slot.entry().value.get(&probe.vm()))
    }

    /// One operation, which refreshes the entry and counts as a hit or a miss.
    fn get(this: This<Self>, key: Value, default: Value) -> Result<Value, Error> {
        let clock = this.begin()?;
        this.count_operation(clock);
        let mut probe = Probe::new(key)?;
        loop {
            let mut lru = this.lru.lock();
            match lru.get(&probe).map(|slot| Self::live_value(&probe, slot, clock)) {
                Some(Some(value)) => {
                    this.hits.set(this.hits.get() + 1);
                    return Ok(value);
                }
                Some(None) => this.remove(&mut lru, &probe, clock),
                None if probe.is_sure() => {}
                None => {
                    drop(lru);
                    probe.judge()?;
                    continue;
                }
            }
            this.misses.set(this.misses.get() + 1);
            return Ok(default);
        }
    }

    /// A look that changes nothing.
    fn peek(this: This<Self>, key: Value, default: Value) -> Result<Value, Error> {
        let clock = this.begin()?;
        let mut probe = Probe::new(key)?;
        let lru = probe.lock(&this.lru)?;
        Ok(lru
            .peek(&probe)
            .and_then(|slot| Self::live_value(&probe, slot, clock))
            .unwrap_or(default))
    }

    /// One operation.
    fn store(this: This<Self>, key: Value, value: Value, ttl: Value) -> Result<Value, Error> {
        this.count_operation(this.begin()?);
        Self::fill(this, key, value, ttl)
    }

    /// The second half of a `fetch`, which is not another operation.
    fn fill(this: This<Self>, key: Value, value: Value, ttl: Value) -> Result<Value, Error> {
        let (deadline, clock) = this.begin()?.after(ruby::float(ttl));
        Self::insert(&this, &this.sure_probe(key)?, value, deadline, clock)?;
        Ok(value)
    }

    /// The same, unless the `FastCache::SingleFlight::ObjectLease` has ended.
    fn fill_leased(
        this: This<Self>,
        key: Value,
        value: Value,
        ttl: Value,
        lease: Value,
    ) -> Result<Value, Error> {
        static HELD: LazyId = LazyId::new("@held");
        let (deadline, clock) = this.begin()?.after(ruby::float(ttl));
        let probe = this.sure_probe(key)?;
        // Read from the variable, so that no other thread runs between this and the write.
        if ruby::instance_variable(lease, ruby::id(&probe.vm(), &HELD)).to_bool() {
            Self::insert(&this, &probe, value, deadline, clock)?;
        }
        Ok(value)
    }

    fn restore(
        this: This<Self>,
        key: Value,
        value: Value,
        deadline: Option<f64>,
    ) -> Result<(), Error> {
        let clock = this.begin()?;
        Self::insert(&this, &this.sure_probe(key)?, value, deadline.unwrap_or(NEVER), clock)
    }

    /// Stores `value` if the key holds `expected`, where nil is nothing. Returns whether it did.
    fn replace(this: This<Self>, key: Value, expected: Value, value: Value) -> Result<bool, Error> {
        let probe = this.sure_probe(key)?;
        let held = this.lru.lock().peek(&probe).map(|slot| slot.entry().value.get(&probe.vm()));
        let is_expected = held.map_or(expected.is_nil(), |held| ruby::same(held, expected));
        if is_expected {
            Self::insert(&this, &probe, value, NEVER, Clock::System)?;
        }
        Ok(is_expected)
    }

    /// A probe to write with. It stays sure of its entry until Ruby code next runs.
    #[inline(always)]
    fn sure_probe(&self, key: Value) -> Result<Probe, Error> {
        let mut probe = Probe::new(unchanging(key)?)?;
        if !(probe.is_plain() && self.keys_are_plain.get()) {
            self.keys_are_plain.set(false);
            drop(probe.lock(&self.lru)?);
        }
        Ok(probe)
    }

    #[inline(always)]
    fn insert(
        this: &This<Self>,
        probe: &Probe,
        value: Value,
        deadline: f64,
        clock: Clock,
    ) -> Result<(), Error> {
        let key = Member::new(probe.key(), this.0)?;
        let pair = match Member::new(value, this.0) {
            Ok(value) => Pair { key, value, hash: probe.hash() },
            Err(error) => {
                key.release(&this.roots);
                return Err(error);
            }
        };
        let mut lru = this.lru.lock();
        let is_stored = lru.update(
            probe,
            &clock,
            &this.roots,
            #[inline(always)]
            |_| Change::Put(pair, deadline),
        );
        let bytes = lru.bytes();
        drop(lru);
        this.reported.update(bytes);
        if is_stored { Ok(()) } else { Err(ruby::no_memory(OutOfMemory)) }
    }

    fn remove(&self, lru: &mut Lru<Pair>, probe: &Probe, clock: Clock) {
        lru.update(probe, &clock, &self.roots, |_| Change::Remove);
    }

    /// The value, or nil if it had expired.
    fn delete(this: This<Self>, key: Value) -> Result<Option<Value>, Error> {
        let clock = this.begin()?;
        let mut probe = Probe::new(key)?;
        let mut lru = probe.lock(&this.lru)?;
        let value = lru.peek(&probe).and_then(|slot| Self::live_value(&probe, slot, clock));
        this.remove(&mut lru, &probe, clock);
        Ok(value)
    }

    /// Removes the key if it holds `expected`.
    fn discard(this: This<Self>, key: Value, expected: Value) -> Result<bool, Error> {
        let mut probe = Probe::new(key)?;
        let mut lru = probe.lock(&this.lru)?;
        let held = lru.peek(&probe).map(|slot| slot.entry().value.get(&probe.vm()));
        let is_expected = held.is_some_and(|held| ruby::same(held, expected));
        if is_expected {
            this.remove(&mut lru, &probe, Clock::System);
        }
        Ok(is_expected)
    }

    fn remove_expired(this: This<Self>) -> Result<(), Error> {
        let now = this.begin()?.seconds();
        this.lru.lock().remove_expired(&now, &this.roots);
        Ok(())
    }

    fn resize(this: This<Self>, max_entries: usize) -> Result<(), Error> {
        let now = this.begin()?.seconds();
        this.lru.lock().set_limits(
            Limits { max_bytes: usize::MAX, max_entries },
            &now,
            &this.roots,
        );
        this.let_go();
        Ok(())
    }

    fn clear(this: This<Self>) {
        this.lru.lock().clear(&this.roots);
        this.let_go();
    }

    fn let_go(&self) {
        let bytes = self.lru.lock().bytes();
        self.roots.trim();
        self.reported.update(bytes);
        fast_cache_heap::release_free_pages();
    }

    /// `[key, value, deadline]` of each entry, least recent first, in one flat Array.
    fn snapshot(vm: &Ruby, this: This<Self>) -> Result<RArray, Error> {
        // The roots keep these alive and in place, since no Ruby code runs before they are pushed.
        let mut entries = Vec::new();
        let count = this.lru.lock().len();
        entries.try_reserve_exact(count).map_err(ruby::no_memory)?;
        entries.extend(this.lru.lock().iter().map(|slot| {
            (slot.last_use(), slot.entry().key.get(vm), slot.entry().value.get(vm), slot.deadline())
        }));
        entries.sort_unstable_by_key(|entry| entry.0);
        let snapshot = vm.ary_new_capa(3 * entries.len());
        for (_, key, value, deadline) in entries {
            ruby::push(snapshot, key);
            ruby::push(snapshot, value);
            ruby::push(snapshot, vm.into_value((deadline < NEVER).then_some(deadline)));
        }
        Ok(snapshot)
    }

    /// The clock, which every operation reads first. A forked child's totals start at zero.
    #[inline(always)]
    fn begin(&self) -> Result<Clock, Error> {
        if self.process.has_changed() {
            self.reset_stats();
        }
        Clock::now()
    }

    fn stats(this: This<Self>) -> Result<RHash, Error> {
        this.begin()?;
        let lru = this.lru.lock();
        let (turnover, entries) = (lru.turnover, lru.len());
        drop(lru);
        totals::to_hash(this.hits.get(), this.misses.get(), turnover, entries)
    }

    #[cold]
    fn reset_stats(&self) {
        self.hits.set(0);
        self.misses.set(0);
        self.lru.lock().turnover = Default::default();
    }
}

/// A String key that its owner can no longer change.
#[inline(always)]
fn unchanging(key: Value) -> Result<Value, Error> {
    match ruby::kind(key) {
        Kind::String(string) => Ok(RString::new_frozen(string).as_value()),
        Kind::Other if RString::from_value(key).is_some() && !key.is_frozen() => {
            key.funcall::<_, _, Value>("clone", ())?.funcall("freeze", ())
        }
        _ => Ok(key),
    }
}

pub fn init(vm: &Ruby, native: RModule) -> Result<(), Error> {
    let class = native.define_class("ObjectTable", vm.class_object())?;
    // Looks the class up now, since only the main Ractor is sure to be allowed to.
    ObjectTable::class(vm);
    class.define_singleton_method("new", function!(ObjectTable::new, 2))?;
    class.define_method("get", method!(ObjectTable::get, 2))?;
    class.define_method("peek", method!(ObjectTable::peek, 2))?;
    class.define_method("store", method!(ObjectTable::store, 3))?;
    class.define_method("fill", method!(ObjectTable::fill, 3))?;
    class.define_method("fill_leased", method!(ObjectTable::fill_leased, 4))?;
    class.define_method("restore", method!(ObjectTable::restore, 3))?;
    class.define_method("replace", method!(ObjectTable::replace, 3))?;
    class.define_method("delete", method!(ObjectTable::delete, 1))?;
    class.define_method("discard", method!(ObjectTable::discard, 2))?;
    class.define_method("remove_expired", method!(ObjectTable::remove_expired, 0))?;
    class.define_method("snapshot", method!(ObjectTable::snapshot, 0))?;
    class.define_method("size", method!(|this: This<ObjectTable>| this.lru.lock().len(), 0))?;
    class.define_method("resize", method!(ObjectTable::resize, 1))?;
    class.define_method("clear", method!(ObjectTable::clear, 0))?;
    class.define_method("stats", method!(ObjectTable::stats, 0))?;
    class.define_method("reset_stats", method!(ObjectTable::reset_stats, 0))
}
