//! The native half of `FastCache::Cache`: any keys, and values by reference.

mod probe;

use std::cell::Cell;

use fast_cache_engine::{Entry, Limits, NEVER, Reclaim};
use magnus::gc::Marker;
use magnus::value::ReprValue;
use magnus::{
    DataTypeFunctions, Error, Module, Object, RArray, RModule, RString, Ruby, TypedData, Value,
    function, method,
};

use self::probe::Probe;
use crate::clock::Clock;
use crate::raw::{self, Kind, This};
use crate::roots::{Root, Roots};
use crate::shelf::Shelf;

struct Pair {
    key: Root,
    value: Root,
    /// All of Ruby's hash, so that `eql?` is asked no more often than a Hash would.
    hash: u64,
}

impl Entry for Pair {
    fn weight(&self) -> usize {
        0
    }
}

impl Reclaim<Pair> for Roots {
    #[inline(always)]
    fn reclaim(&mut self, pair: Pair) {
        self.release(pair.key);
        self.release(pair.value);
    }
}

#[derive(TypedData)]
#[magnus(class = "FastCache::Native::ObjectTable", free_immediately, mark, size, wb_protected)]
struct ObjectTable {
    shelf: Shelf<Pair>,
    expire_interval: usize,
    operations_until_sweep: Cell<usize>,
    /// While this holds, a write need not look for keys that only `eql?` can judge.
    keys_are_plain: Cell<bool>,
}

impl DataTypeFunctions for ObjectTable {
    fn mark(&self, marker: &Marker) {
        self.shelf.mark(marker);
    }

    fn size(&self) -> usize {
        size_of::<Self>() + self.shelf.lock().allocated_bytes()
    }
}

impl ObjectTable {
    fn new(max_entries: usize, expire_interval: usize) -> Self {
        Self {
            shelf: Shelf::new(Limits { max_bytes: usize::MAX, max_entries }),
            expire_interval,
            operations_until_sweep: Cell::new(expire_interval),
            keys_are_plain: Cell::new(true),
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
            self.shelf.lock().remove_expired(&clock);
        }
    }

    /// One operation, which refreshes the entry and counts as a hit or a miss.
    fn get(this: This<Self>, key: Value, default: Value) -> Result<Value, Error> {
        let clock = Clock::now()?;
        this.count_operation(clock);
        let mut probe = Probe::new(key)?;
        loop {
            let mut engine = this.shelf.lock();
            match engine.get(&probe) {
                Some(slot) if !slot.is_expired(&clock) => {
                    let value = slot.entry().value.value();
                    engine.stats.hits += 1;
                    return Ok(value);
                }
                Some(_) => drop(engine.remove(&probe, &clock)),
                None if probe.is_settled() => {}
                None => {
                    drop(engine);
                    probe.judge()?;
                    continue;
                }
            }
            engine.stats.misses += 1;
            return Ok(default);
        }
    }

    /// A look that changes nothing.
    fn peek(this: This<Self>, key: Value, default: Value) -> Result<Value, Error> {
        let clock = Clock::now()?;
        let mut probe = Probe::new(key)?;
        let engine = probe.lock(&this.shelf)?;
        Ok(engine
            .peek(&probe)
            .filter(|slot| !slot.is_expired(&clock))
            .map_or(default, |slot| slot.entry().value.value()))
    }

    /// One operation.
    fn store(this: This<Self>, key: Value, value: Value, ttl: Value) -> Result<Value, Error> {
        this.count_operation(Clock::now()?);
        Self::fill(this, key, value, ttl)
    }

    /// The second half of a `fetch`, which is not another operation.
    fn fill(this: This<Self>, key: Value, value: Value, ttl: Value) -> Result<Value, Error> {
        let (deadline, clock) = Clock::now()?.after(raw::float(ttl));
        Self::insert(&this, &this.settled_probe(key)?, value, deadline, clock);
        Ok(value)
    }

    fn restore(
        this: This<Self>,
        key: Value,
        value: Value,
        deadline: Option<f64>,
    ) -> Result<(), Error> {
        let clock = Clock::now()?;
        Self::insert(&this, &this.settled_probe(key)?, value, deadline.unwrap_or(NEVER), clock);
        Ok(())
    }

    /// Stores `value` if the key holds `expected`, where nil is nothing. Returns whether it did.
    fn replace(this: This<Self>, key: Value, expected: Value, value: Value) -> Result<bool, Error> {
        let probe = this.settled_probe(key)?;
        let held = this.shelf.lock().peek(&probe).map(|slot| slot.entry().value.value());
        let is_expected = held.map_or(expected.is_nil(), |held| raw::same(held, expected));
        if is_expected {
            Self::insert(&this, &probe, value, NEVER, Clock::System);
        }
        Ok(is_expected)
    }

    /// A probe to write with. It stays settled until Ruby code next runs.
    #[inline(always)]
    fn settled_probe(&self, key: Value) -> Result<Probe, Error> {
        let mut probe = Probe::new(unchanging(key)?)?;
        if !(probe.is_plain() && self.keys_are_plain.get()) {
            self.keys_are_plain.set(false);
            drop(probe.lock(&self.shelf)?);
        }
        Ok(probe)
    }

    #[inline(always)]
    fn insert(this: &This<Self>, probe: &Probe, value: Value, deadline: f64, clock: Clock) {
        this.shelf.write_rooted(&this.0, [probe.key(), value], |engine, [key, value]| {
            engine.insert(probe, Pair { key, value, hash: probe.hash() }, deadline, &clock)
        });
    }

    /// The value, or nil if it had expired.
    fn delete(this: This<Self>, key: Value) -> Result<Option<Value>, Error> {
        let clock = Clock::now()?;
        let mut probe = Probe::new(key)?;
        let mut engine = probe.lock(&this.shelf)?;
        let value = engine
            .peek(&probe)
            .filter(|slot| !slot.is_expired(&clock))
            .map(|slot| slot.entry().value.value());
        engine.remove(&probe, &clock);
        Ok(value)
    }

    /// Removes the key if it holds `expected`.
    fn discard(this: This<Self>, key: Value, expected: Value) -> Result<bool, Error> {
        let mut probe = Probe::new(key)?;
        let mut engine = probe.lock(&this.shelf)?;
        let is_expected =
            engine.peek(&probe).is_some_and(|slot| raw::same(slot.entry().value.value(), expected));
        Ok(is_expected && engine.remove(&probe, &Clock::System))
    }

    fn remove_expired(this: This<Self>) -> Result<(), Error> {
        let now = Clock::now()?.seconds();
        this.shelf.lock().remove_expired(&now);
        Ok(())
    }

    /// `[key, value, deadline]` of each entry, least recent first, in one flat Array.
    fn snapshot(ruby: &Ruby, this: This<Self>) -> RArray {
        // The roots keep these alive and in place, since no Ruby code runs before they are pushed.
        let entries: Vec<_> = this
            .shelf
            .lock()
            .iter()
            .map(|slot| (slot.entry().key, slot.entry().value, slot.deadline()))
            .collect();
        let snapshot = ruby.ary_new_capa(3 * entries.len());
        for (key, value, deadline) in entries {
            raw::push(snapshot, key.value());
            raw::push(snapshot, value.value());
            raw::push(snapshot, ruby.into_value((deadline < NEVER).then_some(deadline)));
        }
        snapshot
    }
}

/// A String key that its owner can no longer change.
#[inline(always)]
fn unchanging(key: Value) -> Result<Value, Error> {
    match raw::kind(key) {
        Kind::String(string) => Ok(RString::new_frozen(string).as_value()),
        Kind::Other if RString::from_value(key).is_some() && !key.is_frozen() => {
            key.funcall::<_, _, Value>("clone", ())?.funcall("freeze", ())
        }
        _ => Ok(key),
    }
}

pub fn init(ruby: &Ruby, native: RModule) -> Result<(), Error> {
    let class = native.define_class("ObjectTable", ruby.class_object())?;
    // Looks the class up now, since only the main Ractor is sure to be allowed to.
    ObjectTable::class(ruby);
    class.define_singleton_method("new", function!(ObjectTable::new, 2))?;
    class.define_method("get", method!(ObjectTable::get, 2))?;
    class.define_method("peek", method!(ObjectTable::peek, 2))?;
    class.define_method("store", method!(ObjectTable::store, 3))?;
    class.define_method("fill", method!(ObjectTable::fill, 3))?;
    class.define_method("restore", method!(ObjectTable::restore, 3))?;
    class.define_method("replace", method!(ObjectTable::replace, 3))?;
    class.define_method("delete", method!(ObjectTable::delete, 1))?;
    class.define_method("discard", method!(ObjectTable::discard, 2))?;
    class.define_method("remove_expired", method!(ObjectTable::remove_expired, 0))?;
    class.define_method("snapshot", method!(ObjectTable::snapshot, 0))?;
    class.define_method("size", method!(|this: This<ObjectTable>| this.shelf.lock().len(), 0))?;
    class.define_method("clear", method!(|this: This<ObjectTable>| this.shelf.clear(), 0))?;
    class.define_method("stats", method!(|this: This<ObjectTable>| this.shelf.stats(), 0))?;
    class.define_method(
        "reset_stats",
        method!(|this: This<ObjectTable>| this.shelf.reset_stats(), 0),
    )
}
