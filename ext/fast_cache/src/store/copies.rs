//! `Native::Copies`: a table as the remote tier uses it.
//!
//! `pins` is what a request has seen, by key: a [`Snapshot`], or a note that only Ruby reads.

use fast_cache_engine::{Flags, Found, Leases, NEVER, Table as _, Total};
use magnus::gc::Marker;
use magnus::typed_data::Obj;
use magnus::value::{Opaque, ReprValue};
use magnus::{
    DataTypeFunctions, Error, Fixnum, Module, Object, RHash, RModule, RString, Ruby, TypedData,
    Value, function, method,
};

use super::snapshot::Snapshot;
use super::table::Table;
use crate::request::version;
use crate::ruby::clock::{Clock, uptime};
use crate::ruby::roots::Referent;
use crate::ruby::{self, This};
use crate::value::Holding;

#[derive(TypedData)]
#[magnus(class = "FastCache::Native::Copies", free_immediately, mark)]
pub struct Copies {
    table: Opaque<Obj<Table>>,
    leases: Leases,
}

impl DataTypeFunctions for Copies {
    fn mark(&self, marker: &Marker) {
        marker.mark(self.table);
    }
}

impl Copies {
    fn new(table: Obj<Table>) -> Self {
        Self { table: table.into(), leases: Leases::default() }
    }

    #[inline(always)]
    fn table(&self) -> Obj<Table> {
        ruby::vm().get_inner(self.table)
    }

    /// A copy that may be served, which the request then goes on seeing.
    #[inline(always)]
    pub fn find<'s>(
        &self,
        key: &[u8],
        is_raw: bool,
        pins: Value,
        scratch: &'s mut Vec<u8>,
    ) -> Result<Option<Found<'s, Referent>>, Error> {
        let clock = Clock::now()?;
        let pins = RHash::from_value(pins).map(|pins| (pins, ruby::utf8(key)));
        if let Some(pinned) = pins.and_then(|(pins, key)| ruby::get(pins, key)) {
            let Some(snapshot) = This::<Snapshot>::from_value(pinned) else { return Ok(None) };
            if snapshot.found.serves(is_raw, &clock) {
                return Ok(Some(snapshot.found.clone()));
            }
        }
        let now = (&clock, uptime());
        let found = self.table().operations.find_copy(&self.leases, key, is_raw, now, scratch);
        if let (Some(found), Some((pins, key))) = (&found, pins) {
            pin(pins, key, found)?;
        }
        Ok(found)
    }

    /// `[value, expires_at, version]`.
    fn read(
        this: This<Self>,
        key: RString,
        is_raw: bool,
        pins: Value,
    ) -> Result<Option<Value>, Error> {
        let table = this.table();
        let scratch = &mut *table.scratch.lend();
        version::start_record(key, ruby::nil(), &mut scratch.builder)?;
        let Some(found) = this.find(scratch.builder.key(), is_raw, pins, &mut scratch.found)?
        else {
            return Ok(None);
        };
        table.codec.unpack(&found)?.map(|value| table.entry_parts(&found, value)).transpose()
    }

    /// Keeps a copy until `lease` if `token` is still the key's, and pins one in any case.
    /// Returns the value, which is the frozen one if `freeze`.
    #[expect(clippy::too_many_arguments, reason = "keyword arguments would allocate")]
    fn fill(
        this: This<Self>,
        key: RString,
        value: Value,
        expires_at: Value,
        version: Value,
        is_raw: bool,
        freeze: bool,
        token: Value,
        lease: Value,
        pins: Value,
    ) -> Result<Value, Error> {
        let table = this.table();
        let builder = &mut table.scratch.lend().builder;
        version::start_record(key, version, builder)?;
        // A request must go on seeing even a value that the table has no room for.
        let room =
            if pins.is_nil() { table.operations.table().max_record_bytes() } else { usize::MAX };
        let packed = table.codec.pack(builder, value, Holding::new(freeze, false), None, room)?;
        let flags = packed.flags.with(if is_raw { Flags::RAW } else { Flags::NONE });
        let (deadline, clock) = (ruby::float(expires_at).unwrap_or(NEVER), Clock::now()?);
        if let Some(record) = builder.finish_leased(flags, ruby::float(lease).unwrap_or(0.0)) {
            if let Some(pins) = RHash::from_value(pins) {
                let object = packed.object.map(|object| Referent(object.into()));
                let found = Found::from_owned(record.clone(), deadline, object);
                pin(pins, ruby::utf8(builder.key()), &found)?;
            }
            let ticket =
                (builder.key(), Fixnum::from_value(token).map(|token| token.to_i64() as u64));
            let root = Table::root(table, &packed)?;
            table.operations.fill(&this.leases, ticket, record, root, deadline, &clock);
            table.report_growth();
        }
        Ok(packed.object.unwrap_or(value))
    }

    fn token(this: This<Self>, key: RString) -> Result<u64, Error> {
        Ok(this.leases.token(&ruby::to_bytes(key)?))
    }

    /// Returns whether there was a copy.
    fn invalidate(this: This<Self>, key: RString) -> Result<bool, Error> {
        Ok(this.table().operations.invalidate(&this.leases, &ruby::to_bytes(key)?))
    }

    /// Returns how many copies there were.
    fn invalidate_all(this: This<Self>) -> usize {
        let count = this.table().operations.invalidate_all(&this.leases);
        this.table().let_go();
        count
    }

    fn count_hits(this: This<Self>, hits: u32) {
        this.table().operations.count_local_hits(hits.into());
    }

    fn hits(this: This<Self>) -> u64 {
        this.table().operations.table().stats().totals[Total::LocalHits as usize]
    }
}

fn pin(pins: RHash, key: RString, found: &Found<Referent>) -> Result<(), Error> {
    // A Hash would otherwise copy it.
    key.freeze();
    ruby::insert(pins, key.as_value(), Snapshot::of(found))
}

pub fn init(vm: &Ruby, native: RModule) -> Result<(), Error> {
    let class = native.define_class("Copies", vm.class_object())?;
    class.define_singleton_method("new", function!(Copies::new, 1))?;
    class.define_method("read", method!(Copies::read, 3))?;
    class.define_method("token", method!(Copies::token, 1))?;
    class.define_method("fill", method!(Copies::fill, 9))?;
    class.define_method("invalidate", method!(Copies::invalidate, 1))?;
    class.define_method("invalidate_all", method!(Copies::invalidate_all, 0))?;
    class.define_method("count_hits", method!(Copies::count_hits, 1))?;
    class.define_method("hits", method!(Copies::hits, 0))?;
    class.define_method(
        "trust_until",
        method!(|this: This<Copies>, uptime: f64| this.leases.trust_until(uptime), 1),
    )
}
