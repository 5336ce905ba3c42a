//! `read`, `fetch`, `exist?` and their multi forms. `seen` is the current request's `Native::Seen`, or nil.

use fast_cache_engine::{Found, Misses};
use magnus::value::ReprValue;
use magnus::{Error, Module, RArray, RClass, RHash, Value, method};

use super::call::{Arguments, Call};
use super::kinds::CallKind;
use super::path::FastPath;
use super::read_through::ReadThrough;
use super::sentinels::MISS;
use crate::request::NotTaken;
use crate::ruby::clock::Clock;
use crate::ruby::roots::Referent;
use crate::ruby::{self, This, UnfinishedHash};

impl Call {
    /// `None` is a miss that has been counted. If it may not be, the call is not taken.
    #[inline(always)]
    fn read(
        &self,
        (name, seen): (Value, Value),
        hit: CallKind,
        misses: Misses,
    ) -> Result<Option<Value>, NotTaken> {
        if self.has_remote {
            return self.read_through(name, seen, hit);
        }
        let is_hit_observed = self.is_hit_observed(hit);
        if is_hit_observed && misses == Misses::Leave {
            return Err(NotTaken::Observed);
        }
        let scratch = &mut *self.table.scratch.lend();
        self.normalize(name, &mut scratch.builder)?;
        let (operations, lookup, clock) =
            (&self.table.operations, scratch.builder.lookup(), Clock::now()?);
        if is_hit_observed && operations.holds(lookup, &clock) {
            return Err(NotTaken::Observed);
        }
        match operations.read(
            lookup,
            misses,
            &clock,
            &mut scratch.found,
            #[inline(always)]
            |found| self.load(found),
        )? {
            None if misses == Misses::Leave => Err(NotTaken::Observed),
            value => Ok(value),
        }
    }

    /// Kept out of the way of a store that has no remote.
    #[inline(never)]
    fn read_through(
        &self,
        name: Value,
        seen: Value,
        kind: CallKind,
    ) -> Result<Option<Value>, NotTaken> {
        ReadThrough::new(self, seen, kind)?.one(name)
    }

    #[inline(always)]
    fn misses(&self, kind: CallKind, race_ttl: f64) -> Misses {
        if self.observed.has(kind) { Misses::Leave } else { Misses::Retire { race_ttl } }
    }

    #[inline(always)]
    fn read_multi(
        &self,
        arguments: Arguments,
        seen: Value,
        kind: CallKind,
    ) -> Result<RHash, NotTaken> {
        if self.has_remote {
            return ReadThrough::new(self, seen, kind)?.many(arguments);
        }
        let is_forced = kind == CallKind::FetchMulti && self.options.force;
        if self.is_hit_observed(kind) || is_forced {
            self.unless_observed(kind)?;
        }
        let lookups = self.normalize_all(arguments.names(), self.namespace()?, true)?;
        let mut hits = UnfinishedHash::new(&self.vm(), lookups.bounds.len());
        let scratch = &mut self.table.scratch.lend().found;
        let add = |index, found: &Found<Referent>| {
            let name = ruby::element(arguments.labels, index);
            self.load(found)?.map(|value| hits.insert(name, value)).transpose()
        };
        let (operations, misses) = (&self.table.operations, self.misses(kind, 0.0));
        if is_forced
            || operations.read_multi(lookups.iter(), misses, &Clock::now()?, scratch, add)?
        {
            return Ok(hits.finish());
        }
        Err(NotTaken::Observed)
    }
}

fn read(this: This<FastPath>, name: Value, options: Value, seen: Value) -> Result<Value, Error> {
    let kind = CallKind::Read;
    this.run_read(kind, (name, options), |call| {
        call.read((name, seen), kind, call.misses(kind, 0.0))
    })
}

fn fetch_without_block(
    this: This<FastPath>,
    name: Value,
    options: Value,
    seen: Value,
) -> Result<Value, Error> {
    let kind = CallKind::FetchWithoutBlock;
    this.run_read(kind, (name, options), |call| {
        if call.options.force {
            return Err(NotTaken::Unusual);
        }
        call.read((name, seen), kind, call.misses(kind, 0.0))
    })
}

/// The value, or `MISS` when the block must run. The general path sees to an elaborate miss.
fn fetch(this: This<FastPath>, name: Value, options: Value, seen: Value) -> Result<Value, Error> {
    this.run_read(CallKind::FetchHit, (name, options), |call| {
        if call.options.force && !call.has_remote {
            call.unless_observed(CallKind::FetchForced)?;
            call.unless_extending()?;
            call.normalize(name, &mut call.table.scratch.lend().builder)?;
            return Ok(call.vm().get_inner(&MISS));
        }
        let misses = match call.options.is_elaborate() {
            true => Misses::Leave,
            false => call.misses(CallKind::FetchMiss, call.options.race_ttl),
        };
        Ok(call
            .read((name, seen), CallKind::FetchHit, misses)?
            .unwrap_or_else(|| call.vm().get_inner(&MISS)))
    })
}

fn exist(this: This<FastPath>, name: Value, options: Value) -> Result<Value, Error> {
    this.run(CallKind::Exist, options, |call| {
        let scratch = &mut *call.table.scratch.lend();
        call.normalize(name, &mut scratch.builder)?;
        let (lookup, clock) = (scratch.builder.lookup(), Clock::now()?);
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
    let call = (arguments.all.as_value(), arguments.options);
    this.run_read(kind, call, |call| call.read_multi(arguments, seen, kind))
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
    this.run_or_leave(options, |call| call.read((name, seen), kind, call.misses(kind, 0.0)))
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
