//! `Native::Lease`: one caller's share in a key's lease. Counters that Ruby works out,
//! `single_flight` and refreshes all write under one.

use std::cell::Cell;
use std::hash::{BuildHasher, RandomState};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use fast_cache_engine::{self as engine, Condition, Leased, RecordBuilder, Written};
use magnus::gc::Marker;
use magnus::typed_data::Obj;
use magnus::value::Opaque;
use magnus::{
    DataTypeFunctions, Error, Module, RClass, RModule, RString, Ruby, StaticSymbol, TypedData,
    method,
};

use super::entries::symbol_of;
use super::table::Table;
use crate::ruby::clock::Clock;
use crate::ruby::{self, This};

/// The last number that this process gave out. Each process counts on from a random one.
static LAST: AtomicU64 = AtomicU64::new(0);

/// It is a small Integer in Ruby.
pub fn unused_number() -> engine::Lease {
    if LAST.load(Relaxed) == 0 {
        let start = RandomState::new().hash_one((std::time::SystemTime::now(), std::process::id()));
        LAST.store(start >> 3 | 1, Relaxed);
    }
    engine::Lease(LAST.fetch_add(1, Relaxed))
}

extern "C" fn start_afresh() {
    LAST.store(0, Relaxed);
}

#[derive(TypedData)]
#[magnus(class = "FastCache::Native::Lease", free_immediately, mark)]
pub struct Lease {
    table: Opaque<Obj<Table>>,
    key: Box<[u8]>,
    number: Cell<engine::Lease>,
    /// Whether it falls to this caller to take the lease off the key.
    is_own: Cell<bool>,
    /// Of the write that was made under it, or `Stalled` if the table could not be had.
    outcome: Cell<Option<Written>>,
}

impl DataTypeFunctions for Lease {
    fn mark(&self, marker: &Marker) {
        marker.mark(self.table);
    }
}

impl Lease {
    /// Has `write` go ahead on the lease's condition, if this is the first write to its key.
    #[inline(always)]
    pub fn guard(
        lease: Option<This<Self>>,
        builder: &mut RecordBuilder,
        otherwise: Condition,
        write: impl FnOnce(&mut RecordBuilder, Condition) -> Result<Written, Error>,
    ) -> Result<Written, Error> {
        let is_unused = |it: &Self| matches!(it.outcome.get(), None | Some(Written::Stalled));
        let lease = lease.filter(|it| is_unused(it) && *it.key == *builder.key());
        let condition = lease.as_ref().map_or(otherwise, |it| Condition::Leased(it.number.get()));
        write(builder, condition)
            .inspect(|&written| lease.iter().for_each(|it| it.outcome.set(Some(written))))
    }

    /// nil if nothing under the key can fit. In a stalled table it is one that is never held.
    fn take(table: This<Table>, key: RString) -> Result<Option<Self>, Error> {
        let (key, offered, clock) = (ruby::to_bytes(key)?, unused_number(), Clock::now()?);
        let (number, outcome) = match table.persist(|it| it.lease(&key, offered, &clock))? {
            Leased::New => (offered, None),
            Leased::Shared(number) => (number, None),
            Leased::Stalled => (engine::Lease::NONE, Some(Written::Stalled)),
            Leased::Refused => return Ok(None),
        };
        Ok(Some(Self {
            table: table.0.into(),
            key,
            number: number.into(),
            is_own: (number == offered).into(),
            outcome: outcome.into(),
        }))
    }

    fn is_held(vm: &Ruby, this: This<Self>) -> bool {
        vm.get_inner(this.table).operations.lease_on(&this.key) == Some(this.number.get())
    }

    /// Nothing can be stored under it afterwards. It may be called again.
    fn release(vm: &Ruby, this: This<Self>) {
        let number = this.number.replace(engine::Lease::NONE);
        if number != engine::Lease::NONE && this.is_own.get() {
            vm.get_inner(this.table).operations.release(&this.key, number, &Clock::System);
        }
    }

    fn outcome(vm: &Ruby, this: This<Self>) -> Option<StaticSymbol> {
        this.outcome.get().map(|written| symbol_of(vm, written))
    }
}

/// The version that a tag holds. If it cannot be given one, that is one which no tag ever holds.
fn tag_version(table: This<Table>, tag: RString) -> Result<u64, Error> {
    let (tag, clock) = (ruby::to_bytes(tag)?, Clock::now()?);
    let version = table.persist(|it| it.tag_version(&tag, unused_number(), &clock))?;
    table.report_growth();
    Ok(version.0)
}

pub fn init(vm: &Ruby, native: RModule, table: RClass) -> Result<(), Error> {
    ruby::forks::in_each_child(start_afresh);
    table.define_method("tag_version", method!(tag_version, 1))?;
    table.define_method("lease", method!(Lease::take, 1))?;

    let class = native.define_class("Lease", vm.class_object())?;
    class.define_method("number", method!(|this: This<Lease>| this.number.get().0, 0))?;
    class.define_method("held?", method!(Lease::is_held, 0))?;
    class.define_method("own=", method!(|this: This<Lease>, own: bool| this.is_own.set(own), 1))?;
    class.define_method("outcome", method!(Lease::outcome, 0))?;
    class.define_method("release", method!(Lease::release, 0))
}
