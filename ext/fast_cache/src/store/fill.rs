//! `Native::Fill`: one question to a remote, and the copies that are kept of its answer.
//!
//! Its keys are leased before the remote is asked, so that any change after the answer ends the lease.

use std::cell::Cell;

use fast_cache_engine::{
    self as engine, CopyKind, Flags, Found, Leased, ListenerState, Lookup, NEVER, OwnedRecord,
    Table as _, Validity,
};
use magnus::gc::Marker;
use magnus::typed_data::Obj;
use magnus::value::Opaque;
use magnus::{
    DataTypeFunctions, Error, Module, RArray, RClass, RModule, RString, RStruct, Ruby, TryConvert,
    TypedData, Value, method,
};

use super::leases::unused_number;
use super::parts::Parts;
use super::request_copies::RequestCopies;
use super::table::Table;
use crate::request::options::HookOptions;
use crate::ruby::clock::{Clock, uptime};
use crate::ruby::roots::{Referent, Root};
use crate::ruby::{self, This};

/// Redis's answers to PTTL.
const NO_TTL: i64 = -1;
const NO_SUCH_KEY: i64 = -2;

/// A `Remote::Invalidator::CopyPolicy`.
struct CopyPolicy {
    max_staleness: f64,
    max_local_age: f64,
    servers: Option<u64>,
    prefix: Option<RString>,
    vouched_at: Option<f64>,
}

impl TryConvert for CopyPolicy {
    fn try_convert(policy: Value) -> Result<Self, Error> {
        let policy = RStruct::try_convert(policy)?;
        Ok(Self {
            max_staleness: policy.aref(0)?,
            max_local_age: policy.aref(1)?,
            servers: policy.aref(2)?,
            prefix: policy.aref(3)?,
            vouched_at: policy.aref(4)?,
        })
    }
}

impl CopyPolicy {
    /// For a key within the prefix that is asked for now. `until` is zero while no copy may be kept.
    fn validity(&self, table: &Table) -> Validity {
        let (heartbeat, now) = (table.snapshot().heartbeat, uptime());
        let is_listening = heartbeat.is_listening(now, self.max_staleness);
        let is_serving = is_listening || heartbeat.listener_state() == ListenerState::Untracked;
        let asked_at = self.vouched_at.unwrap_or(now);
        Validity {
            asked_at,
            until: if is_serving { asked_at + self.max_local_age } else { 0.0 },
            is_tracked: is_listening
                && self.servers == Some(table.watch.servers(table.operations.table())),
            kind: CopyKind::Absence,
        }
    }

    fn covers(&self, key: &[u8]) -> bool {
        self.prefix.is_some_and(|prefix| ruby::is_prefix_of(prefix, key))
    }
}

struct Place {
    key: Box<[u8]>,
    is_covered: bool,
    /// `None` if there was none to be had, or once it has been used.
    lease: Cell<Option<engine::Lease>>,
    /// Whether it falls to this fill to take the lease off the key.
    is_own: bool,
}

#[derive(TypedData)]
#[magnus(class = "FastCache::Native::Fill", free_immediately, mark, wb_protected)]
struct Fill {
    table: Opaque<Obj<Table>>,
    places: Vec<Place>,
    validity: Validity,
    options: HookOptions,
}

impl DataTypeFunctions for Fill {
    fn mark(&self, marker: &Marker) {
        marker.mark(self.table);
    }
}

impl Fill {
    fn begin(
        table: This<Table>,
        keys: RArray,
        policy: CopyPolicy,
        options: HookOptions,
    ) -> Result<Self, Error> {
        let (clock, mut places) = (Clock::now()?, Vec::new());
        places.try_reserve_exact(keys.len()).map_err(ruby::no_memory)?;
        for key in ruby::elements(keys) {
            let (key, offered) = (ruby::to_bytes(RString::try_convert(key)?)?, unused_number());
            let lease = match table.persist(|it| it.lease(&key, offered, &clock))? {
                Leased::New => Some(offered),
                Leased::Shared(number) => Some(number),
                Leased::Refused | Leased::Stalled => None,
            };
            let (is_covered, is_own) = (policy.covers(&key), lease == Some(offered));
            places.push(Place { key, is_covered, lease: Cell::new(lease), is_own });
        }
        Ok(Self { table: table.0.into(), places, validity: policy.validity(&table), options })
    }

    /// Whether a change to any of the keys would bring an invalidation. Only then are their TTLs of use.
    fn is_tracked(this: This<Self>) -> bool {
        this.validity.is_tracked && this.places.iter().any(|place| place.is_covered)
    }

    /// The validity of a copy, and the uptime at which Redis drops its key, whose invalidation can come
    /// minutes late.
    fn validity(&self, place: &Place, milliseconds: Option<i64>) -> (Validity, Option<f64>) {
        let Validity { asked_at, until, is_tracked, .. } = self.validity;
        let gone_at =
            milliseconds.filter(|&ttl| ttl != NO_TTL).map(|ttl| asked_at + ttl as f64 / 1e3);
        let validity = Validity {
            asked_at,
            until: gone_at.map_or(until, |gone_at| until.min(gone_at)),
            is_tracked: is_tracked && place.is_covered && milliseconds.is_some(),
            kind: if self.options.raw { CopyKind::Raw } else { CopyKind::Value },
        };
        (validity, gone_at)
    }

    /// Keeps a copy of the entry under the key at `index`, if one may be served. The request has `seen` it
    /// in any case. Returns the value, which is the frozen one if `freeze`.
    fn keep(
        vm: &Ruby,
        this: This<Self>,
        index: usize,
        entry: Parts,
        milliseconds: Option<i64>,
        seen: Option<This<RequestCopies>>,
    ) -> Result<Value, Error> {
        let Some(place) = this.places.get(index).filter(|place| place.lease.get().is_some()) else {
            return Ok(entry.value);
        };
        let (table, freeze) = (vm.get_inner(this.table), this.options.freeze);
        let builder = &mut table.scratch.lend().builder;
        builder.bytes.extend_from_slice(&place.key);
        entry.describe(builder)?;
        // A request must go on seeing even a value that the table has no room for.
        let room =
            if seen.is_some() { usize::MAX } else { table.operations.table().max_record_bytes() };
        let packed = table.codec.pack(builder, entry.value, table.holding(freeze), None, room)?;
        let (validity, gone_at) = this.validity(place, milliseconds);
        // A stale value is never copied, and a raw one has no deadline but Redis's.
        let raw_ttl = gone_at.filter(|_| this.options.raw).map(|gone_at| gone_at - uptime());
        let (raw_deadline, clock) = Clock::now()?.after(raw_ttl);
        let deadline = Some(entry.expires_at).filter(|&at| at < NEVER).unwrap_or(raw_deadline);
        let Some(copy) = builder.finish_copy(packed.flags, validity) else {
            return Ok(packed.object.unwrap_or(entry.value));
        };
        let found = (seen.is_some() || freeze)
            .then(|| Found::from_owned(copy.clone(), deadline, packed.object.map(Referent)));
        if let Some((seen, found)) = seen.zip(found.as_ref()) {
            RequestCopies::remember(seen.0, found)?;
        }
        if validity.until > 0.0 {
            place.fill(table, copy, Table::root(table, &packed)?, (deadline, clock));
        }
        let frozen = found.filter(|_| freeze).map(|found| Table::unpack(table, &found));
        Ok(frozen.transpose()?.flatten().unwrap_or(entry.value))
    }

    /// Remembers that there is no such key, if Redis says so and will tell when there is one. With
    /// `is_miss` it does so in any case, for as long as an untracked copy is served.
    fn keep_absence(
        vm: &Ruby,
        this: This<Self>,
        index: usize,
        milliseconds: Option<i64>,
        is_miss: bool,
    ) -> Result<(), Error> {
        let Some(place) = this.places.get(index) else { return Ok(()) };
        let is_tracked =
            this.validity.is_tracked && place.is_covered && milliseconds == Some(NO_SUCH_KEY);
        if !(is_tracked || is_miss && this.validity.until > 0.0) {
            return Ok(());
        }
        let table = vm.get_inner(this.table);
        let builder = &mut table.scratch.lend().builder;
        builder.restart_with(Lookup::new(&place.key, &[])).map_err(ruby::no_memory)?;
        if let Some(copy) =
            builder.finish_copy(Flags::NONE, Validity { is_tracked, ..this.validity })
        {
            place.fill(table, copy, None, (NEVER, Clock::now()?));
        }
        Ok(())
    }

    /// Ends the leases that nothing was kept under. It may be called again.
    fn release(vm: &Ruby, this: This<Self>) {
        let operations = &vm.get_inner(this.table).operations;
        for place in &this.places {
            if let Some(lease) = place.lease.take().filter(|_| place.is_own) {
                operations.release(&place.key, lease, &Clock::System);
            }
        }
    }
}

impl Place {
    fn fill(&self, table: Obj<Table>, copy: OwnedRecord, root: Option<Root>, time: (f64, Clock)) {
        if let Some(lease) = self.lease.take() {
            table.operations.fill((&self.key, lease), copy, root, time.0, &time.1);
            table.report_growth();
        }
    }
}

/// Whether a change to the key would bring an invalidation.
fn tracks(table: This<Table>, key: RString, policy: CopyPolicy) -> Result<bool, Error> {
    Ok(policy.covers(&ruby::to_bytes(key)?) && policy.validity(&table).is_tracked)
}

pub fn init(vm: &Ruby, native: RModule, table: RClass) -> Result<(), Error> {
    table.define_method("begin_fill", method!(Fill::begin, 3))?;
    table.define_method("tracks?", method!(tracks, 2))?;

    let class = native.define_class("Fill", vm.class_object())?;
    class.define_method("tracked?", method!(Fill::is_tracked, 0))?;
    class.define_method("keep", method!(Fill::keep, 4))?;
    class.define_method("keep_absence", method!(Fill::keep_absence, 3))?;
    class.define_method("release", method!(Fill::release, 0))
}
