//! A table used as a copy of a remote store: when a copy may be made, and when it may be served.

use std::cell::Cell;

use fast_cache_engine::{Key, NEVER, Now};
use magnus::gc::Marker;
use magnus::typed_data::Obj;
use magnus::value::{Opaque, ReprValue};
use magnus::{
    DataTypeFunctions, Error, Module, Object, RArray, RHash, RModule, RString, Ruby, TypedData,
    Value, function, method,
};

use super::record::{Form, Record};
use super::table::{Condition, Holding, Table, Taken};
use super::version;
use crate::clock::Clock;
use crate::raw::{self, This};

/// Keys share this many change counters. A collision only costs a fill.
const STRIPES: usize = 4096;

/// An entry as it was found. A request keeps these, so that its reads repeat.
#[derive(Clone, TypedData)]
#[magnus(class = "FastCache::Native::Snapshot", free_immediately, mark)]
pub struct Snapshot {
    pub record: Record,
    deadline: f64,
    /// A snapshot outlives the record's root.
    direct_value: Option<Opaque<Value>>,
}

impl DataTypeFunctions for Snapshot {
    fn mark(&self, marker: &Marker) {
        self.direct_value.into_iter().for_each(|value| marker.mark(value));
    }
}

impl Snapshot {
    #[inline(always)]
    pub fn take(self) -> Taken {
        match self.direct_value {
            Some(value) => Taken::Ready(raw::ruby().get_inner(value)),
            None => Taken::Packed(self.record),
        }
    }

    #[inline(always)]
    fn serves(&self, is_raw: bool, clock: Clock) -> bool {
        self.record.form().has(Form::RAW) == is_raw
            && !(self.deadline < NEVER && clock.has_reached(self.deadline))
    }

    fn pin(&self, pins: RHash) -> Result<(), Error> {
        let key = raw::new_string(self.record.key(), raw::UTF_8);
        // A Hash would otherwise copy it.
        key.freeze();
        raw::insert(pins, key, raw::ruby().obj_wrap(self.clone()).as_value())
    }
}

#[derive(TypedData)]
#[magnus(class = "FastCache::Native::Copies", free_immediately, mark)]
pub struct Copies {
    table: Opaque<Obj<Table>>,
    /// Nothing is served after this uptime.
    trusted_until: Cell<f64>,
    resets: Cell<u64>,
    changes: Box<[Cell<u64>]>,
    pub hits: Cell<u64>,
}

impl DataTypeFunctions for Copies {
    fn mark(&self, marker: &Marker) {
        marker.mark(self.table);
    }
}

impl Copies {
    fn new(table: Obj<Table>) -> Self {
        Self {
            table: table.into(),
            trusted_until: Cell::new(0.0),
            resets: Cell::new(0),
            changes: (0..STRIPES).map(|_| Cell::new(0)).collect(),
            hits: Cell::new(0),
        }
    }

    #[inline(always)]
    fn table(&self) -> Obj<Table> {
        raw::ruby().get_inner(self.table)
    }

    /// A live copy. `pins` is what the request has seen: a snapshot, or a note that only Ruby reads.
    #[inline(always)]
    pub fn find(
        &self,
        key: &[u8],
        is_raw: bool,
        pins: Option<RHash>,
    ) -> Result<Option<Snapshot>, Error> {
        let clock = Clock::now()?;
        if let Some(pinned) = pins.and_then(|pins| raw::get(pins, raw::new_string(key, raw::UTF_8)))
        {
            let Some(snapshot) = This::<Snapshot>::from_value(pinned) else { return Ok(None) };
            if snapshot.serves(is_raw, clock) {
                return Ok(Some(Snapshot::clone(&snapshot)));
            }
        }
        let now = raw::uptime();
        let found = (now < self.trusted_until.get()).then(|| self.held(key)).flatten();
        let found = found.filter(|found| now < found.record.lease() && found.serves(is_raw, clock));
        found.as_ref().zip(pins).map(|(found, pins)| found.pin(pins)).transpose()?;
        Ok(found)
    }

    #[inline(always)]
    fn held(&self, key: &[u8]) -> Option<Snapshot> {
        let table = self.table();
        table.shelf.lock().get(&table.lookup(key)).map(|slot| Snapshot {
            record: slot.entry().clone(),
            deadline: slot.deadline(),
            direct_value: slot.entry().direct_value().map(Opaque::from),
        })
    }

    fn stripe(&self, key: &[u8]) -> &Cell<u64> {
        &self.changes[self.table().lookup(key).digest() as usize % STRIPES]
    }

    /// It differs after anything that may have outdated the key.
    fn token(&self, key: &[u8]) -> u64 {
        self.resets.get() + self.stripe(key).get()
    }

    /// `[value, expires_at, version]`.
    fn read(
        this: This<Self>,
        key: RString,
        is_raw: bool,
        pins: Value,
    ) -> Result<Option<RArray>, Error> {
        let table = this.table();
        let mut draft = table.draft();
        raw::append(&mut draft.bytes, key);
        let Some(found) = this.find(&draft.bytes, is_raw, RHash::from_value(pins))? else {
            return Ok(None);
        };
        let (record, deadline) = (found.record.clone(), found.deadline);
        let Some(value) = table.unpack(found.take())? else { return Ok(None) };
        this.hits.set(this.hits.get() + 1);
        let version = version::read(record.version(), table.objects())?;
        let ruby = raw::ruby();
        let expires_at = ruby.into_value((deadline < NEVER).then_some(deadline));
        Ok(Some(ruby.ary_new_from_values(&[value, expires_at, ruby.into_value(version)])))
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
        let mut draft = table.draft();
        version::draft_normalized(key, version, &mut draft)?;
        let holding = if freeze { Holding::Frozen } else { Holding::Copy };
        let mut packed = table.pack(&mut draft, value, holding, None)?;
        packed.form =
            packed.form.with(Form::LEASED).with(if is_raw { Form::RAW } else { Form::default() });
        draft.lease = raw::float(lease).unwrap_or(0.0);
        let (object, deadline, clock) =
            (packed.object(), raw::float(expires_at).unwrap_or(NEVER), Clock::now()?);

        // No Ruby code runs between this check and the insert.
        let token = magnus::Fixnum::from_value(token).map(|token| token.to_i64() as u64);
        let snapshot = if token == Some(this.token(draft.key())) {
            Table::insert(table, &mut draft, packed, deadline, clock, Condition::Anything);
            this.held(draft.key())
        } else {
            let record = draft.finish(packed.form);
            Some(Snapshot { record, deadline, direct_value: object.map(Opaque::from) })
        };
        snapshot
            .zip(RHash::from_value(pins))
            .map(|(snapshot, pins)| snapshot.pin(pins))
            .transpose()?;
        Ok(object.unwrap_or(value))
    }

    /// Returns whether there was a copy.
    fn invalidate(this: This<Self>, key: RString) -> bool {
        raw::with_bytes(key, |key| {
            this.stripe(key).set(this.stripe(key).get() + 1);
            let table = this.table();
            table.shelf.lock().remove(&table.lookup(key), &f64::NEG_INFINITY)
        })
    }

    /// Returns how many copies there were.
    fn reset(this: This<Self>) -> usize {
        this.resets.set(this.resets.get() + 1);
        let table = this.table();
        let count = table.shelf.lock().len();
        table.shelf.clear();
        count
    }
}

pub fn init(ruby: &Ruby, native: RModule) -> Result<(), Error> {
    native.define_class("Snapshot", ruby.class_object())?;
    let class = native.define_class("Copies", ruby.class_object())?;
    class.define_singleton_method("new", function!(Copies::new, 1))?;
    class.define_singleton_method("now", function!(raw::uptime, 0))?;
    class.define_method("read", method!(Copies::read, 3))?;
    class.define_method(
        "token",
        method!(|this: This<Copies>, key: RString| raw::with_bytes(key, |key| this.token(key)), 1),
    )?;
    class.define_method("fill", method!(Copies::fill, 9))?;
    class.define_method("invalidate", method!(Copies::invalidate, 1))?;
    class.define_method("reset", method!(Copies::reset, 0))?;
    class.define_method(
        "trust_until",
        method!(|this: This<Copies>, uptime: f64| this.trusted_until.set(uptime), 1),
    )?;
    class.define_method("hits", method!(|this: This<Copies>| this.hits.get(), 0))?;
    class.define_method("reset_hits", method!(|this: This<Copies>| this.hits.set(0), 0))
}
