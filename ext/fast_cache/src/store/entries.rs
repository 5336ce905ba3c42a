//! `Native::Table`'s methods on one entry, under a key and version that Rails has normalised.

use fast_cache_engine::{Condition, Counted, Flags, Found, Lookup, NEVER, Written};
use magnus::value::{LazyId, ReprValue};
use magnus::{Error, Fixnum, Module, RClass, RHash, RString, Ruby, StaticSymbol, Value, method};

use super::leases::Lease;
use super::seen::{self, Recalled};
use super::table::Table;
use crate::request::version;
use crate::ruby::clock::Clock;
use crate::ruby::roots::Referent;
use crate::ruby::{self, This, named};
use crate::value::Holding;

/// `[value, expires_at, version]`, from which Ruby makes an Entry. A coded value is yielded, and the
/// result is the block's, which is nil if it cannot be loaded.
fn load(vm: &Ruby, table: &This<Table>, found: &Found<Referent>) -> Result<Option<Value>, Error> {
    let entry = match Table::unpack(table.0, found)? {
        Some(coded) if found.record().flags().has(Flags::CODED) => vm.yield_value(coded)?,
        Some(value) => {
            let version = version::to_ruby(vm, found.record().version(), table.codec.objects)?;
            let expires_at = vm.into_value((found.deadline < NEVER).then_some(found.deadline));
            Some(vm.ary_new_from_values(&[value, expires_at, version]).as_value())
        }
        None => None,
    };
    if entry.is_none() {
        table.operations.discard(found);
    }
    Ok(entry)
}

/// The entry, expired or not.
fn read(vm: &Ruby, table: This<Table>, key: RString) -> Result<Option<Value>, Error> {
    let scratch = &mut *table.scratch.lend();
    version::start_record(key, ruby::nil(vm), &mut scratch.builder)?;
    let found = table.operations.find(scratch.builder.lookup(), &Clock::now()?, &mut scratch.found);
    found.map_or(Ok(None), |found| load(vm, &table, &found))
}

/// The copy that the request has `seen`, or else one that may be served.
fn read_copy(
    vm: &Ruby,
    table: This<Table>,
    key: RString,
    arguments: RHash,
) -> Result<Option<Value>, Error> {
    named!(arguments => raw: bool, seen: Option<RHash>);
    let scratch = &mut *table.scratch.lend();
    version::start_record(key, ruby::nil(vm), &mut scratch.builder)?;
    let (lookup, clock) = (Lookup { is_raw: raw, ..scratch.builder.lookup() }, Clock::now()?);
    match seen.map_or(Recalled::Nothing, |seen| seen::recall(seen, lookup.key)) {
        Recalled::Note => return Ok(None),
        Recalled::Copy(copy) if copy.repeats_for(lookup, &clock) => return load(vm, &table, &copy),
        _ => {}
    }
    let Some(found) = table.operations.find(lookup, &clock, &mut scratch.found) else {
        return Ok(None);
    };
    seen.map_or(Ok(()), |seen| seen::remember(seen, &found))?;
    table.operations.profile_read(lookup.key, true, &clock);
    load(vm, &table, &found)
}

/// `:stored`, `:conflict`, `:refused` or `:stalled`. `unless_exist` asks the block whether the key
/// exists, once the value is packed.
fn write(
    vm: &Ruby,
    table: This<Table>,
    key: RString,
    value: Value,
    arguments: RHash,
) -> Result<StaticSymbol, Error> {
    named!(arguments => expires_at: Option<f64>, version: Value, freeze: bool, coded: bool,
        compress_from: Option<f64>, unless_exist: bool, lease: Option<This<Lease>>);
    let builder = &mut table.scratch.lend().builder;
    version::start_record(key, version, builder)?;
    let holding = match coded {
        true => Holding::new(false, RString::from_value(value).is_none()),
        false => table.holding(freeze),
    };
    let mut packed = table.pack(builder, value, holding, compress_from)?;
    if coded {
        packed.flags = packed.flags.with(Flags::CODED);
    }
    let condition = match lease {
        Some(lease) => lease.condition(),
        None if unless_exist => Condition::NothingLive,
        None => Condition::Anything,
    };
    let written = if unless_exist && vm.yield_values(())? {
        Written::Conflict
    } else {
        Table::write(
            table.0,
            builder,
            packed,
            (expires_at.unwrap_or(NEVER), Clock::now()?),
            condition,
        )?
    };
    Ok(symbol_of(vm, written))
}

fn symbol_of(vm: &Ruby, written: Written) -> StaticSymbol {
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
    Ok(match table.operations.count(builder.lookup(), amount.to_i64(), &Clock::now()?, || None) {
        Counted::To(count) => ruby::integer(vm, count),
        Counted::Unchanged => ruby::nil(vm),
        Counted::Stalled => vm.sym_new("stalled").as_value(),
    })
}

fn delete(vm: &Ruby, table: This<Table>, key: RString) -> Result<bool, Error> {
    let builder = &mut table.scratch.lend().builder;
    version::start_record(key, ruby::nil(vm), builder)?;
    Ok(table.operations.remove(builder.key(), &Clock::now()?))
}

/// Removes an expired entry, or keeps it for its race window. False if it has been renewed.
fn retire(table: This<Table>, key: RString, race_ttl: f64) -> Result<bool, Error> {
    Ok(table.operations.retire(&ruby::to_bytes(key)?, race_ttl, &Clock::now()?))
}

pub fn init(class: RClass) -> Result<(), Error> {
    class.define_method("read", method!(read, 1))?;
    class.define_method("read_copy", method!(read_copy, 2))?;
    class.define_method("write", method!(write, 3))?;
    class.define_method("count", method!(count, 3))?;
    class.define_method("delete", method!(delete, 1))?;
    class.define_method("retire", method!(retire, 2))
}
