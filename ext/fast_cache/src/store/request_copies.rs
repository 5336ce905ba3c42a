//! `Native::RequestCopies`: when a request began, and what it has seen of a remote, so that its reads
//! repeat.

use std::cell::{Cell, RefCell};

use fast_cache_engine::{Found, Keeper, Lease, Lookup, OwnedRecord, ReadPolicy};
use fast_cache_formats::{generations, tokens};
use foldhash::HashMap;
use magnus::gc::Marker;
use magnus::typed_data::Obj;
use magnus::value::Opaque;
use magnus::{
    DataTypeFunctions, Error, Module, Object, RClass, RModule, RString, Ruby, StaticSymbol,
    TypedData, Value, function, method,
};

use super::table::Table;
use crate::request::version;
use crate::ruby::clock::{Clock, uptime};
use crate::ruby::roots::{Owner, Referent, Root, Roots};
use crate::ruby::{self, This};

enum Known {
    Copy {
        record: OwnedRecord,
        deadline: f64,
        root: Option<Root>,
    },
    /// Only Ruby knows what it means.
    Note(Opaque<StaticSymbol>),
    /// A generation had this token from `since` until `at`, so its keys did not change meanwhile.
    Generation {
        token: u64,
        since: f64,
        at: f64,
    },
}

/// It has no write barrier, so every collection marks it afresh.
#[derive(TypedData)]
#[magnus(class = "FastCache::Native::RequestCopies", free_immediately, mark)]
pub struct RequestCopies {
    began: f64,
    /// A job may run for long, so as in Rails its reads do not.
    repeats: bool,
    has_generations: Cell<bool>,
    keys: RefCell<HashMap<Box<[u8]>, Known>>,
    roots: Roots,
}

impl DataTypeFunctions for RequestCopies {
    fn mark(&self, marker: &Marker) {
        self.roots.mark(marker);
        for known in self.keys.borrow().values() {
            if let Known::Note(note) = known {
                marker.mark(*note);
            }
        }
    }
}

// SAFETY: `mark` is just above.
#[allow(unsafe_code)]
unsafe impl Owner for RequestCopies {
    fn roots(&self) -> &Roots {
        &self.roots
    }
}

/// A request sees every change from before it began, unless the app has chosen its own bound.
#[inline(always)]
pub fn read_policy(
    table: &Table,
    seen: Option<Obj<RequestCopies>>,
    is_raw: bool,
    (max_staleness, is_chosen): (f64, bool),
) -> ReadPolicy {
    let began = seen.filter(|_| !is_chosen).map_or(0.0, |seen| seen.began);
    let is_synced = began == 0.0 || table.watch.is_synced(table.operations.table(), began);
    ReadPolicy { is_raw, max_staleness, began, is_synced, snapshot: table.snapshot() }
}

/// A copy that may answer a read. One with tags needs a copy of each, which holds its version.
#[inline(always)]
pub fn find_copy<'s>(
    table: &Table,
    seen: Option<Obj<RequestCopies>>,
    wanted: (Lookup, &ReadPolicy),
    scratch: &'s mut Vec<u8>,
) -> Result<Option<Found<'s, Referent>>, Error> {
    match seen_or_served(table, seen, wanted, scratch)? {
        Some(copy) if copy.record().is_extended() && !tags_hold(table, seen, &copy, wanted.1)? => {
            Ok(None)
        }
        copy => Ok(copy),
    }
}

#[inline(never)]
fn tags_hold(
    table: &Table,
    seen: Option<Obj<RequestCopies>>,
    copy: &Found<Referent>,
    policy: &ReadPolicy,
) -> Result<bool, Error> {
    let (policy, scratch) = (&ReadPolicy { is_raw: false, ..*policy }, &mut Vec::new());
    let mut failure = None;
    let hold = copy.record().tags().hold(|tag| {
        let tag = seen_or_served(table, seen, (Lookup::new(tag, &[]), policy), scratch)
            .map_err(|error| failure = Some(error));
        tokens::sole_integer(tag.ok()??.record().payload()).map(|version| Lease(version as u64))
    });
    failure.map_or(Ok(hold), Err)
}

/// The copy that the request has seen, or else one that may be served, which it then goes on seeing.
#[inline(always)]
fn seen_or_served<'s>(
    table: &Table,
    seen: Option<Obj<RequestCopies>>,
    (lookup, policy): (Lookup, &ReadPolicy),
    scratch: &'s mut Vec<u8>,
) -> Result<Option<Found<'s, Referent>>, Error> {
    let clock = Clock::now()?;
    if let Some(seen) = seen {
        match seen.keys.borrow().get(lookup.key) {
            Some(Known::Note(_)) => return Ok(None),
            Some(Known::Copy { record, deadline, root }) => {
                let object = root.as_ref().map(|root| seen.roots.object(root));
                let copy = Found::from_owned(record.clone(), *deadline, object);
                if policy.repeats(&copy, &clock) {
                    return Ok(Some(copy));
                }
            }
            Some(Known::Generation { .. }) | None => {}
        }
    }
    let Some(copy) = served(table, seen, (lookup, policy), &clock, scratch) else {
        return Ok(None);
    };
    if let Some(seen) = seen {
        RequestCopies::remember(seen, &copy)?;
    }
    table.operations.profile_read(lookup.key, true, &clock);
    Ok(Some(copy))
}

/// The table's copy, if the policy allows it or its generation vouches for it.
#[inline(always)]
fn served<'s>(
    table: &Table,
    seen: Option<Obj<RequestCopies>>,
    (lookup, policy): (Lookup, &ReadPolicy),
    clock: &Clock,
    scratch: &'s mut Vec<u8>,
) -> Option<Found<'s, Referent>> {
    let (key, version) = (Lookup::new(lookup.key, &[]), lookup.version);
    let lasting = seen.filter(|seen| seen.has_generations.get()).and_then(|seen| {
        let policy = seen.vouched(lookup, policy)?;
        table
            .operations
            .has_version(Lookup { copies: Some(&policy), ..key }, version, clock)
            .then_some(policy)
    });
    table.operations.find(
        Lookup { copies: lasting.as_ref().or(Some(policy)), ..key },
        clock,
        scratch,
    )
}

/// What memory knows of a key, without counting or repeating it: nil, `:absent`, `:unversioned`,
/// `:mismatch` or `:hit`. A copy that only waits for the listener's ping counts.
fn look(
    vm: &Ruby,
    table: This<Table>,
    key: RString,
    version: Value,
    max_staleness: f64,
    is_chosen: bool,
    seen: Option<This<RequestCopies>>,
) -> Result<Option<StaticSymbol>, Error> {
    let (scratch, seen) = (&mut *table.scratch.lend(), seen.map(|seen| seen.0));
    version::start_record(key, version, &mut scratch.builder)?;
    let policy = read_policy(&table, seen, false, (max_staleness, is_chosen));
    let (lookup, policy) = (scratch.builder.lookup(), &ReadPolicy { is_synced: true, ..policy });
    let name = match served(&table, seen, (lookup, policy), &Clock::now()?, &mut scratch.found) {
        Some(copy) if copy.is_absence() => "absent",
        Some(copy) if !tags_hold(&table, seen, &copy, policy)? => return Ok(None),
        Some(copy) if !lookup.agrees_with(copy.record()) => "mismatch",
        Some(copy) if !version::is_real(copy.record().version()) => "unversioned",
        Some(_) => "hit",
        None => return Ok(None),
    };
    Ok(Some(vm.sym_new(name)))
}

impl RequestCopies {
    /// The terms for a copy that has the version which the read names.
    #[inline(never)]
    fn vouched(&self, lookup: Lookup, policy: &ReadPolicy) -> Option<ReadPolicy> {
        let name =
            version::is_real(lookup.version).then(|| generations::generation_of(lookup.key))?;
        let (_, since) = self.generation(&name, policy.max_staleness)?;
        Some(ReadPolicy { began: since, is_synced: false, max_staleness: f64::INFINITY, ..*policy })
    }

    /// Its token and since when it has had that, if it was read within `max_staleness`.
    fn generation(&self, name: &[u8], max_staleness: f64) -> Option<(u64, f64)> {
        match self.keys.borrow().get(name) {
            Some(&Known::Generation { token, since, at }) if uptime() < at + max_staleness => {
                Some((token, since))
            }
            _ => None,
        }
    }

    fn token(this: This<Self>, name: RString, max_staleness: f64) -> Result<Option<u64>, Error> {
        Ok(this.generation(&ruby::to_bytes(name)?, max_staleness).map(|(token, _)| token))
    }

    fn vouch(
        this: This<Self>,
        name: RString,
        token: u64,
        since: f64,
        at: f64,
    ) -> Result<(), Error> {
        this.has_generations.set(true);
        this.insert(ruby::to_bytes(name)?, Known::Generation { token, since, at })
    }

    fn new(repeats: bool, began: f64) -> Self {
        Self {
            began,
            repeats,
            has_generations: Cell::new(false),
            keys: Default::default(),
            roots: Default::default(),
        }
    }

    pub fn remember(this: Obj<Self>, copy: &Found<Referent>) -> Result<(), Error> {
        if !this.repeats {
            return Ok(());
        }
        let root = copy.object.map(|object| Roots::hold(this, object.0)).transpose()?;
        let known = Known::Copy { record: copy.to_owned_record(), deadline: copy.deadline, root };
        this.insert(copy.record().key().into(), known)
    }

    fn insert(&self, key: Box<[u8]>, known: Known) -> Result<(), Error> {
        let reserved = self.keys.borrow_mut().try_reserve(1);
        reserved.map_err(ruby::no_memory)?;
        self.keys.borrow_mut().insert(key, known).into_iter().for_each(|old| self.let_go(old));
        Ok(())
    }

    fn let_go(&self, known: Known) {
        if let Known::Copy { root: Some(root), .. } = known {
            self.roots.release(root);
        }
    }

    fn clear(this: This<Self>) {
        this.keys.take().into_values().for_each(|known| this.let_go(known));
    }

    /// The key's note, `:copy` or nil.
    fn get(vm: &Ruby, this: This<Self>, key: RString) -> Result<Option<StaticSymbol>, Error> {
        let key = ruby::to_bytes(key)?;
        let note = this.keys.borrow().get(&key).map(|known| match known {
            Known::Note(note) => Some(vm.get_inner(*note)),
            Known::Copy { .. } | Known::Generation { .. } => None,
        });
        Ok(note.map(|note| note.unwrap_or_else(|| vm.sym_new("copy"))))
    }

    fn set(this: This<Self>, key: RString, note: StaticSymbol) -> Result<(), Error> {
        this.insert(ruby::to_bytes(key)?, Known::Note(note.into()))
    }

    fn delete(this: This<Self>, key: RString) -> Result<(), Error> {
        let key = ruby::to_bytes(key)?;
        this.keys.borrow_mut().remove(&key).into_iter().for_each(|old| this.let_go(old));
        Ok(())
    }
}

/// Has the listener ping, unless it has applied every change from before this uptime.
fn catch_up(table: This<Table>, began: f64) {
    table.watch.is_synced(table.operations.table(), began);
}

fn generation_of(vm: &Ruby, key: RString) -> Result<RString, Error> {
    Ok(ruby::utf8(vm, &generations::generation_of(&ruby::to_bytes(key)?)))
}

pub fn init(vm: &Ruby, native: RModule, table: RClass) -> Result<(), Error> {
    native.const_set("GENERATIONS_PER_FAMILY", generations::PER_FAMILY)?;
    native.define_singleton_method("generation_of", function!(generation_of, 1))?;
    native.define_singleton_method("versioned?", function!(version::is_real_value, 1))?;
    table.define_method("catch_up", method!(catch_up, 1))?;
    table.define_method("look", method!(look, 5))?;

    let class = native.define_class("RequestCopies", vm.class_object())?;
    class.define_singleton_method("new", function!(RequestCopies::new, 2))?;
    class.define_method("[]", method!(RequestCopies::get, 1))?;
    class.define_method("[]=", method!(RequestCopies::set, 2))?;
    class.define_method("repeats?", method!(|this: This<RequestCopies>| this.repeats, 0))?;
    class.define_method("token", method!(RequestCopies::token, 2))?;
    class.define_method("vouch", method!(RequestCopies::vouch, 4))?;
    class.define_method("delete", method!(RequestCopies::delete, 1))?;
    class.define_method("clear", method!(RequestCopies::clear, 0))
}
