//! `Native::Lease`: one caller's share in a key's lease. Counters that Ruby works out,
//! `single_flight` and background refreshes all write under one.

use std::cell::Cell;
use std::hash::{BuildHasher, RandomState};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use fast_cache_engine::{self as engine, Condition, Leased};
use magnus::gc::Marker;
use magnus::typed_data::Obj;
use magnus::value::{Opaque, ReprValue};
use magnus::{
    DataTypeFunctions, Error, Module, RClass, RModule, RString, Ruby, TypedData, Value, method,
};

use super::table::Table;
use crate::ruby::clock::Clock;
use crate::ruby::{self, This};

/// No key ever has it.
const ENDED: engine::Lease = engine::Lease(0);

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
}

impl DataTypeFunctions for Lease {
    fn mark(&self, marker: &Marker) {
        marker.mark(self.table);
    }
}

impl Lease {
    pub fn condition(&self) -> Condition {
        Condition::Leased(self.number.get())
    }

    /// A Lease, or `:refused` or `:stalled`.
    fn take(vm: &Ruby, table: This<Table>, key: RString) -> Result<Value, Error> {
        let (key, offered) = (ruby::to_bytes(key)?, unused_number());
        let (number, is_own) = match table.operations.lease(&key, offered, &Clock::now()?) {
            Leased::New => (offered, true),
            Leased::Shared(number) => (number, false),
            Leased::Refused => return Ok(vm.sym_new("refused").as_value()),
            Leased::Stalled => return Ok(vm.sym_new("stalled").as_value()),
        };
        table.open_leases.set(table.open_leases.get() + 1);
        let (number, is_own) = (Cell::new(number), Cell::new(is_own));
        Ok(vm.into_value(Self { table: table.0.into(), key, number, is_own }))
    }

    fn is_held(vm: &Ruby, this: This<Self>) -> bool {
        vm.get_inner(this.table).operations.meets(&this.key, this.condition(), &0.0)
    }

    /// Nothing can be stored under it afterwards. It may be called again.
    fn release(vm: &Ruby, this: This<Self>) {
        let (table, number) = (vm.get_inner(this.table), this.number.replace(ENDED));
        if number != ENDED {
            table.open_leases.set(table.open_leases.get() - 1);
            if this.is_own.get() {
                table.operations.release(&this.key, number, &Clock::System);
            }
        }
    }
}

/// The number that a tag holds. If it cannot be given one, that is one which no tag ever holds.
fn stamp(table: This<Table>, tag: RString) -> Result<u64, Error> {
    let number = table.operations.stamp(&ruby::to_bytes(tag)?, unused_number(), &Clock::now()?);
    table.report_growth();
    Ok(number.unwrap_or(ENDED).0)
}

pub fn init(vm: &Ruby, native: RModule, table: RClass) -> Result<(), Error> {
    ruby::forks::in_each_child(start_afresh);
    table.define_method("stamp", method!(stamp, 1))?;
    table.define_method("lease", method!(Lease::take, 1))?;

    let class = native.define_class("Lease", vm.class_object())?;
    class.define_method("number", method!(|this: This<Lease>| this.number.get().0, 0))?;
    class.define_method("held?", method!(Lease::is_held, 0))?;
    class.define_method("own=", method!(|this: This<Lease>, own: bool| this.is_own.set(own), 1))?;
    class.define_method("release", method!(Lease::release, 0))
}
