//! `Native::RequestCopies`: when a request began, and what it has seen of a remote, so that its reads
//! repeat.

use std::cell::RefCell;

use fast_cache_engine::{Found, Keeper, Lease, Lookup, OwnedRecord, ReadPolicy};
use fast_cache_formats::tokens;
use foldhash::HashMap;
use magnus::gc::Marker;
use magnus::typed_data::Obj;
use magnus::value::Opaque;
use magnus::{
    DataTypeFunctions, Error, Module, Object, RModule, RString, Ruby, StaticSymbol, TypedData,
    function, method,
};

use super::table::Table;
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
}

/// It has no write barrier, so every collection marks it afresh.
#[derive(TypedData)]
#[magnus(class = "FastCache::Native::RequestCopies", free_immediately, mark)]
pub struct RequestCopies {
    began: f64,
    /// A job may run for long, so as in Rails its reads do not.
    repeats: bool,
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
    wanted: (&[u8], &ReadPolicy),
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
        let tag = seen_or_served(table, seen, (tag, policy), scratch)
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
    (key, policy): (&[u8], &ReadPolicy),
    scratch: &'s mut Vec<u8>,
) -> Result<Option<Found<'s, Referent>>, Error> {
    let (lookup, clock) = (Lookup { copies: Some(policy), ..Lookup::new(key, &[]) }, Clock::now()?);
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
            None => {}
        }
    }
    let Some(copy) = table.operations.find(lookup, &clock, scratch) else { return Ok(None) };
    if let Some(seen) = seen {
        RequestCopies::remember(seen, &copy)?;
    }
    table.operations.profile_read(lookup.key, true, &clock);
    Ok(Some(copy))
}

impl RequestCopies {
    fn new(repeats: bool) -> Self {
        Self { began: uptime(), repeats, keys: Default::default(), roots: Default::default() }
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
            Known::Copy { .. } => None,
        });
        Ok(note.map(|note| note.unwrap_or_else(|| vm.sym_new("copy"))))
    }

    fn set(this: This<Self>, key: RString, note: StaticSymbol) -> Result<(), Error> {
        if this.repeats {
            this.insert(ruby::to_bytes(key)?, Known::Note(note.into()))
        } else {
            Ok(())
        }
    }

    fn delete(this: This<Self>, key: RString) -> Result<(), Error> {
        let key = ruby::to_bytes(key)?;
        this.keys.borrow_mut().remove(&key).into_iter().for_each(|old| this.let_go(old));
        Ok(())
    }
}

pub fn init(vm: &Ruby, native: RModule) -> Result<(), Error> {
    let class = native.define_class("RequestCopies", vm.class_object())?;
    class.define_singleton_method("new", function!(RequestCopies::new, 1))?;
    class.define_method("[]", method!(RequestCopies::get, 1))?;
    class.define_method("[]=", method!(RequestCopies::set, 2))?;
    class.define_method("delete", method!(RequestCopies::delete, 1))?;
    class.define_method("clear", method!(RequestCopies::clear, 0))
}
