//! `write`, `delete`, their multi forms, and counters.

use fast_cache_engine::{Condition, Counted, Lookup, Written};
use foldhash::HashMap;
use magnus::value::{LazyId, ReprValue};
use magnus::{Error, Fixnum, Module, RArray, RClass, RString, Value, method};

use super::call::Call;
use super::kinds::CallKind;
use super::path::FastPath;
use crate::request::NotTaken;
use crate::ruby::clock::Clock;
use crate::ruby::{self, Kind, This};
use crate::store::scratch::Scratch;
use crate::store::table::Table;

impl Call {
    /// MemoryStore settles `unless_exist` through its public `exist?`.
    #[inline(always)]
    fn unless_check_is_observed(&self) -> Result<(), NotTaken> {
        if self.options.unless_exist { self.unless_observed(CallKind::Exist) } else { Ok(()) }
    }

    /// For a change that the store is to take to its remote.
    #[inline(never)]
    fn key(&self, name: Value) -> Result<RString, NotTaken> {
        let builder = &mut self.table.scratch.lend().builder;
        self.normalize_key(name, builder)?;
        Ok(ruby::utf8(&self.vm(), builder.key()))
    }

    /// Only the store knows whether this write is the one that a lease was taken for.
    #[inline(always)]
    fn unless_leased(&self) -> Result<(), NotTaken> {
        let may_be_leased = self.has_remote || self.table.open_leases.get() > 0;
        let is_leased = may_be_leased && self.keys.store.funcall("leasing?", ())?;
        if is_leased { Err(NotTaken::Observed) } else { Ok(()) }
    }

    /// The scratch has the key and version.
    #[inline(always)]
    fn write(&self, scratch: &mut Scratch, value: Value) -> Result<bool, Error> {
        let Scratch { builder, found } = scratch;
        let holding = self.table.holding(self.options.freeze);
        let (deadline, clock) = Clock::now()?.after(self.options.ttl);
        let packed = self.table.pack(builder, value, holding, self.options.compress_from())?;
        let mut condition = Condition::Anything;
        if self.options.unless_exist {
            // This also removes a value that can no longer be loaded.
            let any_version = Lookup::new(builder.key(), &[]);
            if self.table.operations.exists(any_version, &clock, found, |found| self.load(found))? {
                return Ok(false);
            }
            condition = Condition::NothingLive;
        }
        Ok(Table::write(self.table, builder, packed, (deadline, clock), condition)?
            == Written::Stored)
    }

    /// Takes 64-bit Integers only. MemoryStore creates a counter through its public `write`.
    #[inline(always)]
    fn count(&self, name: Value, amount: Value, sign: i64) -> Result<Value, NotTaken> {
        if self.has_remote {
            return self.count_through(name, amount, sign);
        }
        let amount = Fixnum::from_value(amount).ok_or(NotTaken::Unusual)?.to_i64() * sign;
        let builder = &mut self.table.scratch.lend().builder;
        self.normalize(name, builder)?;
        let clock = Clock::now()?;
        let may_create = !self.options.unless_exist
            && !self.options.has_tags
            && !self.observed.has(CallKind::Write);
        let new_deadline = || may_create.then(|| clock.after(self.options.ttl).0);
        match self.table.operations.count(builder.lookup(), amount, &clock, new_deadline) {
            Counted::To(count) => {
                self.table.report_growth();
                Ok(ruby::integer(&self.vm(), count))
            }
            Counted::Stalled => Ok(ruby::nil(&self.vm())),
            Counted::Unchanged => Err(NotTaken::Unusual),
        }
    }

    #[inline(never)]
    fn count_through(&self, name: Value, amount: Value, sign: i64) -> Result<Value, NotTaken> {
        static THROUGH: LazyId = LazyId::new("count_through");
        if self.options.has_tags {
            return Err(NotTaken::Observed);
        }
        let operation = self.vm().sym_new(if sign > 0 { "increment" } else { "decrement" });
        let arguments = (self.key(name)?, operation, amount, self.given_options);
        Ok(self.keys.store.funcall(*THROUGH, arguments)?)
    }
}

fn write(this: This<FastPath>, name: Value, value: Value, options: Value) -> Result<Value, Error> {
    this.run(CallKind::Write, options, |call| {
        static THROUGH: LazyId = LazyId::new("write_through");
        call.unless_check_is_observed()?;
        call.unless_extending()?;
        call.unless_leased()?;
        if call.has_remote {
            return Ok(call
                .keys
                .store
                .funcall(*THROUGH, (call.key(name)?, name, value, options))?);
        }
        let scratch = &mut *call.table.scratch.lend();
        call.normalize(name, &mut scratch.builder)?;
        Ok(call.vm().into_value(call.write(scratch, value)?))
    })
}

fn write_multi(this: This<FastPath>, hash: Value, options: Value) -> Result<Value, Error> {
    this.run(CallKind::WriteMulti, options, |call| {
        call.unless_check_is_observed()?;
        call.unless_extending()?;
        let Kind::Hash(_) = ruby::kind(hash) else { return Err(NotTaken::Unusual) };
        let (names, values): (RArray, RArray) =
            (hash.funcall("keys", ())?, hash.funcall("values", ())?);
        let lookups = call.normalize_all(ruby::elements(names), call.namespace()?, true)?;
        // Of names that share a key, the first sets the order and the last gives the value.
        let mut last = HashMap::default();
        last.try_reserve(names.len()).map_err(ruby::no_memory)?;
        last.extend(
            lookups.iter().enumerate().map(|(index, lookup)| (lookup.key, (index, lookup))),
        );
        let scratch = &mut *call.table.scratch.lend();
        for (index, lookup) in lookups.iter().filter_map(|lookup| last.remove(lookup.key)) {
            scratch.builder.restart_with(lookup)?;
            call.write(scratch, ruby::element(values, index))?;
        }
        Ok(hash)
    })
}

fn delete(this: This<FastPath>, name: Value, options: Value) -> Result<Value, Error> {
    this.run(CallKind::Delete, options, |call| {
        static THROUGH: LazyId = LazyId::new("delete_through");
        if call.has_remote {
            return Ok(call.keys.store.funcall(*THROUGH, (call.key(name)?, options))?);
        }
        let builder = &mut call.table.scratch.lend().builder;
        call.normalize_key(name, builder)?;
        Ok(call.vm().into_value(call.table.remove(builder.key(), &Clock::now()?)?))
    })
}

fn delete_multi(this: This<FastPath>, names: Value, options: Value) -> Result<Value, Error> {
    this.run(CallKind::DeleteMulti, options, |call| {
        let Kind::Array(names) = ruby::kind(names) else { return Err(NotTaken::Unusual) };
        let lookups = call.normalize_all(ruby::elements(names), call.namespace()?, false)?;
        let clock = Clock::now()?;
        let removed =
            lookups.iter().map(|lookup| call.table.remove(lookup.key, &clock).map(usize::from));
        Ok(removed.sum::<Result<usize, _>>()?)
    })
}

fn increment(
    this: This<FastPath>,
    name: Value,
    amount: Value,
    options: Value,
) -> Result<Value, Error> {
    this.run(CallKind::Increment, options, |call| call.count(name, amount, 1))
}

fn decrement(
    this: This<FastPath>,
    name: Value,
    amount: Value,
    options: Value,
) -> Result<Value, Error> {
    this.run(CallKind::Decrement, options, |call| call.count(name, amount, -1))
}

pub fn init(class: RClass) -> Result<(), Error> {
    class.define_method("write", method!(write, 3))?;
    class.define_method("write_multi", method!(write_multi, 2))?;
    class.define_method("delete", method!(delete, 2))?;
    class.define_method("delete_multi", method!(delete_multi, 2))?;
    class.define_method("increment", method!(increment, 3))?;
    class.define_method("decrement", method!(decrement, 3))
}
