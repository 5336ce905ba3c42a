//! `Native::Table`'s methods on one entry, under a key and version that Rails has normalised.

use fast_cache_engine::{
    Condition, Counted, Flags, Found, Lookup, Now, RecordBuilder, Role, Table as _, Written,
};
use magnus::value::{LazyId, ReprValue};
use magnus::{
    Error, Fixnum, Module, Object, RArray, RClass, RModule, RString, Ruby, StaticSymbol, Value,
    function, method,
};

use super::leases::Lease;
use super::parts::Parts;
use super::request_copies::{RequestCopies, find_copy, read_policy};
use super::table::Table;
use crate::request::options::HookOptions;
use crate::request::version;
use crate::ruby::clock::{Clock, uptime};
use crate::ruby::roots::Referent;
use crate::ruby::{self, This};
use crate::value::{Holding, Packed};

/// The entry's [`Parts`]. Those of a coded one are yielded, and the result is the block's, which is
/// nil if it cannot be loaded.
#[inline(always)]
fn load(vm: &Ruby, table: &This<Table>, found: &Found<Referent>) -> Result<Option<Value>, Error> {
    let value = Table::unpack(table.0, found)?;
    let parts = value.map(|value| Parts::to_ruby(value, found, table.codec.objects)).transpose()?;
    let entry = match parts {
        Some(parts) if found.record().flags().has(Flags::CODED) => vm.yield_value(parts)?,
        parts => parts.map(ReprValue::as_value),
    };
    if entry.is_none() {
        table.operations.discard(found);
    }
    Ok(entry)
}

/// The entry, expired or not. One that is kept as a stale value is given only if it is asked for.
fn read(
    vm: &Ruby,
    table: This<Table>,
    key: RString,
    takes_stale: Value,
) -> Result<Option<Value>, Error> {
    let scratch = &mut *table.scratch.lend();
    version::start_record(key, ruby::nil(vm), &mut scratch.builder)?;
    let lookup = Lookup { takes_stale: takes_stale.to_bool(), ..scratch.builder.lookup() };
    let found = table.operations.find(lookup, &Clock::now()?, &mut scratch.found);
    found.map_or(Ok(None), |found| load(vm, &table, &found))
}

/// A copy of a remote's entry, if one may answer a read with these options. It is false if the
/// remote is known to have none.
fn read_copy(
    table: This<Table>,
    key: RString,
    version: Value,
    options: HookOptions,
    max_staleness: f64,
    is_chosen: bool,
    seen: Option<This<RequestCopies>>,
) -> Result<Option<Value>, Error> {
    if !options.local {
        return Ok(None);
    }
    let (vm, scratch) = (&ruby::vm_of(key), &mut *table.scratch.lend());
    version::start_record(key, version, &mut scratch.builder)?;
    let seen = seen.map(|seen| seen.0);
    let policy = read_policy(&table, seen, options.raw, (max_staleness, is_chosen));
    match find_copy(&table, seen, (scratch.builder.lookup(), &policy), &mut scratch.found)? {
        Some(copy) if copy.is_absence() => Ok(Some(vm.qfalse().as_value())),
        copy => copy.map_or(Ok(None), |copy| load(vm, &table, &copy)),
    }
}

/// The [`Parts`] of an entry or a copy with nil for its value, its cost, and a copy's age. It is no use of it.
fn describe(
    vm: &Ruby,
    table: This<Table>,
    key: RString,
) -> Result<Option<(RArray, usize, Option<f64>)>, Error> {
    let (key, since, scratch) =
        (ruby::to_bytes(key)?, table.snapshot().since, &mut table.scratch.lend().found);
    let found = table.operations.table().peek(&key, |held| {
        let held = held.filter(|held| held.record.role() != Role::Placeholder)?;
        Some((held.cost, Found::take(held, scratch)))
    });
    let Some((cost, found)) = found.filter(|(_, found)| !found.is_absence()) else {
        return Ok(None);
    };
    let validity = found.record().validity();
    if validity.is_some_and(|copy| copy.asked_at < since || copy.until <= uptime()) {
        return Ok(None);
    }
    let parts = Parts::to_ruby(ruby::nil(vm), &found, table.codec.objects)?;
    Ok(Some((parts, cost, validity.map(|copy| uptime() - copy.asked_at))))
}

/// The version that a tag holds, if any. It is no use of it.
fn describe_tag(table: This<Table>, key: RString) -> Result<Option<u64>, Error> {
    Ok(table.operations.table().peek(&ruby::to_bytes(key)?, |held| Some(held?.record.lease()?.0)))
}

/// `:stored`, `:conflict`, `:refused` or `:stalled`. `CODED` says that the value is a coder's output.
/// `unless_exist` asks the block whether the key exists, once the value is packed.
fn write<const CODED: bool>(
    vm: &Ruby,
    table: This<Table>,
    key: RString,
    entry: Parts,
    options: HookOptions,
    lease: Option<This<Lease>>,
) -> Result<StaticSymbol, Error> {
    let builder = &mut table.scratch.lend().builder;
    ruby::append(&mut builder.bytes, key);
    entry.describe(builder)?;
    let packed = if CODED {
        pack_coded(&table, builder, entry.value)?
    } else {
        table.pack(builder, entry.value, table.holding(options.freeze), options.compress_from)?
    };
    let condition = if options.unless_exist { Condition::NothingLive } else { Condition::Anything };
    let written = Lease::guard(lease, builder, condition, |builder, condition| {
        if options.unless_exist && vm.yield_values(())? {
            return Ok(Written::Conflict);
        }
        Table::write(table.0, builder, packed, (entry.deadline(), Clock::now()?), condition)
    })?;
    Ok(symbol_of(vm, written))
}

fn pack_coded(table: &Table, builder: &mut RecordBuilder, output: Value) -> Result<Packed, Error> {
    let holding =
        Holding::new(false, table.shared().is_none() && RString::from_value(output).is_none());
    let packed = table.pack(builder, output, holding, None)?;
    Ok(Packed { flags: packed.flags.with(Flags::CODED), ..packed })
}

pub fn symbol_of(vm: &Ruby, written: Written) -> StaticSymbol {
    static STORED: LazyId = LazyId::new("stored");
    match written {
        Written::Stored => ruby::id(vm, &STORED).into(),
        Written::Conflict => vm.sym_new("conflict"),
        Written::Refused => vm.sym_new("refused"),
        Written::Stalled => vm.sym_new("stalled"),
    }
}

/// The new count, if a counter was there and the sum is a 64-bit Integer. Otherwise nil or `:stalled`.
fn count(
    vm: &Ruby,
    table: This<Table>,
    key: RString,
    version: Value,
    amount: Value,
) -> Result<Value, Error> {
    let Some(amount) = Fixnum::from_value(amount) else { return Ok(ruby::nil(vm)) };
    let builder = &mut table.scratch.lend().builder;
    version::start_record(key, version, builder)?;
    let clock = Clock::now()?;
    Ok(match table.persist(|it| it.count(builder.lookup(), amount.to_i64(), &clock, || None))? {
        Counted::To(count) => ruby::integer(vm, count),
        Counted::Unchanged => ruby::nil(vm),
        Counted::Stalled => vm.sym_new("stalled").as_value(),
    })
}

fn delete(vm: &Ruby, table: This<Table>, key: RString) -> Result<bool, Error> {
    let builder = &mut table.scratch.lend().builder;
    version::start_record(key, ruby::nil(vm), builder)?;
    table.remove(builder.key(), &Clock::now()?)
}

/// Removes an expired entry, or keeps it for its race window. False if it has been renewed.
fn retire(table: This<Table>, key: RString, race_ttl: f64) -> Result<bool, Error> {
    Ok(table.operations.retire(&ruby::to_bytes(key)?, race_ttl, &Clock::now()?))
}

/// For an entry in a remote.
fn race_deadline(expired_at: f64, race_ttl: f64) -> Result<Option<f64>, Error> {
    Ok(fast_cache_engine::race_deadline(expired_at, race_ttl, Clock::now()?.seconds()))
}

pub fn init(native: RModule, class: RClass) -> Result<(), Error> {
    native.define_singleton_method("race_deadline", function!(race_deadline, 2))?;
    class.define_method("read", method!(read, 2))?;
    class.define_method("read_copy", method!(read_copy, 6))?;
    class.define_method("describe", method!(describe, 1))?;
    class.define_method("describe_tag", method!(describe_tag, 1))?;
    class.define_method("write", method!(write::<false>, 4))?;
    class.define_method("write_coded", method!(write::<true>, 4))?;
    class.define_method("count", method!(count, 3))?;
    class.define_method("delete", method!(delete, 1))?;
    class.define_method("retire", method!(retire, 2))
}
