//! `Native::Lease`: one caller's share in a key's lease. Counters that Ruby works out,
//! `single_flight` and a remote's fills all write under one.

use std::cell::Cell;
use std::hash::{BuildHasher, RandomState};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use fast_cache_engine::{
    self as engine, Condition, CopyKind, Flags, Found, Leased, Lookup, NEVER, OwnedRecord,
    Table as _, Terms,
};
use magnus::gc::Marker;
use magnus::typed_data::Obj;
use magnus::value::{Opaque, ReprValue};
use magnus::{
    DataTypeFunctions, Error, Module, RClass, RModule, RString, RStruct, Ruby, TryConvert,
    TypedData, Value, method,
};

use super::parts::Parts;
use super::seen::Seen;
use super::table::Table;
use crate::request::options::HookOptions;
use crate::ruby::clock::Clock;
use crate::ruby::roots::{Referent, Root};
use crate::ruby::{self, This};

/// No key ever has it.
const ENDED: engine::Lease = engine::Lease(0);

/// The last number that this process gave out. Each process counts on from a random one.
static LAST: AtomicU64 = AtomicU64::new(0);

/// It is a small Integer in Ruby.
fn unused_number() -> engine::Lease {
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

    /// Keeps a copy of a remote's entry, if its `term` has a time to serve it until. The request has
    /// `seen` it in any case. Returns the value, which is the frozen one if `freeze`.
    fn fill(
        vm: &Ruby,
        this: This<Self>,
        entry: Parts,
        options: HookOptions,
        term: Term,
        seen: Option<This<Seen>>,
    ) -> Result<Value, Error> {
        let table = vm.get_inner(this.table);
        let builder = &mut table.scratch.lend().builder;
        builder.bytes.extend_from_slice(&this.key);
        entry.describe(builder)?;
        // A request must go on seeing even a value that the table has no room for.
        let room =
            if seen.is_some() { usize::MAX } else { table.operations.table().max_record_bytes() };
        let packed =
            table.codec.pack(builder, entry.value, table.holding(options.freeze), None, room)?;
        let kind = if options.raw { CopyKind::Raw } else { CopyKind::Value };
        let (clock, terms) = (Clock::now()?, Terms { kind, ..term.0 });
        let Some(copy) = builder.finish_copy(packed.flags, terms) else {
            return Ok(packed.object.unwrap_or(entry.value));
        };
        let found = (seen.is_some() || options.freeze).then(|| {
            Found::from_owned(copy.clone(), entry.deadline, packed.object.map(Referent::new))
        });
        if let Some((seen, found)) = seen.zip(found.as_ref()) {
            seen.remember(found)?;
        }
        if terms.until > 0.0 {
            this.keep(table, copy, Table::root(table, &packed)?, (entry.deadline, clock));
        }
        let frozen = found.filter(|_| options.freeze).map(|found| Table::unpack(table, &found));
        Ok(frozen.transpose()?.flatten().unwrap_or(entry.value))
    }

    /// Remembers that the remote has nothing under the key.
    fn fill_absence(vm: &Ruby, this: This<Self>, term: Term) -> Result<(), Error> {
        let table = vm.get_inner(this.table);
        let builder = &mut table.scratch.lend().builder;
        builder.restart_with(Lookup::new(&this.key, &[])).map_err(ruby::no_memory)?;
        if let Some(copy) = builder.finish_copy(Flags::NONE, term.0) {
            this.keep(table, copy, None, (NEVER, Clock::now()?));
        }
        Ok(())
    }

    fn keep(&self, table: Obj<Table>, copy: OwnedRecord, root: Option<Root>, time: (f64, Clock)) {
        table.operations.fill((&self.key, self.number.get()), copy, root, time.0, &time.1);
        self.is_own.set(false);
        table.report_growth();
    }
}

/// A `Remote::Feed::Term`, as the terms of an absence.
struct Term(Terms);

impl TryConvert for Term {
    fn try_convert(term: Value) -> Result<Self, Error> {
        let term = RStruct::try_convert(term)?;
        let [asked_at, until] = [0, 1].map(|place| term.aref(place).map(ruby::float));
        Ok(Self(Terms {
            asked_at: asked_at?.unwrap_or(0.0),
            until: until?.unwrap_or(0.0),
            is_tracked: term.aref(2)?,
            kind: CopyKind::Absence,
        }))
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
    class.define_method("release", method!(Lease::release, 0))?;
    class.define_method("fill_absence", method!(Lease::fill_absence, 1))?;
    class.define_method("fill", method!(Lease::fill, 4))
}
