//! `Native::Seen`: what a request has seen of a remote, so that its reads repeat.

use std::cell::RefCell;

use fast_cache_engine::{Demand, Extras, Found, Lookup};
use fast_cache_formats::tokens;
use foldhash::HashMap;
use magnus::gc::Marker;
use magnus::value::Opaque;
use magnus::{
    DataTypeFunctions, Error, Module, Object, RModule, RString, Ruby, StaticSymbol, TypedData,
    function, method,
};

use super::table::Table;
use crate::ruby::clock::Clock;
use crate::ruby::roots::Referent;
use crate::ruby::{self, This};

enum Known {
    Copy(Found<'static, Referent>),
    /// Only Ruby knows what it means.
    Note(Opaque<StaticSymbol>),
}

/// It has no write barrier, so every collection marks it afresh.
#[derive(Default, TypedData)]
#[magnus(class = "FastCache::Native::Seen", free_immediately, mark)]
pub struct Seen(RefCell<HashMap<Box<[u8]>, Known>>);

impl DataTypeFunctions for Seen {
    fn mark(&self, marker: &Marker) {
        for known in self.0.borrow().values() {
            match known {
                Known::Copy(copy) => copy.object.into_iter().for_each(|object| object.mark(marker)),
                Known::Note(note) => marker.mark(*note),
            }
        }
    }
}

/// A copy that may answer a read. One with tags needs a copy of each, which holds its number.
#[inline(always)]
pub fn find_copy<'s>(
    table: &Table,
    seen: Option<&Seen>,
    wanted: (&[u8], &Demand),
    scratch: &'s mut Vec<u8>,
) -> Result<Option<Found<'s, Referent>>, Error> {
    match seen_or_served(table, seen, wanted, scratch)? {
        Some(copy) if copy.record().is_extended() && !tags_stand(table, seen, &copy, wanted.1)? => {
            Ok(None)
        }
        copy => Ok(copy),
    }
}

#[inline(never)]
fn tags_stand(
    table: &Table,
    seen: Option<&Seen>,
    copy: &Found<Referent>,
    demand: &Demand,
) -> Result<bool, Error> {
    let (demand, scratch) = (&Demand { is_raw: false, ..*demand }, &mut Vec::new());
    for (tag, number) in copy.record().extras().into_iter().flat_map(Extras::stamps) {
        let held = seen_or_served(table, seen, (tag, demand), scratch)?;
        if held.and_then(|held| tokens::sole_integer(held.record().payload()))
            != Some(number.0 as i64)
        {
            return Ok(false);
        }
    }
    Ok(true)
}

/// The copy that the request has seen, or else one that may be served, which it then goes on seeing.
#[inline(always)]
fn seen_or_served<'s>(
    table: &Table,
    seen: Option<&Seen>,
    (key, demand): (&[u8], &Demand),
    scratch: &'s mut Vec<u8>,
) -> Result<Option<Found<'s, Referent>>, Error> {
    let (lookup, clock) = (Lookup { copies: Some(demand), ..Lookup::new(key, &[]) }, Clock::now()?);
    if let Some(seen) = seen {
        match seen.0.borrow().get(lookup.key) {
            Some(Known::Note(_)) => return Ok(None),
            Some(Known::Copy(copy)) if demand.repeats(copy, &clock) => {
                return Ok(Some(copy.clone()));
            }
            _ => {}
        }
    }
    let Some(copy) = table.operations.find(lookup, &clock, scratch) else { return Ok(None) };
    if let Some(seen) = seen {
        seen.remember(&copy)?;
    }
    table.operations.profile_read(lookup.key, true, &clock);
    Ok(Some(copy))
}

impl Seen {
    pub fn remember(&self, copy: &Found<Referent>) -> Result<(), Error> {
        self.insert(copy.record().key().into(), Known::Copy(copy.detached()))
    }

    fn insert(&self, key: Box<[u8]>, known: Known) -> Result<(), Error> {
        let reserved = self.0.borrow_mut().try_reserve(1);
        reserved.map_err(ruby::no_memory)?;
        self.0.borrow_mut().insert(key, known);
        Ok(())
    }

    /// The key's note, `:copy` or nil.
    fn get(vm: &Ruby, this: This<Self>, key: RString) -> Result<Option<StaticSymbol>, Error> {
        let key = ruby::to_bytes(key)?;
        let note = this.0.0.borrow().get(&key).map(|known| match known {
            Known::Note(note) => Some(vm.get_inner(*note)),
            Known::Copy(_) => None,
        });
        Ok(note.map(|note| note.unwrap_or_else(|| vm.sym_new("copy"))))
    }

    fn set(this: This<Self>, key: RString, note: StaticSymbol) -> Result<(), Error> {
        this.insert(ruby::to_bytes(key)?, Known::Note(note.into()))
    }

    fn delete(this: This<Self>, key: RString) -> Result<(), Error> {
        let key = ruby::to_bytes(key)?;
        this.0.0.borrow_mut().remove(&key);
        Ok(())
    }
}

pub fn init(vm: &Ruby, native: RModule) -> Result<(), Error> {
    let class = native.define_class("Seen", vm.class_object())?;
    class.define_singleton_method("new", function!(Seen::default, 0))?;
    class.define_method("[]", method!(Seen::get, 1))?;
    class.define_method("[]=", method!(Seen::set, 2))?;
    class.define_method("delete", method!(Seen::delete, 1))?;
    class.define_method("clear", method!(|this: This<Seen>| this.0.0.borrow_mut().clear(), 0))
}
