//! `write`, `delete`, their multi forms, and counters.
//!
//! With a remote, a single change gives its key, for the store to take there.

use fast_cache_engine::{Condition, Counted, Found, Lookup, NEVER, RecordBuilder, Tags, Written};
use fast_cache_formats::buffer::Buffer;
use foldhash::HashMap;
use magnus::value::LazyId;
use magnus::value::ReprValue;
use magnus::{Error, Fixnum, Module, RArray, RClass, Ruby, StaticSymbol, Value, method};

use super::call::Call;
use super::kinds::CallKind;
use super::path::FastPath;
use crate::request::NotTaken;
use crate::ruby::clock::Clock;
use crate::ruby::roots::Referent;
use crate::ruby::{self, Kind, This};
use crate::store::leases::{Lease, unused_number};
use crate::store::scratch::Scratch;
use crate::store::table::Table;
use crate::store::ticket::Ticket;

impl Call {
    /// MemoryStore settles `unless_exist` through its public `exist?`.
    #[inline(always)]
    fn unless_check_is_observed(&self) -> Result<(), NotTaken> {
        if self.options.unless_exist { self.unless_observed(CallKind::Exist) } else { Ok(()) }
    }

    #[inline(never)]
    fn key(&self, name: Value) -> Result<Value, NotTaken> {
        let builder = &mut self.table.scratch.lend().builder;
        self.normalize_key(name, builder)?;
        Ok(ruby::utf8(&self.vm(), builder.key()).as_value())
    }

    /// The scratch has the key and version. `ticket` is that of the miss which made the value, or nil.
    #[inline(always)]
    fn write(
        &self,
        Scratch { builder, found }: &mut Scratch,
        value: Value,
        tags: Tags,
        ticket: Value,
    ) -> Result<bool, Error> {
        let (holding, ticket) =
            (self.table.holding(self.options.freeze), This::<Ticket>::from_value(ticket));
        let (mut deadline, clock) = Clock::now()?.after(self.options.ttl);
        if self.options.has_window() || !tags.is_empty() || ticket.is_some() {
            deadline = self.extend(builder, tags, ticket.as_deref(), (deadline, clock))?;
        }
        let packed = self.table.pack(builder, value, holding, self.options.compress_from())?;
        let is_exclusive = self.options.unless_exist;
        let condition = if is_exclusive { Condition::NothingLive } else { Condition::Anything };
        let lease = ticket.and_then(|ticket| ticket.lease(&self.vm()));
        let written = Lease::guard(
            lease,
            builder,
            condition,
            #[inline(always)]
            |builder, condition| {
                // This also removes a value that can no longer be loaded.
                let (any, load) =
                    (Lookup::new(builder.key(), &[]), |found: &Found<Referent>| self.load(found));
                if is_exclusive && self.table.operations.exists(any, &clock, found, load)? {
                    return Ok(Written::Conflict);
                }
                Table::write(self.table, builder, packed, (deadline, clock), condition)
            },
        )?;
        Ok(written == Written::Stored)
    }

    /// Gives the record its window and its tags, and returns its deadline. A tag that the ticket has
    /// keeps its version from before the value was built.
    #[inline(never)]
    fn extend(
        &self,
        builder: &mut RecordBuilder,
        named: Tags,
        ticket: Option<&Ticket>,
        (expires_at, clock): (f64, Clock),
    ) -> Result<f64, Error> {
        let is_new = |tag| !ticket.is_some_and(|ticket| ticket.dependencies.borrow().has(tag));
        let mut list = Buffer::default();
        for (tag, _) in named.iter().filter(|(tag, _)| is_new(tag)) {
            Tags::push(
                &mut list,
                tag,
                self.table.persist(|it| it.tag_version(tag, unused_number(), &clock))?,
            );
        }
        if !list.is_empty() {
            Ticket::pass_on(self.table, Tags(&list))?;
        }
        if let Some(ticket) = ticket {
            ticket
                .dependencies
                .borrow()
                .tags()
                .for_each(|(tag, version)| Tags::push(&mut list, tag, version));
        }
        let kept = self.options.time_kept();
        let fresh_until = if kept > 0.0 && expires_at < NEVER { expires_at } else { NEVER };
        if fresh_until < NEVER || !list.is_empty() {
            list.check()
                .and_then(|()| builder.extend(fresh_until, Tags(&list).iter()))
                .map_err(ruby::no_memory)?;
        }
        Ok(expires_at + kept)
    }

    /// Takes 64-bit Integers only. MemoryStore creates a counter through its public `write`.
    #[inline(always)]
    fn count(&self, name: Value, amount: Value, sign: i64) -> Result<Value, NotTaken> {
        if self.table.holds_copies {
            return self.key(name);
        }
        let amount = Fixnum::from_value(amount).ok_or(NotTaken::Unusual)?.to_i64() * sign;
        let builder = &mut self.table.scratch.lend().builder;
        let (tags, clock) = (self.normalize(name, builder)?, Clock::now()?);
        let may_create =
            !self.options.unless_exist && tags.is_empty() && !self.observed.has(CallKind::Write);
        let new_deadline = || may_create.then(|| clock.after(self.options.ttl).0);
        match self.table.persist(|it| it.count(builder.lookup(), amount, &clock, new_deadline))? {
            Counted::To(count) => {
                self.table.report_growth();
                Ok(ruby::integer(&self.vm(), count))
            }
            Counted::Stalled => Ok(ruby::nil(&self.vm())),
            Counted::Unchanged if self.observed.has(CallKind::Write) => Err(NotTaken::Observed),
            Counted::Unchanged => Err(NotTaken::Unusual),
        }
    }
}

fn write(
    this: This<FastPath>,
    name: Value,
    value: Value,
    options: Value,
    ticket: Value,
) -> Result<Value, Error> {
    this.run(CallKind::Write, options, |call| {
        call.unless_check_is_observed()?;
        let scratch = &mut *call.table.scratch.lend();
        let tags = call.normalize(name, &mut scratch.builder)?;
        if call.table.holds_copies {
            return Ok(ruby::utf8(&call.vm(), scratch.builder.key()).as_value());
        }
        Ok(call.vm().into_value(call.write(scratch, value, Tags(&tags), ticket)?))
    })
}

/// `tickets` is nil, or has a ticket or nil for each pair.
fn write_multi(
    this: This<FastPath>,
    hash: Value,
    options: Value,
    tickets: Option<RArray>,
) -> Result<Value, Error> {
    this.run(CallKind::WriteMulti, options, |call| {
        call.unless_check_is_observed()?;
        let Kind::Hash(_) = ruby::kind(hash) else { return Err(NotTaken::Unusual) };
        let (names, values): (RArray, RArray) =
            (hash.funcall("keys", ())?, hash.funcall("values", ())?);
        let namespace = call.namespace()?;
        let (lookups, tags) =
            (call.normalize_all(ruby::elements(names), namespace, true)?, call.tags(namespace)?);
        // Of names that share a key, the first sets the order and the last gives the value.
        let mut last = HashMap::default();
        last.try_reserve(names.len()).map_err(ruby::no_memory)?;
        last.extend(
            lookups.iter().enumerate().map(|(index, lookup)| (lookup.key, (index, lookup))),
        );
        let scratch = &mut *call.table.scratch.lend();
        for (index, lookup) in lookups.iter().filter_map(|lookup| last.remove(lookup.key)) {
            scratch.builder.restart_with(lookup)?;
            let ticket =
                tickets.map_or(ruby::nil(&call.vm()), |tickets| ruby::element(tickets, index));
            call.write(scratch, ruby::element(values, index), Tags(&tags), ticket)?;
        }
        Ok(hash)
    })
}

fn delete(this: This<FastPath>, name: Value, options: Value) -> Result<Value, Error> {
    this.run(CallKind::Delete, options, |call| {
        if call.table.holds_copies {
            return call.key(name);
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

/// The fiber-local variables in which Ruby may have a ticket waiting for a write.
static SCOPE: LazyId = LazyId::new("fast_cache_scope");
static FRAGMENTS: LazyId = LazyId::new("fast_cache_fragments");

/// nil, and nothing is done, if Ruby must first look for a ticket. To ask there would cost as much as the write.
fn write_unscoped(
    vm: &Ruby,
    this: This<FastPath>,
    name: Value,
    value: Value,
    options: Value,
) -> Result<Value, Error> {
    if ruby::has_fiber_local(vm, [&SCOPE, &FRAGMENTS]) {
        return Ok(ruby::nil(vm));
    }
    write(this, name, value, options, ruby::nil(vm))
}

pub fn init(class: RClass) -> Result<(), Error> {
    for (name, id) in [("SCOPE", &SCOPE), ("FRAGMENTS", &FRAGMENTS)] {
        class.const_set(name, StaticSymbol::from(ruby::id(&ruby::vm_of(class), id)))?;
    }
    class.define_method("write_unscoped", method!(write_unscoped, 3))?;
    class.define_method("write", method!(write, 4))?;
    class.define_method("write_multi", method!(write_multi, 3))?;
    class.define_method("delete", method!(delete, 2))?;
    class.define_method("delete_multi", method!(delete_multi, 2))?;
    class.define_method("increment", method!(increment, 3))?;
    class.define_method("decrement", method!(decrement, 3))
}
