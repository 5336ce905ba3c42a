//! The general path: single entries, under keys and versions that Rails has normalised.

use fast_cache_engine::{Condition, Counted, Flags, Found, NEVER, Written};
use magnus::{Error, Fixnum, Module, RClass, RString, Value, method};

use super::snapshot::Snapshot;
use super::table::Table;
use crate::request::version;
use crate::ruby::clock::Clock;
use crate::ruby::roots::Referent;
use crate::ruby::{self, This};
use crate::value::Holding;

/// The bits of `write`'s `how`.
const FROZEN: u8 = 1;
const REFERENCE: u8 = 2;
const CODED: u8 = 4;
const UNLESS_EXIST: u8 = 8;
const IF_UNCHANGED: u8 = 16;
const IF_EXPIRED: u8 = 32;

/// `[value, expires_at, version]`, whether expired or not. A coded value is yielded, and the result
/// is the block's, which is nil if it cannot be loaded.
fn load(table: &This<Table>, found: &Found<Referent>) -> Result<Option<Value>, Error> {
    let entry = match Table::unpack(table.0, found)? {
        Some(coded) if found.record().flags().has(Flags::CODED) => ruby::vm().yield_value(coded)?,
        value => value.map(|value| table.entry_parts(found, value)).transpose()?,
    };
    if entry.is_none() {
        table.operations.discard(found);
    }
    Ok(entry)
}

fn read(table: This<Table>, key: RString) -> Result<Option<Value>, Error> {
    let scratch = &mut *table.scratch.lend();
    version::start_record(key, ruby::nil(), &mut scratch.builder)?;
    let found = table.operations.find(scratch.builder.key(), &mut scratch.found);
    found.map_or(Ok(None), |found| load(&table, &found))
}

fn snapshot(table: This<Table>, key: RString) -> Result<Option<Value>, Error> {
    let scratch = &mut *table.scratch.lend();
    Ok(table.operations.find(&ruby::to_bytes(key)?, &mut scratch.found).as_ref().map(Snapshot::of))
}

fn read_snapshot(table: This<Table>, snapshot: This<Snapshot>) -> Result<Option<Value>, Error> {
    load(&table, &snapshot.found)
}

/// `IF_UNCHANGED` writes only if the key holds `snapshot`, where nil is nothing. It gives nil if
/// not, and `:stalled` if the table could not be had. `IF_EXPIRED` gives nil in the same way.
/// `UNLESS_EXIST` asks the block whether the key exists, once the value is packed.
#[expect(clippy::too_many_arguments, reason = "keyword arguments would allocate")]
fn write(
    table: This<Table>,
    key: RString,
    value: Value,
    expires_at: Option<f64>,
    version: Value,
    how: u8,
    compress_from: Option<f64>,
    snapshot: Option<This<Snapshot>>,
) -> Result<Value, Error> {
    let builder = &mut table.scratch.lend().builder;
    version::start_record(key, version, builder)?;
    let holding = Holding::new(how & FROZEN != 0, how & REFERENCE != 0);
    let mut packed = table.pack(builder, value, holding, compress_from)?;
    if how & CODED != 0 {
        packed.flags = packed.flags.with(Flags::CODED);
    }
    let exists = how & UNLESS_EXIST != 0 && ruby::vm().yield_value(key)?;
    let clock = Clock::now()?;
    let condition = if how & IF_UNCHANGED != 0 {
        Condition::Unchanged(snapshot.as_ref().map(|snapshot| &snapshot.found))
    } else if how & IF_EXPIRED != 0 {
        Condition::Expired
    } else if how & UNLESS_EXIST != 0 {
        Condition::NothingLive
    } else {
        Condition::Anything
    };
    let written = if !exists {
        Table::write(table.0, builder, packed, (expires_at.unwrap_or(NEVER), clock), condition)?
    } else if table.operations.meets(builder.key(), condition, &clock) {
        Written::Refused
    } else {
        Written::Blocked
    };
    Ok(match written {
        Written::Blocked if how & (IF_UNCHANGED | IF_EXPIRED) != 0 => ruby::nil(),
        Written::Stalled if how & IF_UNCHANGED != 0 => stalled(),
        written => ruby::vm().into_value(written == Written::Stored),
    })
}

fn stalled() -> Value {
    ruby::vm().into_value(ruby::vm().sym_new("stalled"))
}

/// The new count, if a counter was there and the sum is a 64-bit Integer. Or `:stalled`.
fn add(table: This<Table>, key: RString, version: Value, amount: Value) -> Result<Value, Error> {
    let Some(amount) = Fixnum::from_value(amount) else { return Ok(ruby::nil()) };
    let builder = &mut table.scratch.lend().builder;
    version::start_record(key, version, builder)?;
    Ok(match table.operations.count(builder.lookup(), amount.to_i64(), &Clock::now()?, || None) {
        Counted::To(count) => ruby::integer(count),
        Counted::Unchanged => ruby::nil(),
        Counted::Stalled => stalled(),
    })
}

fn delete(table: This<Table>, key: RString) -> Result<bool, Error> {
    let builder = &mut table.scratch.lend().builder;
    version::start_record(key, ruby::nil(), builder)?;
    Ok(table.operations.remove(builder.key(), &Clock::now()?))
}

fn count_reads(table: This<Table>, hits: u32, misses: u32) {
    table.operations.count_reads(hits.into(), misses.into());
}

fn profile_read(table: This<Table>, key: RString, is_hit: bool) -> Result<(), Error> {
    let builder = &mut table.scratch.lend().builder;
    version::start_record(key, ruby::nil(), builder)?;
    table.operations.profile_read(builder.key(), is_hit, &Clock::now()?);
    Ok(())
}

pub fn init(class: RClass) -> Result<(), Error> {
    class.const_set("FROZEN", FROZEN)?;
    class.const_set("REFERENCE", REFERENCE)?;
    class.const_set("CODED", CODED)?;
    class.const_set("UNLESS_EXIST", UNLESS_EXIST)?;
    class.const_set("IF_UNCHANGED", IF_UNCHANGED)?;
    class.const_set("IF_EXPIRED", IF_EXPIRED)?;
    class.define_method("read_snapshot", method!(read_snapshot, 1))?;
    class.define_method("read", method!(read, 1))?;
    class.define_method("snapshot", method!(snapshot, 1))?;
    class.define_method("write", method!(write, 7))?;
    class.define_method("add", method!(add, 3))?;
    class.define_method("delete", method!(delete, 1))?;
    class.define_method("profile_read", method!(profile_read, 2))?;
    class.define_method("count_reads", method!(count_reads, 2))
}
