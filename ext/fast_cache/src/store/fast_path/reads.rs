//! `read`, `fetch`, `exist?` and their multi forms. `seen` is the current request's
//! `Native::RequestCopies`, or nil.

use fast_cache_engine::{Found, Lookup, Misses, Tags};
use magnus::value::ReprValue;
use magnus::{Error, Module, RArray, RClass, Value, method};

use super::call::{Arguments, Call};
use super::copies::Copies;
use super::kinds::CallKind;
use super::path::FastPath;
use crate::request::NotTaken;
use crate::ruby::clock::Clock;
use crate::ruby::roots::Referent;
use crate::ruby::{self, This, UnfinishedHash};
use crate::store::detour::MISS;

impl Call {
    /// The value. Otherwise a read gives nil and a plain fetch `MISS`. One that has features or must go
    /// on to a remote gets a ticket. `hit` and `miss` are the kinds of call that it may turn out to be.
    #[inline(always)]
    fn read(
        &self,
        name: Value,
        seen: Value,
        (hit, miss): (CallKind, CallKind),
    ) -> Result<Value, NotTaken> {
        let (vm, is_hit_observed) = (&self.vm(), self.is_hit_observed(hit));
        if is_hit_observed && (self.observed.has(miss) || self.table.holds_copies) {
            return Err(NotTaken::Observed);
        }
        let scratch = &mut *self.table.scratch.lend();
        let tags = self.normalize(name, &mut scratch.builder)?;
        let lookup = Lookup { tags: Tags(&tags), ..scratch.builder.lookup() };
        if self.table.holds_copies {
            return Copies::new(self, seen).one(lookup, &mut scratch.found, (hit, miss));
        }
        let (operations, clock) = (&self.table.operations, Clock::now()?);
        if is_hit_observed && operations.holds(lookup, &clock) {
            return Err(NotTaken::Observed);
        }
        let is_fetch = miss == CallKind::FetchMiss;
        let misses = match is_fetch {
            true if self.options.has_features(vm) => Misses::Leave,
            true => self.misses(miss, self.options.race_ttl),
            false => self.misses(miss, 0.0),
        };
        match operations.read(
            lookup,
            misses,
            &clock,
            &mut scratch.found,
            #[inline(always)]
            |found| self.load(found),
        )? {
            Some(value) => Ok(value),
            None if self.observed.has(miss) => Err(NotTaken::Observed),
            None if misses == Misses::Leave => Ok(self.ticket(lookup)?),
            None if is_fetch => Ok(vm.get_inner(&MISS)),
            None => Ok(ruby::nil(vm)),
        }
    }

    #[inline(never)]
    fn forced_fetch(&self, name: Value) -> Result<Value, NotTaken> {
        self.unless_observed(CallKind::FetchForced)?;
        let builder = &mut self.table.scratch.lend().builder;
        let tags = self.normalize(name, builder)?;
        Ok(self.ticket(Lookup { tags: Tags(&tags), ..builder.lookup() })?)
    }

    #[inline(always)]
    fn misses(&self, kind: CallKind, race_ttl: f64) -> Misses {
        if self.observed.has(kind) { Misses::Leave } else { Misses::Retire { race_ttl } }
    }

    /// A Hash of the hits, or as [`Copies::many`].
    #[inline(always)]
    fn read_multi(
        &self,
        arguments: Arguments,
        seen: Value,
        kind: CallKind,
    ) -> Result<Value, NotTaken> {
        let is_forced = kind == CallKind::FetchMulti && self.options.force;
        if self.is_hit_observed(kind) || is_forced {
            self.unless_observed(kind)?;
        }
        if self.table.holds_copies && !is_forced {
            return Copies::new(self, seen).many(arguments, kind);
        }
        let namespace = self.namespace()?;
        let (all, tags) =
            (self.normalize_all(arguments.names(), namespace, true)?, self.tags(namespace)?);
        let lookups = all.iter().map(|lookup| Lookup { tags: Tags(&tags), ..lookup });
        let mut hits = UnfinishedHash::new(&self.vm(), all.bounds.len());
        let scratch = &mut self.table.scratch.lend().found;
        let add = |index, found: &Found<Referent>| {
            let name = ruby::element(arguments.labels, index);
            self.load(found)?.map(|value| hits.insert(name, value)).transpose()
        };
        let (operations, misses) = (&self.table.operations, self.misses(kind, 0.0));
        if is_forced || operations.read_multi(lookups, misses, &Clock::now()?, scratch, add)? {
            return Ok(hits.finish().as_value());
        }
        Err(NotTaken::Observed)
    }
}

fn read(this: This<FastPath>, name: Value, options: Value, seen: Value) -> Result<Value, Error> {
    let kind = CallKind::Read;
    this.run_read(kind, options, |call| call.read(name, seen, (kind, kind)))
}

fn fetch_without_block(
    this: This<FastPath>,
    name: Value,
    options: Value,
    seen: Value,
) -> Result<Value, Error> {
    let kind = CallKind::FetchWithoutBlock;
    this.run_read(kind, options, |call| match call.options.force {
        true => Err(NotTaken::Unusual),
        false => call.read(name, seen, (kind, kind)),
    })
}

fn fetch(this: This<FastPath>, name: Value, options: Value, seen: Value) -> Result<Value, Error> {
    this.run_read(CallKind::FetchHit, options, |call| match call.options.force {
        true => call.forced_fetch(name),
        false => call.read(name, seen, (CallKind::FetchHit, CallKind::FetchMiss)),
    })
}

fn exist(this: This<FastPath>, name: Value, options: Value) -> Result<Value, Error> {
    this.run(CallKind::Exist, options, |call| {
        let scratch = &mut *call.table.scratch.lend();
        let tags = call.normalize(name, &mut scratch.builder)?;
        let (lookup, clock) =
            (Lookup { tags: Tags(&tags), ..scratch.builder.lookup() }, Clock::now()?);
        Ok(call
            .table
            .operations
            .exists(lookup, &clock, &mut scratch.found, |found| call.load(found))?)
    })
}

/// The hits, by the caller's names.
fn read_multi(
    this: This<FastPath>,
    arguments: RArray,
    fetching: bool,
    seen: Value,
) -> Result<Value, Error> {
    let kind = if fetching { CallKind::FetchMulti } else { CallKind::ReadMulti };
    let arguments = Arguments::new(arguments);
    this.run_read(kind, arguments.options, |call| call.read_multi(arguments, seen, kind))
}

/// The hits, each under the label that is in its name's place.
fn read_labelled(
    this: This<FastPath>,
    names: RArray,
    labels: RArray,
    seen: Value,
) -> Result<Value, Error> {
    let arguments = Arguments::labelled(names, labels);
    this.run_or_leave(arguments.options, |call| {
        call.read_multi(arguments, seen, CallKind::ReadMulti)
    })
}

/// As `read`, for a caller that makes the call again, with other arguments, if it is declined.
fn try_read(
    this: This<FastPath>,
    name: Value,
    options: Value,
    seen: Value,
) -> Result<Value, Error> {
    let kind = CallKind::Read;
    this.run_or_leave(options, |call| call.read(name, seen, (kind, kind)))
}

pub fn init(class: RClass) -> Result<(), Error> {
    class.define_method("read", method!(read, 3))?;
    class.define_method("try_read", method!(try_read, 3))?;
    class.define_method("read_labelled", method!(read_labelled, 3))?;
    class.define_method("fetch", method!(fetch, 3))?;
    class.define_method("fetch_without_block", method!(fetch_without_block, 3))?;
    class.define_method("exist?", method!(exist, 2))?;
    class.define_method("read_multi", method!(read_multi, 3))
}
